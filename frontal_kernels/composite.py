"""Operators that are signed sums of products of block programs, and are applied without the GIL."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .addresses import address_of, array_at, bytes_of_one, record_at, start_of
from .arena import take_filled, take_matrix
from .jit import kernel
from .programs import Programs, every_row, multiply
from .tables import AS_BLOCK, NEGATE, OVERWRITE, PROGRAM, SCATTER
from .tasks import bound, checkpoint, in_parallel
from .vectors import accumulate
from .workers import working

Array = np.ndarray
Term = tuple[int, Sequence[Any]]  # 1 or -1, and the factors from left to right
_PROGRAMS, _FACTORS, _SIGN, _TASK, _COUNTED = range(5)  # columns of a table of terms; the first holds an address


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
        x = np.require(np.asarray(x), self.dtype, ["C", "A", "W"])
        terms, y = Terms(self.terms), np.empty((rows, x.shape[1]), self.dtype)
        with working() as worker:
            flops = multiply_terms(worker, terms.table, SCATTER * bool(transposed), x, y)
        self.flops += flops
        return y


class Terms:
    """Terms as kernels see them. Neighbours share a task while together they are no larger than the largest."""

    def __init__(self, terms: Sequence[Term], counted: bool = True) -> None:
        self.terms = terms
        self._programs, rows = Programs([each for _, factors in terms for each in factors]), []
        sizes = [sum(len(each.steps.values) for each in factors if hasattr(each, "steps")) for _, factors in terms]
        address, task, room = address_of(self._programs.table), -1, -1
        for (sign, factors), size in zip(terms, sizes, strict=True):
            task, room = (task, room - size) if size <= room else (task + 1, max(sizes) - size)
            rows.append((address, len(factors), sign, task, counted))
            address += len(factors) * PROGRAM.itemsize
        self.table = np.array(rows, np.int64)

    def table_with(self, others: "Terms") -> Array:
        """The others are added last, as a sum of their own. It serves while both are kept."""
        table = np.concatenate([self.table, others.table])
        table[len(self.table) :, _TASK] += self.table[-1, _TASK] + 1
        return table


@kernel
def multiply_terms(worker: int, terms: Array, mode: int, x: Array, y: Array) -> int:
    """y = A x, or Aᵀ x if the `mode` is SCATTER. Returns the flops."""
    checkpoint(worker)
    tasks = terms[-1, _TASK] + 1
    others, flops = take_matrix(worker, y, (tasks - 1) * len(y), y.shape[1]), take_filled(worker, np.int64, tasks, 0)
    in_parallel(worker, bound(_add_terms, (terms, mode, x, y, others, flops)), tasks)
    for k in range(1, tasks):
        accumulate(array_at(y, start_of(others), (0,)), (k - 1) * y.size, array_at(y, start_of(y), (0,)), 0, y.size)
        flops[0] += flops[k]
    return int(flops[0])


@kernel
def _add_terms(
    worker: int, task: int, terms: Array, mode: int, x: Array, y: Array, others: Array, flops: Array
) -> None:
    total, fresh = others[(task - 1) * len(y) : task * len(y)] if task else y, OVERWRITE
    for k in range(len(terms)):
        count, given = terms[k, _FACTORS] * (terms[k, _TASK] == task), x
        for turn in range(count):
            place = turn if mode & SCATTER else count - 1 - turn
            program = record_at(PROGRAM, terms[k, _PROGRAMS] + place * bytes_of_one(PROGRAM))
            if turn < count - 1:
                rows = program.columns if mode & SCATTER else program.rows
                out, flags = take_matrix(worker, x, rows, x.shape[1]), OVERWRITE
            else:
                out, flags, fresh = total, fresh | NEGATE * (terms[k, _SIGN] < 0), 0
            spent = multiply(worker, program, mode | flags | AS_BLOCK, given, every_row(), out, every_row())
            given, flops[task] = out, flops[task] + spent * terms[k, _COUNTED]
