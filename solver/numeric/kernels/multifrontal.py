"""A sparse block factored in a tree of dense fronts, its supernodes. Pivots that fail are delayed to the parent."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import bound, checkpoint, in_parallel
from frontal_kernels.vectors import clear, count_below

from ...symbolic.supernodes import Supernodes
from .arrowheads import Arrowheads
from .packed import Triangle, add_column, block_at, column_at, find_runs, side_size, strip_width, strips_of
from .panel import DEFINITE, Panel, new_panel, panel_stride, sides_of, update_strip
from .pivoting import FLOPS, Rule, fill_panel, reset_statistics
from .triangular_solves import PivotSteps, new_pivot_steps, record_pivots

Array = np.ndarray
_PANEL = 128  # pivots that one GEMM takes from a front
_WORTH_SHARING = 400  # rows of a front
_FLOPS_A_CHECKPOINT = 1e10
_AT, _ORDER, _TAKEN, _NODE, _DELAYED = range(5)  # of a front that waits for its parent
_WAITING, _LABELLED, _LOW, _HIGH = range(4)  # of the stack's state


class _Stack(NamedTuple):
    """Fronts of even depth lie at one end of `values` and those of odd depth at the other, so none is ever moved."""

    values: Array
    waiting: Array  # (nodes, 5)
    labels: Array  # (2, ...) of the delayed equations and unknowns of the waiting fronts
    state: Array


class _Terms(NamedTuple):
    """Of one front, whose rows are those that its children delayed, and then its node's."""

    own: Arrowheads
    entry_places: Array
    rows: Array  # the node's own
    delayed: int
    children: Array  # their rows of `waiting`
    runs: Array  # (2 children, rows) the places of each one's rows, and the ends of their runs


@kernel
def eliminate_block(
    worker: int, own: Arrowheads, tree: Supernodes, boundary: int, rule: Rule, static: bool, statistics: Array
) -> tuple[PivotSteps, Array, tuple[Triangle, int]]:
    """The steps, the labels of the delayed lines, and the last front with its number of pivots.

    With `static` pivoting the last front takes all its pivots, and the steps leave the boundary's rows out.
    """
    sides, order, top = sides_of(rule.kind), own.size + boundary, mark(worker)
    slack = 1.0 if rule.kind == DEFINITE else 1.2
    stacked, largest, listed, stored = _measure(worker, tree, own.size if static else order)
    while True:  # delays make fronts larger than predicted. Spare room costs memory, as other blocks have touched it
        rewind(worker, top)
        reset_statistics(statistics)
        panel = new_panel(worker, own.values, min(int(slack * largest) + 64, order), _PANEL)
        kept = take(worker, own.values, sides * int(slack * stored + _PANEL * (largest + 64)))
        steps = new_pivot_steps(worker, own.size, sides, int(2 * slack * listed) + 64, kept)
        values, state = take(worker, own.values, sides * int(slack * stacked + 64)), take(worker, np.int64, 4)
        state[_WAITING], state[_LABELLED], state[_LOW], state[_HIGH] = 0, 0, 0, len(values)
        labels = take_matrix(worker, np.int32, 2, order)
        stack = _Stack(values, take_matrix(worker, np.int64, len(tree.widths), 5), labels, state)
        if _eliminate_nodes(worker, tree, own, rule, static, stack, panel, steps, statistics):
            root = stack.waiting[0]
            return steps, labels[:, : root[_DELAYED]], ((values, root[_AT], root[_ORDER]), root[_TAKEN])
        slack *= 4


@kernel
def _measure(worker: int, tree: Supernodes, kept: int) -> tuple[int, int, int, int]:
    """Without delays: the stack, the largest front, and the steps' lists and values."""
    waiting, count, held = take(worker, np.int64, len(tree.widths) + 1), 0, 0
    stacked = largest = listed = stored = 0
    for node in range(len(tree.widths)):
        order, width = int(np.int64(tree.starts[node + 1] - tree.starts[node])), np.int64(tree.widths[node])
        held, rows = held + side_size(order), _rows_below(tree, node, kept)
        stacked, largest = max(stacked, held), max(largest, order)
        listed, stored = listed + rows * (1 + width // (_PANEL - 1)), stored + rows * width
        for _ in range(tree.children[node]):
            count, held = count - 1, held - waiting[count - 1]
        waiting[count], count = side_size(order), count + 1
    return stacked, largest, listed, stored


@kernel
def _rows_below(tree: Supernodes, node: int, bound: int) -> int:
    stop = np.int64(tree.starts[node + 1])
    while tree.rows[stop - 1] >= bound:
        stop -= 1
    return int(stop - tree.starts[node])


@kernel
def _eliminate_nodes(
    worker: int,
    tree: Supernodes,
    own: Arrowheads,
    rule: Rule,
    static: bool,
    stack: _Stack,
    spare: Panel,
    steps: PivotSteps,
    statistics: Array,
) -> bool:
    """False if room is short."""
    state, waiting, sides, pause = stack.state, stack.waiting, sides_of(rule.kind), _FLOPS_A_CHECKPOINT
    for node in range(len(tree.widths)):
        first_child, delayed = state[_WAITING] - tree.children[node], 0
        for child in range(first_child, state[_WAITING]):
            delayed += waiting[child, _DELAYED]
        order, summed = delayed + tree.starts[node + 1] - tree.starts[node], delayed + tree.widths[node]
        size = sides * side_size(order)
        if order > spare.labels.shape[1] or state[_LOW] + size > state[_HIGH]:
            return False
        at = state[_HIGH] - size if tree.odd[node] else state[_LOW]
        state[_HIGH if tree.odd[node] else _LOW] += -size if tree.odd[node] else size
        front, taken = (stack.values, at, order), 0
        panel = Panel(spare.work, panel_stride(order), min(summed, _PANEL), spare.marks, spare.labels)
        top, kept = mark(worker), delayed + _rows_below(tree, node, own.size) if static else order
        terms, assembled = _terms_of(worker, order, sides, node, delayed, tree, own, stack, panel.labels), 0
        pivots, width = 0, strip_width(order)
        while True:  # the columns without pivots are assembled as they are first updated, while they are in the cache
            stop = strips_of(order) if assembled else (summed + width - 1) // width
            first = taken // width if pivots else assembled
            work = front, sides, terms, panel, (pivots, taken, first, assembled)
            if order > _WORTH_SHARING:
                in_parallel(worker, bound(_complete_strip, work), sides * (stop - first))
            else:
                for k in range(sides * (stop - first)):
                    _complete_strip(worker, k, front, sides, terms, panel, work[4])
            if assembled and (pivots == 0 or taken == summed):
                break
            assembled = stop
            pivots = fill_panel(front, summed, taken, static and node == len(tree.widths) - 1, rule, panel, statistics)
            if pivots and not record_pivots(panel, taken, pivots, kept, steps):
                return False
            taken += pivots
            if statistics[FLOPS] > pause:
                checkpoint(worker)
                pause = statistics[FLOPS] + _FLOPS_A_CHECKPOINT
        rewind(worker, top)
        for i in range(taken, summed):
            for side in range(2):
                stack.labels[side, state[_LABELLED]] = panel.labels[side, i]
            state[_LABELLED] += 1
        entry = waiting[first_child]
        entry[_AT], entry[_ORDER], entry[_TAKEN], entry[_NODE], entry[_DELAYED] = at, order, taken, node, summed - taken
        state[_WAITING] = first_child + 1
    return True


@kernel
def _terms_of(
    worker: int,
    order: int,
    sides: int,
    node: int,
    delayed: int,
    tree: Supernodes,
    own: Arrowheads,
    stack: _Stack,
    labels: Array,
) -> _Terms:
    """Also labels the front's rows. The children leave the stack, but nothing is put in their place before it ends."""
    state, place, longest = stack.state, 0, 0
    state[_LABELLED] -= delayed
    for i in range(delayed):
        labels[0, i], labels[1, i] = stack.labels[0, state[_LABELLED] + i], stack.labels[1, state[_LABELLED] + i]
    rows, children = (
        tree.rows[tree.starts[node] :],
        stack.waiting[state[_WAITING] - tree.children[node] : state[_WAITING]],
    )
    for i in range(np.uint64(order - delayed)):
        labels[0, np.uint64(delayed) + i] = labels[1, np.uint64(delayed) + i] = rows[i]
    for k in range(len(children)):
        longest = max(longest, children[k, _ORDER])
    runs = take_matrix(worker, np.int32, 2 * len(children), longest)
    for k in range(len(children)):
        entry, places = children[k], runs[2 * k]
        count, taken, last = entry[_ORDER], entry[_TAKEN], tree.starts[entry[_NODE] + 1]
        for i in range(taken, taken + entry[_DELAYED]):
            places[i], place = place, place + 1
        for i in range(taken + entry[_DELAYED], count):
            places[np.uint64(i)] = delayed + tree.places[np.uint64(last - count + i)]
        find_runs(places, taken, count, runs[2 * k + 1])
        state[_LOW if tree.odd[node] else _HIGH] += (-1 if tree.odd[node] else 1) * sides * side_size(count)
    return _Terms(own, tree.entry_places, rows[: tree.widths[node]], delayed, children, runs)


@routine
def _complete_strip(_: int, k: int, front: Triangle, sides: int, terms: _Terms, panel: Panel, counts: tuple) -> int:
    """Assemble it unless that is done, and take the panel's pivots from it."""
    (pivots, taken, first, assembled), order, side = counts, front[2], k % sides
    start = (first + k // sides) * strip_width(order)
    stop, (values, origin, stride), own = (
        min(start + strip_width(order), order),
        block_at(front, side, 0, start),
        terms.own,
    )
    if first + k // sides >= assembled:
        clear(values, origin + start, (stop - start) * stride)
        for i in range(max(start, terms.delayed), min(stop, terms.delayed + len(terms.rows))):
            write, line = origin + (i - start) * stride + terms.delayed, side * own.size + terms.rows[i - terms.delayed]
            for at in range(np.uint64(own.starts[line]), np.uint64(own.starts[line + 1])):
                if terms.entry_places[at] >= 0:
                    values[np.uint64(write + terms.entry_places[at])] += own.values[at]
        for child in range(len(terms.children)):
            entry, places, ends = terms.children[child], terms.runs[2 * child], terms.runs[2 * child + 1]
            rows, at = entry[_ORDER], entry[_AT] + side * side_size(entry[_ORDER])
            column = entry[_TAKEN] + count_below(places[entry[_TAKEN] : rows], start)
            while column < rows and places[column] < stop:
                write = origin + (places[column] - start) * stride
                add_column(values, at + column_at(rows, column), places, ends, (column, rows), values, write)
                column += 1
    if pivots and max(start, taken) < stop:
        update_strip(front, side, panel, pivots, max(start, taken), stop)
    return 0
