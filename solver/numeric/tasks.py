"""The input of each front: its own entries of the scaled matrix, and how its update is to be stored."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram, Plan, Steps
from frontal_kernels.jit import kernel

from ..strategy.record import Strategy
from ..symbolic.assembly_tree import FrontShape
from ..symbolic.frame import Frame
from .kernels.entries import Lines

Array = np.ndarray


@dataclass(frozen=True)
class FrontTask:
    """s stands for the rows that the front eliminates and b for its boundary."""

    shape: FrontShape
    lines: tuple[Lines, Lines]  # A's columns from the diagonal down, and its rows beyond it or the columns again
    plan: Plan | None  # on the boundary's points, if the update is to be peeled

    @property
    def order(self) -> int:
        return self.shape.size + len(self.shape.boundary)

    def own(self, strategy: Strategy) -> sp.csc_array:
        """A_ss."""
        columns, rows = (lines.matrix(self.order)[:, : self.shape.size] for lines in self.lines)
        above = sp.triu(rows, 1)
        return sp.csc_array(columns.T + (above.conj() if strategy.hermitian else above))

    def coupling(self, side: int) -> BlockProgram:
        """A_bs on side 0, and on side 1 of an unsymmetric matrix A_sbᵀ."""
        (indptr, indices, data), size = self.lines[side], self.shape.size
        outer, own = np.flatnonzero(indices >= size), np.arange(size)
        steps = Steps.of(data[outer], own, 1, np.diff(outer.searchsorted(indptr)), slots=indices[outer], scatter=True)
        return BlockProgram.assemble([steps], own, np.arange(size, self.order), self.order, data.dtype)


class Entries:
    """Cuts blocks of the scaled and permuted matrix out of A, which is never copied or transposed as a whole."""

    def __init__(self, A: sp.csr_array, frame: Frame, position: Array, strategy: Strategy) -> None:
        self._matrix, self._strategy = (A.indptr, A.indices, A.data), strategy
        self._lengths = np.diff(A.indptr)[frame.equations]
        places = (array.astype(np.int32, copy=False) for array in (frame.equations, position))
        self._frame = *places, frame.row_scales, frame.column_scales, A.dtype.type(1 + strategy.shift)

    def task(self, shape: FrontShape, plan: Plan | None) -> FrontTask:
        strategy, boundary = self._strategy, shape.boundary.astype(np.int32, copy=False)
        own, room = (shape.start, shape.stop), int(self._lengths[shape.start : shape.stop].sum())
        rows = self._empty(shape.size, room)
        _cut_rows(self._matrix, self._frame, own, boundary, strategy.symmetry is None, strategy.hermitian, rows)
        rows = Lines(rows.indptr, rows.indices[: rows.indptr[-1]], rows.data[: rows.indptr[-1]])
        if strategy.symmetry is not None:
            return FrontTask(shape, (rows, rows), plan)
        counted = self._empty(shape.size + 1, 0)
        _cut_columns(self._matrix, self._frame, own, boundary, counted)
        indptr = counted.indptr.cumsum(dtype=np.int32)
        columns = Lines(indptr, *self._empty(0, indptr[-1])[1:])
        _cut_columns(self._matrix, self._frame, own, boundary, columns)
        return FrontTask(shape, (Lines(indptr[:-1], *columns[1:]), rows), plan)

    def _empty(self, count: int, room: int) -> Lines:
        return Lines(np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room, self._strategy.dtype))


@kernel
def _cut_rows(
    matrix: tuple, frame: tuple, own: tuple[int, int], boundary: Array, beyond: bool, conjugate: bool, out: Lines
) -> None:
    """From the diagonal on, or `beyond` it. A stored zero outside the analysed pattern is left out."""
    (indptr, indices, data), (equations, position, row_scales, column_scales, shifted) = matrix, frame
    (start, stop), end = own, 0
    for row in range(start, stop):
        for k in range(np.uint64(indptr[equations[row]]), np.uint64(indptr[equations[row] + 1])):
            column = position[np.uint64(indices[k])]
            if column < row + beyond:
                continue
            place = column - start
            if column >= stop:
                low, count = 0, len(boundary)
                while count > 1:
                    half = count >> 1
                    low, count = low + half * (boundary[np.uint64(low + half)] <= column), count - half
                if count == 0 or boundary[low] != column:
                    continue
                place = stop - start + low
            value = data[k] * column_scales[np.uint64(column)] * row_scales[row]
            value = value * shifted if column == row else value
            out.indices[end], out.data[end] = place, np.conj(value) if conjugate else value
            end += 1
        out.indptr[row - start + 1] = end


@kernel
def _cut_columns(matrix: tuple, frame: tuple, own: tuple[int, int], boundary: Array, out: Lines) -> None:
    """With no room in `out`, count column j in indptr[j + 2]. Otherwise indptr[j + 1] is where it goes on."""
    (indptr, indices, data), (equations, position, row_scales, column_scales, shifted), (start, stop) = (
        matrix,
        frame,
        own,
    )
    for place in range(stop - start + len(boundary)):
        row = start + place if place < stop - start else np.int64(boundary[place - stop + start])
        last = min(row, stop - 1)
        for k in range(np.uint64(indptr[equations[row]]), np.uint64(indptr[equations[row] + 1])):
            column = position[np.uint64(indices[k])]
            if start <= column <= last:
                if len(out.data):
                    at = out.indptr[column - start + 1]
                    value = data[k] * column_scales[column] * row_scales[row]
                    out.indices[at], out.data[at] = place, value * shifted if column == row else value
                out.indptr[column - start + 1 + (len(out.data) == 0)] += 1
