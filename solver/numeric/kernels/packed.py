"""A triangle stored in strips of columns. Each strip is a column-major matrix, so GEMM can write to it."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.addresses import array_at
from frontal_kernels.jit import kernel
from frontal_kernels.pages import returnable_zeros
from frontal_kernels.vectors import Matrix, accumulate, clear, copy

Array = np.ndarray
Triangle = tuple[Array, int, int]  # the array, the position of side 0, and the order. Side 1 follows side 0.
_SHORT_RUN = 12  # rows, on average, below which adding entry by entry is faster


@kernel
def strip_width(order: int) -> int:
    """Narrow strips waste less above the diagonal, and wide ones run GEMM faster."""
    return 32 if order <= 160 else 64 if order <= 768 else 128


@kernel
def column_at(order: int, column: int) -> int:
    """Entry (i, column) of a side lies i after this position."""
    width = strip_width(order)
    first = column & -width
    return first * order - (first * (first - width) >> 1) + (column - first) * (order - first) - first


@kernel
def side_size(order: int) -> int:
    return column_at(order, order - 1) + order if order else 0


@kernel
def block_at(triangle: Triangle, side: int, row: int, column: int) -> Matrix:
    """The part of a strip from this entry on."""
    values, at, order = triangle
    first = at + side * side_size(order) + column_at(order, column) + row
    return values, first, order - (column & -strip_width(order))


@kernel
def find_runs(places: Array, first: int, stop: int, ends: Array) -> None:
    """For each row from `first` on, where the run of consecutive places that holds it ends; or 0 if runs are short."""
    end, runs = stop, 0
    for i in range(stop - 1, first - 1, -1):
        if i + 1 < stop and places[i + 1] != places[i] + 1:
            end, runs = i + 1, runs + 1
        ends[i] = end
    if stop - first < _SHORT_RUN * runs:
        clear(ends, first, stop - first)


@kernel
def extend_add(
    child: Triangle,
    side: int,
    places: Array,
    ends: Array,
    column: int,
    rows: tuple[int, int],
    target: Matrix,
    start: int,
    stop: int,
) -> int:
    """Add a child's rows `rows[0]:rows[1]`, from `column` on, to the columns start:stop of its parent.

    `places` ascends. `target` is at row 0 of the column `start`. Returns the first column that is left.
    """
    (values, at, order), (out, origin, stride), (first, last) = child, target, rows
    at += side * side_size(order)
    while column < last and places[column] < stop:
        read, write, i = at + column_at(order, column), origin + (places[column] - start) * stride, max(column, first)
        if ends[column] == 0:
            for k in range(np.uint64(i), np.uint64(last)):
                out[np.uint64(write + places[k])] += values[np.uint64(read) + k]
            i = last
        while i < last:
            end = min(ends[np.uint64(i)], last)
            accumulate(values, read + i, out, write + places[np.uint64(i)], end - i)
            i = end
        column += 1
    return column


@kernel
def _copy_trailing(address: int, order: int, first: int, sides: int, target: Array) -> None:
    values, left = array_at(target, address, (0,)), order - first
    for side in range(sides):
        for j in range(left):
            read = side * side_size(order) + column_at(order, first + j) + first + j
            copy(values, read, target, side * side_size(left) + column_at(left, j) + j, left - j)


@dataclass(frozen=True)
class Packed:
    """A dense square matrix. What a strip holds above the diagonal means nothing, nor does side 1's diagonal."""

    values: Array
    order: int
    sides: int

    @classmethod
    def zeros(cls, order: int, sides: int, dtype: np.dtype) -> "Packed":
        return cls(returnable_zeros(sides * side_size(order), dtype), order, sides)

    @classmethod
    def trailing(cls, address: int, order: int, first: int, sides: int, dtype: np.dtype) -> "Packed":
        """A copy of the rows and columns from `first` on, of the one at this address."""
        packed = cls.zeros(order - first, sides, dtype)
        _copy_trailing(address, order, first, sides, packed.values)
        return packed

    @property
    def triangle(self) -> Triangle:
        return self.values, 0, self.order

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    @property
    def bounds(self) -> Array:
        """Where each strip begins, and where the last ends."""
        return np.append(np.arange(0, self.order, strip_width(self.order)), self.order)

    def strip(self, side: int, start: int) -> Array:
        """A view of the strip that begins at column `start`, from row `start` down, with a column in each row."""
        rows, at = self.order - start, side * side_size(self.order) + column_at(self.order, start) + start
        return self.values[at : at + min(strip_width(self.order), rows) * rows].reshape(-1, rows)
