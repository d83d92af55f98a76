"""Assembly: adding a front's arrowheads and its children's contribution blocks, a rectangle at a time."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import mark, rewind, take
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.pages import HUGE_PAGE, discard
from frontal_kernels.vectors import Matrix, count_below

from .arrowheads import Arrowheads
from .packed import add_column, find_runs
from .rectangles import (
    COLUMNS,
    FIRST_COLUMN,
    FIRST_ROW,
    POSITION,
    ROWS,
    SHRINKS_ABOVE,
    Stored,
    first_beyond,
    read_column,
    stored_of,
)

Array = np.ndarray


class Terms(NamedTuple):
    """Of a front of `order` rows, which begins with the `delayed` rows of its children."""

    own: Arrowheads
    delayed: int
    order: int
    dense: Array  # of BLOCK
    peeled: Array  # of FAR_TERM


@kernel
def locate(worker: int, terms: Terms) -> None:
    """Call it once, before the rest."""
    first = 0
    for child in terms.dense:
        places, ends = take(worker, np.int32, child.order), take(worker, np.int32, child.order)
        for i in range(child.order):
            mapped = i - child.delayed
            places[i] = first + i if mapped < 0 else terms.delayed + array_at(np.int32, child.places, (0,))[mapped]
        find_runs(places, 0, child.order, ends)
        child.located, child.ends, first = start_of(places), start_of(ends), first + child.delayed


@routine
def add_dense_terms(
    worker: int, terms: Terms, side: int, target: Matrix, columns: tuple[int, int], rows: tuple[int, int]
) -> int:
    """To a rectangle of one side. `target` is at row 0 of its first column."""
    own, delayed, (out, origin, stride), (start, stop) = terms.own, terms.delayed, target, columns
    for column in range(max(start, delayed), min(stop, delayed + own.size)):
        line, write = side * own.size + column - delayed, origin + (column - start) * stride
        for k in range(np.uint64(own.starts[line]), np.uint64(own.starts[line + 1])):
            if rows[0] <= delayed + own.rows[k] < rows[1]:
                out[np.uint64(write + delayed + own.rows[k])] += own.values[k]
    top = mark(worker)
    scratch = take(worker, out, rows[1] - rows[0])
    for child in terms.dense:
        places, ends = array_at(np.int32, child.located, (child.order,)), array_at(np.int32, child.ends, (child.order,))
        block, first, last = stored_of(child, out), count_below(places, rows[0]), count_below(places, rows[1])
        left, right = count_below(places, start), min(count_below(places, stop), last) * (first < last)
        for k in range(first_beyond(block.table, left), len(block.table)):
            rectangle = block.table[k]
            if rectangle[FIRST_COLUMN] >= right:
                break
            low, high = max(first, rectangle[FIRST_ROW]), min(last, rectangle[FIRST_ROW] + rectangle[ROWS])
            end = min(right, rectangle[FIRST_COLUMN] + rectangle[COLUMNS], high) * (low < high)
            for column in range(max(left, rectangle[FIRST_COLUMN]), end):
                within, write = (max(column, low), high), origin + (places[column] - start) * stride
                source, read = read_column(block, side, k, column, within, scratch)
                add_column(source, read, places, ends, within, out, write)
    rewind(worker, top)
    return 0


@kernel
def release_columns(terms: Terms, sides: int, start: int, stop: int) -> None:
    """Free the dense blocks' share of the columns before `stop`, so that they shrink as the front's own grows.

    That of the columns before `start` is free already.
    """
    for child in terms.dense:
        places, block = array_at(np.int32, child.located, (child.order,)), stored_of(child, terms.own.values)
        done, used = _stored_before(block, count_below(places, start)), _stored_before(block, count_below(places, stop))
        for side in range(sides):
            for array in range(2):
                itemsize = block.values.itemsize >> array
                first = (child.halves if array else child.values) + side * block.size * itemsize
                if child.memory and (child.halves or not array) and sides * block.size * itemsize > SHRINKS_ABOVE:
                    discard(max(first, first + done * itemsize & -HUGE_PAGE), first + used * itemsize)


@kernel
def _stored_before(block: Stored, column: int) -> int:
    k = first_beyond(block.table, column)
    return int(block.table[k, POSITION]) if k < len(block.table) else block.size
