"""A triangle stored in strips of columns. Each strip is a column-major matrix, so GEMM can write to it."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.pages import give_back, returnable_zeros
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
    rows: int,
    target: Matrix,
    start: int,
    stop: int,
) -> int:
    """Add a child's first `rows` rows, from `column` on, to the columns start:stop of its parent.

    `places` ascends. `target` begins on the parent's diagonal, at `start`. Returns the first column that is left.
    """
    (values, at, order), (out, origin, stride) = child, target
    at += side * side_size(order)
    while column < rows and places[column] < stop:
        read, write, i = at + column_at(order, column), origin + (places[column] - start) * stride - start, column
        if ends[column] == 0:
            for k in range(np.uint64(column), np.uint64(rows)):
                out[np.uint64(write + places[k])] += values[np.uint64(read) + k]
            i = rows
        while i < rows:
            end = min(ends[np.uint64(i)], rows)
            accumulate(values, read + i, out, write + places[np.uint64(i)], end - i)
            i = end
        column += 1
    return column


@kernel
def _copy_trailing(front: Triangle, sides: int, first: int, target: Array) -> None:
    values, at, order = front
    left = order - first
    for side in range(sides):
        for j in range(left):
            read = at + side * side_size(order) + column_at(order, first + j) + first + j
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
    def trailing(cls, front: Triangle, sides: int, first: int) -> "Packed":
        """A copy of the rows and columns from `first` on."""
        packed = cls.zeros(front[2] - first, sides, front[0].dtype)
        _copy_trailing(front, sides, first, packed.values)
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

    def release(self, stop: int) -> None:
        """Free the columns before `stop`, which must not be read again."""
        size = len(self.values) // self.sides
        for side in range(self.sides):
            used = column_at(self.order, stop) + stop if stop < self.order else size
            give_back(self.values, side * size, side * size + used)
