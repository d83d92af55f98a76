"""A linear map stored as a list of small dense products. Every compressed matrix and factor is one.

A file holds the fields of `BlockProgram` and of its `Steps`, under their names. That of a compressed matrix has the
keys `program` and `report`.

A row of the steps' `table` is (first, own, height, other, width, flags). Its block D is `height` by `width`, row-major
from `values[first]` on. The step adds D times the slots `slots[other : other + width]` to the `height` slots from `own`
on, in a work vector that starts as zeros. Values of 16 bits are laid out as `frontal_kernels.halves` says, with 32 rows
of padding. The flags are:

    1   It adds Dᵀ times the own slots to the other slots instead
    2   The own slots are cleared between reading and writing
    4   D is conjugated
    8   The other slots are other, other + 1, ..., with no list
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from frontal_kernels.halves import dtype_of, halved
from frontal_kernels.programs import EVERY_ROW, Programs, multiply_first
from frontal_kernels.tables import CONJUGATE, FLAGS, NEGATE, SCATTER
from frontal_kernels.workers import working

from . import prune
from .bounds import check_bounds
from .joining import Pool, Run, joined
from .steps import Steps

_STRIP = 32  # columns of a dense matrix in one step


@dataclass(frozen=True, eq=False)
class BlockProgram:
    """y = P x, computed by placing x in a work vector, running `steps` on it and collecting y from it.

    A product runs in the precision of x, if that is the higher, holds no GIL, and skips the zeros in a block of x.
    """

    shape: tuple[int, int]
    steps: Steps
    entries: np.ndarray  # (k, 2): a row of x, and a slot that it is added to
    exits: np.ndarray  # (k, 2): a row of y, and a slot that is added to it
    span: int  # slots in the work vector
    longest: int  # the longest side of a block
    toggle: int = 0  # flags flipped in every step; with SCATTER, the steps run backwards

    @classmethod
    def assemble(
        cls, runs: Sequence[Steps], inputs: np.ndarray, outputs: np.ndarray, span: int, dtype: DTypeLike
    ) -> "BlockProgram":
        """The map that puts x[i] in slot `inputs[i]`, takes the runs in turn and reads y[i] from slot `outputs[i]`."""
        steps, longest, _ = joined([Run(run) for run in runs], computable(dtype))
        entries = ports_of(inputs)
        exits = entries if outputs is inputs else ports_of(outputs)
        return cls((len(outputs), len(inputs)), steps, entries, exits, int(span), longest)

    @classmethod
    def from_matrix(cls, matrix: Any) -> "BlockProgram":
        """A dense or sparse matrix as a program. A dense one in Fortran order is not copied."""
        rows, columns = matrix.shape
        if sp.issparse(matrix):
            matrix = matrix.tocsr()
            steps = Steps.of(matrix.data, columns + np.arange(rows), 1, np.diff(matrix.indptr), slots=matrix.indices)
        else:
            starts = np.arange(0, columns, _STRIP)
            steps = Steps.of(matrix.T, starts, np.minimum(_STRIP, columns - starts), rows, first=columns, scatter=True)
        return cls.assemble([steps], np.arange(columns), columns + np.arange(rows), rows + columns, matrix.dtype)

    @classmethod
    def sum(cls, terms: Sequence["BlockProgram"]) -> "BlockProgram":
        """One program for the sum of several of one shape."""
        if len(shapes := {term.shape for term in terms}) != 1:
            raise ValueError(f"A sum needs terms of one shape, not {sorted(shapes)}; bring them to it with `placed`.")
        runs, entries, exits, span = [], Pool(np.int32), Pool(np.int32), 0
        for term in terms:
            runs.append(Run(term.steps, term.toggle, span, span))
            entries.add(term.entries, 0, span)
            exits.add(term.exits, 0, span)
            span += term.span
        steps, _, ports = joined(runs, np.result_type(*{term.dtype for term in terms}), entries, exits)
        longest = max(term.longest for term in terms)
        return cls(terms[0].shape, steps, ports[0].reshape(-1, 2), ports[1].reshape(-1, 2), span, longest)

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(self.steps.values)

    @property
    def nbytes(self) -> int:
        arrays = self.steps.table, self.steps.slots, self.steps.values, self.entries, self.exits
        return sum({id(array): array.nbytes for array in arrays}.values())

    def transposed(self, conjugate: bool = False) -> "BlockProgram":
        """Pᵀ, or Pᴴ, on the same storage."""
        toggle = self.toggle ^ (SCATTER + CONJUGATE * conjugate)
        return BlockProgram(self.shape[::-1], self.steps, self.exits, self.entries, self.span, self.longest, toggle)

    def placed(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> "BlockProgram":
        """P scattered into a matrix of `shape`: entry (i, j) goes to (rows[i], columns[j]), or is dropped where
        either is negative. The blocks are shared, and steps that no longer matter are left out."""
        rows, columns = map(_checked_places, ("rows", "columns"), (rows, columns), self.shape, shape)
        table, entries, exits = prune.placed(self, rows, columns)
        steps = Steps(table, self.steps.slots, self.steps.values)
        return BlockProgram(shape, steps, entries, exits, self.span, self.longest)

    def compacted(self) -> "BlockProgram":
        """A copy that stores only what its rows and columns need, to keep part of a matrix and free the rest."""
        return BlockProgram(self.shape, *prune.compacted(self), self.longest)

    def rounded(self) -> "BlockProgram":
        """A copy that stores 16 bits for each real number, and so has a relative error of 5e-4 in each.

        It is P itself where that cannot be done: in double precision, out of range, or on an old processor.
        """
        values = halved(self.steps.values)
        return self if values is self.steps.values else replace(self, steps=replace(self.steps, values=values))

    def halves(self) -> tuple["BlockProgram", "BlockProgram"]:
        """Two factors that meet in the work vector, after the last step that scatters: a solve's two sweeps."""
        steps, slots = self._forward_steps(), ports_of(np.arange(self.span))
        cut = np.flatnonzero(steps.table[:, FLAGS] & SCATTER).max(initial=-1) + 1
        first, second = (replace(steps, table=table) for table in (steps.table[:cut], steps.table[cut:]))
        return (
            BlockProgram((self.span, self.shape[1]), first, self.entries, slots, self.span, self.longest),
            BlockProgram((self.shape[0], self.span), second, slots, self.exits, self.span, self.longest),
        )

    def nonzero_rows(self) -> np.ndarray:
        """The rows of y that any x can reach."""
        return prune.nonzero_rows(self)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x, computable(np.result_type(np.asarray(x), self.dtype)))
        y = np.zeros((self.shape[0], *x.shape[1:]), x.dtype)
        self.add_product(x, y)
        return y

    def add_product(self, x: np.ndarray, y: np.ndarray, negate: bool = False) -> int:
        """y += P x, or y -= P x, for C-ordered arrays of one type that can hold P's. Returns the flops spent."""
        fits = x.shape[0] == self.shape[1] and y.shape == (self.shape[0], *x.shape[1:]) and x.ndim <= 2
        typed = x.dtype == y.dtype == np.promote_types(x.dtype, self.dtype) and x.dtype.char in "fdFD"
        if not (fits and typed and x.flags.c_contiguous and y.flags.c_contiguous):
            raise ValueError(
                f"A {self.shape} {self.dtype} program cannot map {x.shape} {x.dtype} to {y.shape} {y.dtype}; "
                "pass C-ordered arrays of matching shapes and one type."
            )
        if x.size == 0 or y.size == 0:
            return 0
        described, x, y = Programs([self]), x.reshape(len(x), -1), y.reshape(len(y), -1)
        with working() as worker:
            return int(multiply_first(worker, described.table, NEGATE * negate, x, EVERY_ROW, y, EVERY_ROW))

    def state(self) -> dict[str, Any]:
        """Plain arrays and numbers, for `write_archive`."""
        return vars(self) | {"shape": [int(side) for side in self.shape], "steps": dict(vars(self.steps))}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "BlockProgram":
        """The program whose `state` was read back. An index that is out of range raises `ValueError`."""
        program = replace(cls(**state), shape=tuple(state["shape"]), steps=Steps(**state["steps"]))
        check_bounds(program)
        return program

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        check_bounds(self)

    def _forward_steps(self) -> Steps:
        steps = self.steps.transposed() if self.toggle & SCATTER else self.steps
        return steps.conjugated() if self.toggle & CONJUGATE else steps


def computable(dtype: DTypeLike) -> np.dtype:
    """The nearest type that the kernels take: single or double precision, in this machine's byte order."""
    dtype = np.dtype(dtype)
    return np.dtype(dtype.char if dtype.char in "fdFD" else complex if dtype.kind == "c" else float)


def ports_of(slots: np.ndarray) -> np.ndarray:
    ports = np.empty((len(slots), 2), np.int32)
    ports[:, 0], ports[:, 1] = np.arange(len(slots), dtype=np.int32), slots
    return ports


def _checked_places(name: str, places: np.ndarray, count: int, bound: int) -> np.ndarray:
    places = np.asarray(places)
    if places.shape != (count,) or (count and places.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be {count} integers, not {places.dtype} of shape {places.shape}.")
    if count and places.max() >= bound:
        raise ValueError(f"{name} holds {places.max()}, but the new shape has {bound} {name}; count from 0.")
    return places
