"""A matrix and its preconditioner, as the iteration sees them."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.forks import cached_property

from .columns import magnitudes
from .krylov import Map
from .matrix import Matrix


@dataclass(frozen=True)
class System:
    A: Matrix
    precondition: Map
    rounded: Map | None  # the same in single precision: twice as fast on a block, but not quite linear
    definite: bool
    row_scales: np.ndarray  # under which the preconditioner is accurate
    column_scales: np.ndarray
    row_maxima: np.ndarray
    threads: int
    weakest: float = 1.0  # a bound on the least singular value under those scales
    exact: bool = False  # the preconditioner is

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the rows, under which each has the same largest entry."""
        return self.row_maxima.min() / self.row_maxima

    @cached_property
    def penalties(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a huge diagonal has all but decoupled, and that diagonal."""
        if not (large := self.row_maxima > 1e6 * self.row_maxima.min()).any():
            return np.zeros(0, int), np.zeros(0)
        diagonal, sums = self.A.diagonal(), self.A.magnitudes_times(np.ones((self.A.size, 1)))[:, 0]
        rows = np.flatnonzero(large & (sums < (1 + 1e-6) * magnitudes(diagonal)))
        return rows, diagonal[rows]
