"""Operators that are signed sums of products of block programs, and are applied without the GIL."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .addresses import array_at, start_of
from .arena import take_matrix
from .jit import kernel
from .programs import Programs, every_row, multiply
from .tables import AS_BLOCK, NEGATE, OVERWRITE, SCATTER
from .tasks import bound, checkpoint, in_parallel
from .vectors import accumulate
from .workers import working

Array = np.ndarray
Term = tuple[int, Sequence[Any]]  # 1 or -1, and the factors from left to right


class NonFiniteSample(ValueError):
    """A product with an operator that is being compressed holds NaN or infinity."""


class Composite(LinearOperator):
    """A factor is a `BlockProgram`, or opaque as `Programs` says. `flops` counts those of all products so far.

    The terms run as tasks, and are added in their order. No column of a product depends on the other columns.
    """

    def __init__(self, terms: Sequence[Term], dtype: Any) -> None:
        shapes = {(factors[0].shape[0], factors[-1].shape[1]) for _, factors in terms}
        if len(shapes) != 1 or any(a.shape[1] != b.shape[0] for _, factors in terms for a, b in pairwise(factors)):
            raise ValueError(f"The shapes {[[each.shape for each in factors] for _, factors in terms]} do not fit.")
        super().__init__(dtype, shapes.pop())
        kinds = {each.dtype.kind for _, factors in terms for each in factors if hasattr(each, "steps")}
        if self.dtype.char not in ("FD" if "c" in kinds else "fdFD"):
            raise ValueError(f"These factors cannot be applied in {self.dtype}.")
        self.terms, self.flops = terms, 0

    def _matmat(self, x: Array) -> Array:
        return self.product(x, transposed=False)

    def _rmatmat(self, x: Array) -> Array:
        return self.product(x.conj(), transposed=True).conj()

    def product(self, x: Array, transposed: bool) -> Array:
        """A x or Aᵀ x, for a block x, in the operator's type."""
        rows, given = self.shape[:: -1 if transposed else 1]
        if x.ndim != 2 or len(x) != given:
            raise ValueError(f"x must have shape ({given}, k), not {x.shape}.")
        (programs, terms), flops = described(self.terms), np.zeros(len(self.terms), np.int64)
        x, y = np.require(x, self.dtype, "CAWE"), np.empty((rows, x.shape[1]), self.dtype)
        with working() as worker:
            multiply_terms(worker, programs.table, terms, SCATTER * bool(transposed), x, y, flops)
        self.flops += int(flops.sum())
        return y


def described(terms: Sequence[Term]) -> tuple[Programs, Array]:
    """All the factors, and for each term the start and stop of its own among them, and its sign."""
    factors: list[Any] = []
    table = []
    for sign, own in terms:
        table.append((len(factors), len(factors) + len(own), sign))
        factors += own
    return Programs(factors), np.array(table, np.int64)


@kernel
def multiply_terms(worker: int, programs: Array, terms: Array, mode: int, x: Array, y: Array, flops: Array) -> None:
    """y = A x, or Aᵀ x if the `mode` is SCATTER. Each term adds to its entry of `flops`."""
    checkpoint(worker)
    others = take_matrix(worker, y, (len(terms) - 1) * len(y), y.shape[1])
    in_parallel(worker, bound(_term, (programs, terms, mode, x, y, others, flops)), len(terms))
    for k in range(len(terms) - 1):
        accumulate(array_at(y, start_of(others), (0,)), k * y.size, array_at(y, start_of(y), (0,)), 0, y.size)


@kernel
def _term(
    worker: int, k: int, programs: Array, terms: Array, mode: int, x: Array, y: Array, others: Array, flops: Array
) -> None:
    first, stop, sign = terms[k, 0], terms[k, 1], terms[k, 2]
    for turn in range(stop - first):
        program, flags = programs[first + turn if mode & SCATTER else stop - 1 - turn], mode | OVERWRITE | AS_BLOCK
        if turn < stop - first - 1:
            out = take_matrix(worker, x, program.columns if mode & SCATTER else program.rows, x.shape[1])
        else:
            out, flags = others[(k - 1) * len(y) : k * len(y)] if k else y, flags | NEGATE * (sign < 0)
        flops[k] += multiply(worker, program, flags, x, every_row(), out, every_row())
        x = out
