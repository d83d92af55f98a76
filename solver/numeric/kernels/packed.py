"""A triangle stored in strips of columns. Each strip is a column-major matrix, so GEMM can write to it."""

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.vectors import Matrix, accumulate, clear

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
def add_column(
    source: Array, read: int, places: Array, ends: Array, rows: tuple[int, int], target: Array, write: int
) -> None:
    """Extend-add: target[write + places[i]] += source[read + i], for these rows of a child."""
    i, last = rows
    if i < last and ends[i] == 0:
        for k in range(np.uint64(i), np.uint64(last)):
            target[np.uint64(write + places[k])] += source[np.uint64(read + np.int64(k))]
        return
    while i < last:
        end = min(ends[np.uint64(i)], last)
        accumulate(source, read + i, target, write + places[np.uint64(i)], end - i)
        i = end


@kernel
def strips_of(order: int) -> int:
    return (order + strip_width(order) - 1) // strip_width(order)
