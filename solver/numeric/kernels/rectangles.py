"""The entries of a contribution block that are formed: all of them, or its near field. They lie in dense rectangles.

The rows are cut into boxes. A box's strip of columns is stored as its square on the diagonal, and a rectangle for each
run of boxes below. Each is column-major, so GEMM can write to it and it is a step of a program as it lies. Side 0 holds
the lower triangle, and side 1 the transpose of the upper. What a square holds above the diagonal means nothing, nor
does side 1's diagonal.
"""

from typing import Any, NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, record_type, start_of
from frontal_kernels.arena import refuse_if_null, take
from frontal_kernels.halves import PADDING, halve_run, is_within, widen_run
from frontal_kernels.heap import allocate, free
from frontal_kernels.jit import kernel
from frontal_kernels.pages import PASSING, SPARSE, get_pages, give_back_pages
from frontal_kernels.simd import HAS_HALVES, prefetch
from frontal_kernels.tables import CONTIGUOUS, HEIGHT, OTHER, OWN, SCATTER, VALUES, WIDTH, set_step
from frontal_kernels.tasks import bound, in_parallel_if
from frontal_kernels.vectors import clear, copy

from .packed import Triangle, block_at, strip_width, strips_of

Array = np.ndarray
# A rectangle is a row of a table of steps, whose block is its transpose.
POSITION, FIRST_COLUMN, COLUMNS, FIRST_ROW, ROWS = VALUES, OWN, HEIGHT, OTHER, WIDTH
# The first `delayed` rows of a block are not in `places`, and `extend_add.locate` fills in the last two fields.
# `memory` is 0 if Python holds its arrays. Beside halves, the values lie in `shadow` bytes of `spare` pages.
BLOCK = record_type(
    *("values", "halves", "is_halved", "table", "count", "size", "order"),
    *("delayed", "places", "memory", "spare", "shadow", "located", "ends"),
)
SHRINKS_ABOVE = 2**24  # bytes of a block, from which its parent gives the pages back as it reads them
_TALLEST = 896  # rows of a rectangle, which stays in the cache while it is formed
_LONG = 2**50  # for the length of an array that is not known
_WORTH_SHARING, _WORTH_HALVING = 512, 768  # rows
_COLUMNS_AHEAD = 2  # that are brought to the cache


class Stored(NamedTuple):
    """A rectangle may lie in `halves` instead, at the same position. Its pages in `values` are then never touched."""

    values: Array
    halves: Array  # uint16; or empty
    is_halved: Array  # by side and rectangle
    table: Array  # by first column, and then by first row
    size: int  # of a side, which the other follows


@kernel
def even_bounds(worker: int, order: int) -> Array:
    """Where each box of a whole block begins, and where the last ends."""
    bounds = take(worker, np.int64, strips_of(order) + 1)
    for k in range(len(bounds)):
        bounds[k] = min(k * strip_width(order), order)
    return bounds


@kernel
def lay_out(bounds: Array, near: Array, table: Array) -> tuple[int, int]:
    """Fill in the table, if it has room. Returns its length and the size of a side.

    `near` is a flat mask of the pairs of boxes that are formed, or empty for all.
    """
    boxes, count, size = len(bounds) - 1, 0, 0
    for j in range(boxes):
        first, width = j, bounds[j + 1] - bounds[j]
        for i in range(j + 1, boxes + 1):
            is_formed = i < boxes and (len(near) == 0 or near[j * boxes + i] != 0)
            if first < i and (first == j or not is_formed or bounds[i + 1] - bounds[first] > _TALLEST):
                height = bounds[i] - bounds[first]
                if len(table):
                    set_step(table, count, size, bounds[j], width, bounds[first], height, SCATTER | CONTIGUOUS)
                count, size, first = count + 1, size + (width * height + PADDING - 1 & -PADDING), i
            first += not is_formed
    return count, size


@kernel
def first_beyond(table: Array, column: int) -> int:
    """The first rectangle that holds this column or a later one."""
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) // 2
        ends_before = table[middle, FIRST_COLUMN] + table[middle, COLUMNS] <= column
        low, high = (middle + 1, high) if ends_before else (low, middle)
    return low


@kernel
def open_rectangle(worker: int, block: Stored, side: int, k: int) -> Array:
    """Zeros, for its entries."""
    at, count = side * block.size + block.table[k, POSITION], block.table[k, COLUMNS] * block.table[k, ROWS]
    entries = take(worker, block.values, count) if len(block.halves) else block.values[at : at + count]
    clear(entries, 0, count)
    return entries


@kernel
def close_rectangle(block: Stored, side: int, k: int, entries: Array, limit: float) -> None:
    """Keep it in 16 bits if there is room for those, and no entry is above the `limit`."""
    if len(block.halves):
        at, reals = side * block.size + block.table[k, POSITION], _reals(entries)
        block.is_halved[side * len(block.table) + k] = fits = is_within(reals, limit)
        if fits:
            halve_run(reals, block.halves[at * (entries.itemsize // 4) :])
        else:
            copy(entries, 0, block.values, at, len(entries))


@kernel
def read_column(
    block: Stored, side: int, k: int, column: int, rows: tuple[int, int], scratch: Array
) -> tuple[Array, int]:
    """An array that has these rows of a rectangle's column, and the position of its row 0. It may be `scratch`."""
    rectangle, parts = block.table[k], scratch.itemsize // 4
    at = side * block.size + rectangle[POSITION] + (column - rectangle[FIRST_COLUMN]) * rectangle[ROWS]
    at -= rectangle[FIRST_ROW]
    if not (len(block.halves) and block.is_halved[side * len(block.table) + k]):
        return block.values, at
    reals = _reals(scratch[: rows[1] - rows[0]])
    for i in range(0, len(reals) + 32, 32):
        prefetch(block.halves, (at + _COLUMNS_AHEAD * rectangle[ROWS] + rows[0]) * parts + i)
    widen_run(block.halves[(at + rows[0]) * parts :], reals)
    return scratch, -rows[0]


@kernel
def _reals(array: Array) -> Array:
    """Only those in single precision are ever read."""
    return array_at(np.float32, start_of(array), (len(array) * (array.itemsize // 4),))


@kernel
def allocate_block(block: Any, bounds: Array, near: Array, sides: int, like: Array, limit: float) -> None:
    """With no `limit` it has no halves."""
    block.count, block.size = lay_out(bounds, near, array_at(np.int64, 0, (0, 6)))
    block.order, nbytes = bounds[-1], (sides * block.size + PADDING) * like.itemsize
    head, halves = (48 + sides) * block.count + 63 & -64, nbytes // 2 * (HAS_HALVES and limit > 0)
    halves *= block.order > _WORTH_HALVING
    block.memory = allocate(head + (halves or nbytes), SPARSE if (halves or nbytes) > SHRINKS_ABOVE else PASSING)
    block.table, block.is_halved = block.memory, block.memory + 48 * block.count
    block.values, block.halves = block.memory + head, (block.memory + head) * (halves > 0)
    if halves:
        block.spare, block.shadow = refuse_if_null(get_pages(nbytes + 128, SPARSE)), nbytes + 128
        block.values = block.spare + 63 & -64
    lay_out(bounds, near, array_at(np.int64, block.table, (block.count, 6)))
    clear(array_at(np.int8, block.is_halved, (0,)), 0, sides * block.count)


@kernel
def free_block(block: Any) -> None:
    if block.shadow:
        give_back_pages(block.spare, block.shadow, SPARSE)
    block.memory, block.shadow = free(block.memory), 0


@kernel
def stored_of(block: Any, like: Array) -> Stored:
    halves = array_at(np.uint16, block.halves, (_LONG * (block.halves != 0),))
    is_halved, table = array_at(np.int8, block.is_halved, (0,)), array_at(np.int64, block.table, (block.count, 6))
    return Stored(array_at(like, block.values, (_LONG,)), halves, is_halved, table, block.size)


@kernel
def copy_trailing(worker: int, front: Triangle, first: int, sides: int, limit: float, block: Any) -> None:
    """Allocate the block, and fill it with the rows and columns from `first` on."""
    allocate_block(block, even_bounds(worker, front[2] - first), array_at(np.uint8, 0, (0,)), sides, front[0], limit)
    task = bound(_copy_rectangle, (front, first, sides, stored_of(block, front[0]), limit))
    in_parallel_if(worker, task, sides * block.count, block.order > _WORTH_SHARING)


@kernel
def _copy_rectangle(
    worker: int, task: int, front: Triangle, first: int, sides: int, block: Stored, limit: float
) -> None:
    k, side = task // sides, task % sides
    entries, rectangle = open_rectangle(worker, block, side, k), block.table[k]
    for j in range(rectangle[COLUMNS]):
        column, height = rectangle[FIRST_COLUMN] + j, rectangle[ROWS]
        above = max(column - rectangle[FIRST_ROW], 0)
        read = block_at(front, side, first + rectangle[FIRST_ROW] + above, first + column)[1]
        copy(front[0], read, entries, j * height + above, height - above)
    close_rectangle(block, side, k, entries, limit)
