"""A triangle stored in strips of columns. Each strip is a column-major matrix, so GEMM can write to it."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from frontal_kernels.addresses import address_of, array_at, record_type, start_of, view_at
from frontal_kernels.arena import refuse_if_null, take
from frontal_kernels.halves import PADDING, halve_run, is_within, widen_run
from frontal_kernels.heap import allocate, free
from frontal_kernels.jit import kernel
from frontal_kernels.pages import PASSING, SPARSE, get_pages, give_back_pages
from frontal_kernels.simd import HAS_HALVES, prefetch
from frontal_kernels.tasks import bound, in_parallel_if
from frontal_kernels.vectors import Matrix, accumulate, clear, copy
from frontal_kernels.workers import run_shared

Array = np.ndarray
Triangle = tuple[Array, int, int]  # the array, the position of side 0, and the order. Side 1 follows side 0.
Stored = tuple[Array, Array, Array, int]  # the `values`, `halves`, `is_halved` and `order` of a `Packed`
# A `Packed` contribution block. Its first `delayed` rows are not in `places`, and `extend_add.locate` fills in the last
# three. `memory` is 0 if Python holds its arrays. Beside halves, the values lie in `shadow` bytes of `spare` pages.
BLOCK = record_type(
    "values",
    "halves",
    "is_halved",
    "order",
    "delayed",
    "places",
    "memory",
    "spare",
    "shadow",
    "located",
    "ends",
    "rows",
)
_LONG = 2**50  # for the length of an array that is not known
_SHORT_RUN = 12  # rows, on average, below which adding entry by entry is faster
_WORTH_SHARING, _WORTH_HALVING = 512, 768  # rows
SHRINKS_ABOVE = 2**24  # bytes of a block, from which its parent gives the pages back as it reads them
_COLUMNS_AHEAD, _HALVES_AHEAD = 2, 1024  # that are brought to the cache; the processor follows a longer run by itself
_NO_HALVES = np.zeros(0, np.uint16)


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


@kernel
def open_strip(worker: int, block: Stored, side: int, start: int) -> Array:
    """Zeros, from row `start` down and column-major, for the strip that begins at that column."""
    values, halves, _, order = block
    count, at = (
        min(strip_width(order), order - start) * (order - start),
        block_at((values, 0, order), side, start, start)[1],
    )
    strip = take(worker, values, count) if len(halves) else values[at : at + count]
    clear(strip, 0, count)
    return strip


@kernel
def close_strip(block: Stored, side: int, start: int, strip: Array, limit: float) -> None:
    """Keep it in 16 bits if there is room for those, and no entry is above the `limit`."""
    values, halves, is_halved, order = block
    if len(halves):
        at, reals = block_at((values, 0, order), side, start, start)[1], _reals(strip)
        is_halved[side * strips_of(order) + start // strip_width(order)] = fits = is_within(reals, limit)
        if fits:  # strips but the last hold whole registers, and that is followed by padding
            halve_run(reals, halves[_half_at(block, side, at) :])
        else:
            copy(strip, 0, values, at, len(strip))


@kernel
def read_column(block: Stored, side: int, column: int, rows: tuple[int, int], scratch: Array) -> tuple[Array, int]:
    """An array that has these rows i of the column, and the position of its row 0. It may be `scratch`."""
    values, halves, is_halved, order = block
    at = side * side_size(order) + column_at(order, column)
    if not (len(halves) and is_halved[side * strips_of(order) + column // strip_width(order)]):
        return values, at
    reals, later = _reals(scratch[: rows[1] - rows[0]]), at + _COLUMNS_AHEAD * (order - (column & -strip_width(order)))
    for k in range(0, min(len(reals) + 32, _HALVES_AHEAD), 32):
        prefetch(halves, _half_at(block, side, later + rows[0]) + k)
    widen_run(halves[_half_at(block, side, at + rows[0]) :], reals)
    return scratch, -rows[0]


@kernel
def _half_at(block: Stored, side: int, at: int) -> int:
    return at * (block[0].itemsize // 4) + side * PADDING


@kernel
def _reals(array: Array) -> Array:
    """Only those in single precision are ever read."""
    return array_at(np.float32, start_of(array), (len(array) * (array.itemsize // 4),))


@kernel
def allocate_block(block: Any, order: int, sides: int, like: Array, limit: float) -> None:
    """For `open_strip` and `close_strip`. With no `limit` it has no halves."""
    nbytes, flags = sides * side_size(order) * like.itemsize + 63 & -64, sides * strips_of(order) + 63 & -64
    halves = (nbytes // 2 + 4 * PADDING) * (HAS_HALVES and limit > 0 and order > _WORTH_HALVING)
    use = SPARSE if (halves or nbytes) > SHRINKS_ABOVE else PASSING
    block.memory, block.order = allocate(flags + (halves or nbytes) + 64, use), order
    block.is_halved, block.halves, block.values = (
        block.memory,
        (block.memory + flags) * (halves > 0),
        block.memory + flags,
    )
    if halves:
        block.spare, block.shadow = refuse_if_null(get_pages(nbytes + 128, SPARSE)), nbytes + 128
        block.values = block.spare + 63 & -64
    clear(array_at(np.int8, block.is_halved, (flags,)), 0, flags)


@kernel
def free_block(block: Any) -> None:
    if block.shadow:
        give_back_pages(block.spare, block.shadow, SPARSE)
    block.memory, block.shadow = free(block.memory), 0


@kernel
def stored_of(block: Any, like: Array) -> Stored:
    halves = array_at(np.uint16, block.halves, (_LONG * (block.halves != 0),))
    return array_at(like, block.values, (_LONG,)), halves, array_at(np.int8, block.is_halved, (0,)), block.order


@kernel
def copy_trailing(worker: int, front: Triangle, first: int, sides: int, limit: float, block: Any) -> None:
    """Allocate the block, and fill it with the rows and columns from `first` on."""
    allocate_block(block, front[2] - first, sides, front[0], limit)
    task = bound(_copy_strip, (front, sides, stored_of(block, front[0]), limit))
    in_parallel_if(worker, task, sides * strips_of(block.order), block.order > _WORTH_SHARING)


@kernel
def _copy_strip(worker: int, k: int, front: Triangle, sides: int, target: Stored, limit: float) -> None:
    left, side = target[3], k % sides
    start, first = k // sides * strip_width(left), front[2] - left
    strip = open_strip(worker, target, side, start)
    for j in range(start, min(start + strip_width(left), left)):
        read = block_at(front, side, first + j, first + j)[1]
        copy(front[0], read, strip, (j - start) * (left - start + 1), left - j)
    close_strip(target, side, start, strip, limit)


@dataclass(frozen=True)
class Packed:
    """A dense square matrix. What a strip holds above the diagonal means nothing, nor does side 1's diagonal.

    A strip may lie in `halves` instead, in the same layout. Its pages in `values` are then never touched.
    """

    values: Array
    order: int
    sides: int
    halves: Array  # uint16; or empty
    is_halved: Array  # by side and strip

    @classmethod
    def zeros(cls, order: int, sides: int, dtype: np.dtype) -> "Packed":
        return cls(np.zeros(sides * side_size(order), dtype), order, sides, _NO_HALVES, np.zeros(0, np.int8))

    @classmethod
    def of(cls, block: np.void, sides: int, dtype: np.dtype, owner: Any) -> "Packed":
        """A view, which holds while the block is not freed."""
        values, halves, is_halved, order = block.item()[:4]
        count, flags = (
            sides * side_size(order),
            view_at(is_halved, (sides * strips_of(order) * (halves != 0),), np.int8, owner),
        )
        narrow = (
            view_at(halves, (count * dtype.itemsize // 4 + 2 * PADDING,), np.uint16, owner) if halves else _NO_HALVES
        )
        return cls(view_at(values, (count,), dtype, owner), order, sides, narrow, flags)

    def describe(self, block: np.void) -> None:
        block["values"], block["halves"] = address_of(self.values), address_of(self.halves) * (len(self.halves) > 0)
        block["is_halved"], block["order"] = address_of(self.is_halved), self.order

    def __reduce__(self) -> Any:
        plain = self.widened() if 0 < self.is_halved.sum() < self.sides * strips_of(self.order) else self
        values, halves = (plain.values[:0], plain.halves) if plain.is_halved.any() else (plain.values, _NO_HALVES)
        return Packed, (values, plain.order, plain.sides, halves, plain.is_halved)

    @property
    def stored(self) -> Stored:
        return self.values, self.halves, self.is_halved, self.order

    @property
    def nbytes(self) -> int:
        return self.halves.nbytes or self.values.nbytes

    @property
    def bounds(self) -> Array:
        """Where each strip begins, and where the last ends."""
        return np.append(np.arange(0, self.order, strip_width(self.order)), self.order)

    def strip(self, side: int, start: int) -> Array:
        """The strip that begins at column `start`, from row `start` down, with a column in each row. It is a view,
        unless it is halved."""
        rows, at = self.order - start, side * side_size(self.order) + column_at(self.order, start) + start
        count, parts = min(strip_width(self.order), rows) * rows, self.values.itemsize // 4
        if not (len(self.halves) and self.is_halved[side * strips_of(self.order) + start // strip_width(self.order)]):
            return self.values[at : at + count].reshape(-1, rows)
        halves = self.halves[at * parts + side * PADDING :][: count * parts]
        return halves.view(np.float16).astype(np.float32).view(self.values.dtype).reshape(-1, rows)

    def toarray(self, hermitian: bool) -> Array:
        dense, starts = np.empty((self.order,) * 2, self.values.dtype), self.bounds[:-1].tolist()

        def fill(k: int) -> None:
            start, lower, upper = starts[k], self.strip(0, starts[k]), self.strip(self.sides - 1, starts[k])
            upper, own = upper.conj() if hermitian else upper, slice(start, start + len(lower))
            dense[start:, own], dense[own, start:] = lower.T, upper
            dense[own, own] = np.tril(lower[:, : len(lower)].T) + np.triu(upper[:, : len(lower)], 1)

        run_shared(fill, len(starts))
        return dense

    def widened(self, dtype: np.dtype | None = None) -> "Packed":
        """A copy without halves."""
        copied = Packed.zeros(self.order, self.sides, dtype or self.values.dtype)
        for side, start in product(range(self.sides), self.bounds[:-1].tolist()):
            copied.strip(side, start)[:] = self.strip(side, start)
        return copied
