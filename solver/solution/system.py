"""A matrix and its preconditioner, as the iteration sees them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from frontal_kernels.forks import cached_property
from frontal_kernels.workers import results_of

from ..factors.transformation import Transformation
from .matrix import Matrix
from .vectors import magnitudes, norms


class Sweep(Protocol):
    def __call__(self, r: np.ndarray, /, *, single: bool = False, symmetric: bool = True) -> np.ndarray:
        """M r, with the options of `Factors.apply`."""


@dataclass(frozen=True)
class System:
    A: Matrix
    precondition: Sweep
    roundable: bool  # it may sweep in single precision: twice as fast on a block, but not quite linear
    definite: bool
    row_scales: np.ndarray  # positive; under them the preconditioner is accurate
    column_scales: np.ndarray
    weights: np.ndarray  # of the rows, under which each has the same largest entry; the largest is 1
    weakest: float = 1.0  # a bound on the least singular value under those scales
    exact: bool = False  # the preconditioner is
    probe: Callable[["System"], float] | None = None  # seeks a better bound than `weakest`, at the cost of solves

    @cached_property
    def probed(self) -> float | None:
        return None if self.probe is None else self.probe(self)

    @cached_property
    def typical_column_scale(self) -> float:
        return float(norms(self.column_scales[:, None])[0, 0] / np.sqrt(self.A.size))

    @cached_property
    def penalties(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a huge diagonal has all but decoupled, and that diagonal."""
        if not (large := self.weights < 1e-6).any():
            return np.zeros(0, int), np.zeros(0)
        diagonal, sums = self.A.diagonal(), self.A.magnitudes_times(np.ones((self.A.size, 1)))[:, 0]
        rows = np.flatnonzero(large & (sums < (1 + 1e-6) * magnitudes(diagonal)))
        return rows, diagonal[rows]


def row_weights(A: Matrix) -> np.ndarray:
    maxima = A.row_maxima()
    return np.divide(maxima.min(), maxima, out=maxima)


def unpermuted_scales(sides: Transformation) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows and of the columns, in A's own order. They are one array if they are in the sides."""
    if sides.row_scales is sides.column_scales and sides.equations is sides.unknowns:
        return (scales := _scattered(sides.column_scales, sides.unknowns)), scales
    rows, columns = results_of(
        partial(_scattered, sides.row_scales, sides.equations), partial(_scattered, sides.column_scales, sides.unknowns)
    )
    return rows, columns


def _scattered(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    result = np.empty(len(places))
    result[places] = values
    return result
