"""Assembly: adding a front's arrowheads and its children's contribution blocks, a rectangle at a time."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import mark, rewind, take, take_matrix
from frontal_kernels.halves import PADDING
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.pages import HUGE_PAGE, discard
from frontal_kernels.programs import copy_record, every_row, multiply
from frontal_kernels.simd import REGISTER_BYTES
from frontal_kernels.tables import PROGRAM, SCATTER, wiring_of
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import Matrix, clear, count_below

from .arrowheads import Arrowheads
from .packed import SHRINKS_ABOVE, add_column, column_at, find_runs, read_column, side_size, stored_of

Array = np.ndarray
_PANEL_BYTES = 4 * REGISTER_BYTES  # of a row


class Terms(NamedTuple):
    """Of the first `order` rows and columns of a front, which begins with the `delayed` rows of its children."""

    own: Arrowheads
    delayed: int
    order: int
    dense: Array  # of BLOCK
    peeled: Array  # of PROGRAM, each placed in the front


@kernel
def locate(worker: int, terms: Terms) -> None:
    """Call it once, before the rest."""
    first = 0
    for child in terms.dense:
        places, ends = take(worker, np.int32, child.order), take(worker, np.int32, child.order)
        for i in range(child.order):
            mapped = i - child.delayed
            places[i] = first + i if mapped < 0 else terms.delayed + array_at(np.int32, child.places, (0,))[mapped]
        child.rows, first = count_below(places, terms.order), first + child.delayed
        find_runs(places, 0, child.rows, ends)
        child.located, child.ends = start_of(places), start_of(ends)


@routine
def add_dense_terms(
    worker: int, terms: Terms, side: int, target: Matrix, columns: tuple[int, int], rows: tuple[int, int]
) -> int:
    """To a rectangle of one side. `target` is at row 0 of its first column."""
    own, delayed, (out, origin, stride), (start, stop) = terms.own, terms.delayed, target, columns
    for column in range(max(start, delayed), min(stop, delayed + own.size)):
        line, write = side * own.size + column - delayed, origin + (column - start) * stride
        for k in range(np.uint64(own.starts[line]), np.uint64(own.starts[line + 1])):
            if rows[0] <= delayed + own.rows[k] < min(rows[1], terms.order):
                out[np.uint64(write + delayed + own.rows[k])] += own.values[k]
    top = mark(worker)
    scratch = take(worker, out, rows[1] - rows[0])
    for child in terms.dense:
        places, ends = array_at(np.int32, child.located, (child.rows,)), array_at(np.int32, child.ends, (child.rows,))
        block = stored_of(child, out)
        first, last = count_below(places, rows[0]), count_below(places, rows[1])
        for column in range(count_below(places, start), min(count_below(places, stop), last) * (first < last)):
            within, write = (max(column, first), last), origin + (places[column] - start) * stride
            source, read = read_column(block, side, column, within, scratch)
            add_column(source, read, places, ends, within, out, write)
    rewind(worker, top)
    return 0


@routine
def expand_peeled(worker: int, terms: Terms, side: int, start: int, stop: int, out: Array) -> int:
    """Set `out` to the H² blocks' share of these columns of a side, from the row `start` down.

    It lies in row-major panels of columns, one after another. Each is a task.
    """
    panels = (stop - start + _panel_width(out) - 1) // _panel_width(out)
    in_parallel(worker, bound(_expand_panel, (terms, side, start, stop, out)), panels)
    return 0


@kernel
def _panel_width(like: Array) -> int:
    return _PANEL_BYTES // like.itemsize


@kernel
def _expand_panel(worker: int, panel: int, terms: Terms, side: int, start: int, stop: int, out: Array) -> None:
    first, height = start + panel * _panel_width(out), terms.order - start
    width = min(_panel_width(out), stop - first)
    units, window = take_matrix(worker, out, width, width), take(worker, PROGRAM, 1)[0]
    columns = array_at(out, start_of(out[(first - start) * height :]), (height, width))
    clear(out, (first - start) * height, columns.size)
    clear(array_at(out, start_of(units), (0,)), 0, units.size)
    for j in range(width):
        units[j, j] = 1
    for program in terms.peeled:
        _, _, entries, exits, toggle = wiring_of(program, SCATTER * side)
        copy_record(program, window)
        window.entries, window.entry_count = _ports_within(worker, entries, first, first + width)
        if window.entry_count:
            window.exits, window.exit_count = _ports_within(worker, exits, start, terms.order)
            window.toggle = toggle
            multiply(worker, window, 0, units, every_row(), columns, every_row())


@kernel
def _ports_within(worker: int, ports: Array, start: int, stop: int) -> tuple[int, int]:
    """Their address and number, with the rows counted from `start`."""
    window, kept = take_matrix(worker, np.int32, len(ports) + 1, 2), 0
    for k in range(len(ports)):
        window[kept, 0], window[kept, 1] = ports[k, 0] - start, ports[k, 1]
        kept += start <= ports[k, 0] < stop
    return start_of(window), kept


@kernel
def add_expanded(source: Array, terms: Terms, columns: tuple[int, int], target: Matrix, rows: tuple[int, int]) -> None:
    """Add these rows of what `expand_peeled` has made of the columns. `target` is at row 0."""
    (out, origin, stride), (start, stop), last = target, columns, min(rows[1], terms.order)
    for first in range(0, stop - start, _panel_width(source)):
        width = min(_panel_width(source), stop - start - first)
        read = first * (terms.order - start) - start * width
        for block in range(rows[0], last, 16):
            for j in range(width):
                for i in range(block, min(block + 16, last)):
                    out[np.uint64(origin + (first + j) * stride + i)] += source[np.uint64(read + i * width + j)]


@kernel
def release_columns(terms: Terms, sides: int, start: int, stop: int) -> None:
    """Free the dense blocks' share of the columns before `stop`, so that they shrink as the front's own grows.

    That of the columns before `start` is free already.
    """
    for child in terms.dense:
        places, size = array_at(np.int32, child.located, (child.rows,)), side_size(child.order)
        done, used = (
            _stored_before(child.order, count_below(places, start)),
            _stored_before(child.order, count_below(places, stop)),
        )
        for side in range(sides):
            for array in range(2):
                itemsize = terms.own.values.itemsize >> array
                first = (child.halves + 2 * side * PADDING if array else child.values) + side * size * itemsize
                if child.memory and (child.halves or not array) and sides * size * itemsize > SHRINKS_ABOVE:
                    discard(max(first, first + done * itemsize & -HUGE_PAGE), first + used * itemsize)


@kernel
def _stored_before(order: int, column: int) -> int:
    return column_at(order, column) + column if column < order else side_size(order)
