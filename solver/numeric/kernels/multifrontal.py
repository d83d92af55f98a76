"""A sparse block factored in a tree of dense fronts, in one kernel. Pivots that fail are delayed to the parent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.vectors import clear

from .entries import Lines, add_line
from .lines import GENERAL, Panel, panel_size, panel_stride, update_front
from .packed import Packed, Triangle, block_at, column_at, extend_add, find_runs, side_size, strip_width
from .pivoting import FLOPS, Rule, fill_panel, new_tally
from .supernodes import Supernodes, find_supernodes
from .sweeps import Ledger, new_ledger, record

Array = np.ndarray
_PANEL = 128  # pivots that one GEMM takes from a front
_FLOPS_A_CALL = 2e10  # returning now and then lets Ctrl-C through
_AT, _ORDER, _TAKEN, _NODE, _DELAYED = range(5)  # of a front that waits for its parent
_WAITING, _LABELLED, _LOW, _HIGH = range(4)  # of the stack's state


class _Stack(NamedTuple):
    """Fronts of even depth lie at one end of `values` and those of odd depth at the other, so none is ever moved."""

    values: Array
    odd: Array  # (nodes,) mask
    waiting: Array  # (nodes, 5)
    labels: Array  # (2, ...) of the delayed equations and unknowns of the waiting fronts
    state: Array
    places: Array  # (rows,) where each row of the block is in the front in hand
    runs: Array  # (2, rows) the places of a child's rows, and the ends of their runs


@dataclass(frozen=True)
class Elimination:
    """Some of a front's summed lines eliminated. Labels count the summed lines, and then the boundary."""

    ledger: Ledger
    delayed: Array  # (2, ...) the labels of the equations and unknowns that are left
    update: Packed  # on those and the boundary
    tally: Array


def eliminate_block(
    entries: tuple[Lines, Lines], boundary: int, rule: Rule, forced: bool, checkpoint: Callable[[], None]
) -> Elimination:
    """If the last pivots are `forced`, nothing is delayed, and the steps leave the boundary's rows out."""
    size, dtype, sides = len(entries[0].indptr) - 1, entries[0].data.dtype, 1 + (rule.kind == GENERAL)
    order, nothing = size + boundary, (np.zeros(size + 1, np.int32), entries[0].indices)
    tree = find_supernodes((entries[0][:2], entries[1][:2] if sides == 2 else nothing), size, order)
    odd, needs, slack = np.zeros(len(tree.widths), bool), np.zeros(4, np.int64), 1
    _measure(tree, size if forced else order, odd, np.empty(len(odd) + 1, np.int64), needs)
    while True:  # delays make fronts larger than predicted. Room that is never touched costs nothing.
        stacked, largest, listed, stored = (2 * slack * needs + 64).tolist()
        largest, tally, node = min(largest, order), new_tally(), 0
        ledger = new_ledger(size, sides, listed, stored, dtype)
        stack = _new_stack(sides * stacked, odd, order, dtype)
        marks, labels = np.zeros((4, _PANEL), np.int8), np.empty((2, largest), np.int32)
        panel = Panel(np.empty(panel_size(largest, _PANEL), dtype), 0, 0, marks, labels)
        while 0 <= node < len(odd):
            checkpoint()
            node = _eliminate_nodes(node, tree, entries, rule, forced, stack, panel, ledger, tally)
        if node >= 0:
            at, rows, taken, _, delayed = stack.waiting[0].tolist()
            update = Packed.trailing((stack.values, at, rows), sides, taken)
            return Elimination(ledger, stack.labels[:, :delayed].copy(), update, tally)
        slack *= 4


def _new_stack(room: int, odd: Array, order: int, dtype: np.dtype) -> _Stack:
    waiting, state = np.empty((len(odd), 5), np.int64), np.array([0, 0, 0, room], np.int64)
    labels, runs = np.empty((2, 2, order), np.int32)
    return _Stack(np.empty(room, dtype), odd, waiting, labels, state, np.empty(order, np.int32), runs)


@kernel
def _measure(tree: Supernodes, kept: int, odd: Array, waiting: Array, needs: Array) -> None:
    """Each node's depth, and without delays the stack, the largest front, and the ledger's lists and values."""
    count = 0
    for node in range(len(odd) - 1, -1, -1):
        if count:
            count -= 1
            odd[node] = waiting[count]
        for _ in range(tree.children[node]):
            waiting[count], count = not odd[node], count + 1
    held = 0
    for node in range(len(odd)):
        order, width = tree.starts[node + 1] - tree.starts[node], np.int64(tree.widths[node])
        held += side_size(order)
        needs[0], needs[1], rows = max(needs[0], held), max(needs[1], order), _rows_below(tree, node, kept)
        needs[2], needs[3] = needs[2] + rows * (1 + width // (_PANEL - 1)), needs[3] + rows * width
        for _ in range(tree.children[node]):
            count, held = count - 1, held - waiting[count - 1]
        waiting[count], count = side_size(order), count + 1


@kernel
def _rows_below(tree: Supernodes, node: int, bound: int) -> int:
    stop = tree.starts[node + 1]
    while tree.rows[stop - 1] >= bound:
        stop -= 1
    return stop - tree.starts[node]


@kernel
def _eliminate_nodes(
    node: int,
    tree: Supernodes,
    entries: tuple[Lines, Lines],
    rule: Rule,
    forced: bool,
    stack: _Stack,
    spare: Panel,
    ledger: Ledger,
    tally: Array,
) -> int:
    """From `node` on. Returns the next one, or -1 if room is short."""
    state, waiting, sides, pause = stack.state, stack.waiting, len(ledger.lists), tally[FLOPS] + _FLOPS_A_CALL
    while node < len(tree.widths) and tally[FLOPS] < pause:
        first_child, delayed = state[_WAITING] - tree.children[node], 0
        for child in range(first_child, state[_WAITING]):
            delayed += waiting[child, _DELAYED]
        order, summed = delayed + tree.starts[node + 1] - tree.starts[node], delayed + tree.widths[node]
        size = sides * side_size(order)
        if order > spare.labels.shape[1] or state[_LOW] + size > state[_HIGH]:
            return -1
        at = state[_HIGH] - size if stack.odd[node] else state[_LOW]
        state[_HIGH if stack.odd[node] else _LOW] += -size if stack.odd[node] else size
        front, taken = (stack.values, at, order), 0
        panel = Panel(spare.work, panel_stride(order), min(summed, _PANEL), spare.marks, spare.labels)
        _assemble(front, sides, node, delayed, tree, entries, stack, panel.labels)
        kept = delayed + _rows_below(tree, node, len(ledger.signs)) if forced else order
        while taken < summed:
            pivots = fill_panel(front, summed, taken, forced and node == len(tree.widths) - 1, rule, panel, tally)
            if pivots == 0:
                break
            if not record(panel, taken, pivots, kept, ledger):
                return -1
            taken += pivots
            update_front(front, sides, panel, pivots, taken, order)
        for i in range(taken, summed):
            stack.labels[0, state[_LABELLED]], stack.labels[1, state[_LABELLED]] = (
                panel.labels[0, i],
                panel.labels[1, i],
            )
            state[_LABELLED] += 1
        entry = waiting[first_child]
        entry[_AT], entry[_ORDER], entry[_TAKEN], entry[_NODE], entry[_DELAYED] = at, order, taken, node, summed - taken
        state[_WAITING], node = first_child + 1, node + 1
    return node


@kernel
def _assemble(
    front: Triangle,
    sides: int,
    node: int,
    delayed: int,
    tree: Supernodes,
    entries: tuple[Lines, Lines],
    stack: _Stack,
    labels: Array,
) -> None:
    """The front's rows are those that its children delayed, and then the node's. The children leave the stack."""
    (values, at, order), state, places, ends = front, stack.state, stack.runs[0], stack.runs[1]
    state[_LABELLED] -= delayed
    for i in range(delayed):
        labels[0, i], labels[1, i] = stack.labels[0, state[_LABELLED] + i], stack.labels[1, state[_LABELLED] + i]
    for i in range(delayed, order):
        row = tree.rows[tree.starts[node] + i - delayed]
        labels[0, i], labels[1, i], stack.places[row] = row, row, i
    clear(values, at, sides * side_size(order))
    for side in range(sides):
        for i in range(delayed, delayed + tree.widths[node]):
            write = at + side * side_size(order) + column_at(order, i)
            add_line(entries[side], labels[0, i], stack.places, values, write)
    place, width = 0, strip_width(order)
    for k in range(state[_WAITING] - tree.children[node], state[_WAITING]):
        entry = stack.waiting[k]
        rows, taken, last = entry[_ORDER], entry[_TAKEN], tree.starts[entry[_NODE] + 1]
        for i in range(taken, taken + entry[_DELAYED]):
            places[i], place = place, place + 1
        for i in range(taken + entry[_DELAYED], rows):
            places[i] = stack.places[tree.rows[last - rows + i]]
        find_runs(places, taken, rows, ends)
        for side in range(sides):
            column = taken
            while column < rows:
                start = np.int64(places[column]) & -width
                target = block_at(front, side, start, start)
                column = extend_add(
                    (values, entry[_AT], rows), side, places, ends, column, rows, target, start, start + width
                )
        state[_LOW if stack.odd[node] else _HIGH] += (-1 if stack.odd[node] else 1) * sides * side_size(rows)
