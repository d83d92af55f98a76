"""A front's triangular solves, as the steps of block programs. A step multiplies by the inverse of a small triangle."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.programs import copy_record, set_program
from frontal_kernels.tables import (
    CONJUGATE,
    CONTIGUOUS,
    FLAGS,
    HEIGHT,
    OTHER,
    OWN,
    REPLACE,
    SCATTER,
    VALUES,
    WIDTH,
    set_step,
)
from frontal_kernels.vectors import Matrix, clear, copy, scale, squares, subtract_columns

from .panel import DEFINITE, HERMITIAN, PAIRED, PIVOTS, SIGN, Panel, sides_of, vector_at

Array = np.ndarray
STEPS, LISTED, STORED, TAKEN = range(4)  # of the counts
TALLEST_STEP = 41
SPARE_VALUES = 2  # after a front's values, for the steps that flip a sign or clear a slot
_GROWTH = 1e3  # the roundings that multiplying by an inverted triangle may add to the backward error


class PivotSteps(NamedTuple):
    """The steps of the pivots so far. Both sides have the same table."""

    table: Array  # (steps, 6)
    lists: Array  # (sides, ...) the labels of the rows that the steps write
    values: Array  # each side has an equal share of it
    order: Array  # (sides, rows) the labels of the pivots
    signs: Array  # (rows,)
    counts: Array


class Solves(NamedTuple):
    """L⁻¹, and U⁻ᵀ unless a symmetry gives it, on slots that are in the order of elimination.

    Side 1 follows side 0 in the first three arrays, and its steps count from its own beginning in each.
    """

    table: Array
    slots: Array
    values: Array  # with SPARE_VALUES more
    firsts: tuple[int, int, int]  # of side 1, in those
    places: Array  # (sides, rows) int32: the slot of each equation, and of each unknown
    span: int
    signs: Array  # of the pivots


@kernel
def new_pivot_steps(worker: int, rows: int, sides: int, listed: int, values: Array) -> PivotSteps:
    lists, order = take_matrix(worker, np.int32, sides, listed), take_matrix(worker, np.int32, sides, rows)
    table, signs = take_matrix(worker, np.int64, sides * rows, 6), take(worker, np.int8, rows)
    return PivotSteps(table, lists, values, order, signs, take_filled(worker, np.int64, 4, 0))


@kernel
def step_height(rows: int) -> int:
    """A step stores the zeros above its diagonal, but a narrow one runs slowly."""
    return 8 if rows <= 32 else 16 if rows <= 160 else 32


@kernel
def invert_columns(
    panel: Panel, side: int, pivot: int, count: int, first: int, rows: int, out: np.ndarray, at: int
) -> None:
    """[I; −L_below] L_own⁻¹, column-major, for `count` pivots from the panel's `pivot` on, which is in row `first`."""
    work, stop = panel.work, count
    while stop:
        start = stop - 1 - (stop > 1 and panel.marks[PAIRED, pivot + stop - 2])
        for j in range(start, stop):
            column, write = vector_at(panel, side, PIVOTS + pivot + j) + first, at + j * rows
            clear(out, write, count)
            out[write + j] = 1
            scale(work, column + count, out, write + count, rows - count, 0 * work[column + j] - 1.0, False)
            later, weights = (out, at + stop * rows + stop, rows), (work, column + stop, 1)
            subtract_columns(later, rows - stop, count - stop, weights, out, write + stop)
        g, write = vector_at(panel, side, PIVOTS + pivot + start) + first + start, at + start * rows
        if stop - start == 1:
            scale(out, write + start, out, write + start, rows - start, 1.0 * work[g], False)
        else:
            h = g + panel.stride
            for i in range(write + start, write + rows):
                left, right = out[i], out[i + rows]
                out[i], out[i + rows] = left * work[g] + right * work[g + 1], left * work[h] + right * work[h + 1]
        stop = start


@routine
def record_pivots(panel: Panel, first: int, pivots: int, rows: int, steps: PivotSteps) -> int:
    """Add steps for the panel's pivots, which write the front's rows first:rows. 0 if there is no room."""
    table, lists, values, order, signs, counts = steps
    listed, taken, done, share = counts[LISTED], counts[TAKEN], 0, (len(values) - SPARE_VALUES) // len(lists)
    needed = pivots * (rows - first) - max(pivots - TALLEST_STEP, 0) ** 2 // 2
    if listed + rows - first > lists.shape[1] or counts[STORED] + needed > share:
        return 0
    for side in range(len(lists)):
        for i in range(first, rows):
            lists[side, listed + i - first] = panel.labels[side, i]
        for i in range(pivots):
            order[side, taken + i], signs[taken + i] = panel.labels[side, first + i], panel.marks[SIGN, i]
    while done < pivots:
        width, height, side = rows - first - done, step_height(rows - first - done), 0
        height = pivots - done if pivots - done <= height + height // 4 else height
        height += panel.marks[PAIRED, done + height - 1]
        while side < len(lists):
            invert_columns(panel, side, done, height, first + done, width, values, side * share + counts[STORED])
            inverse = values, side * share + counts[STORED], width
            stable = _stable_height(panel, side, done, height, first + done, inverse)
            side, height = side + 1 if stable == height else 0, stable
        set_step(table, counts[STEPS], counts[STORED], taken + done, height, listed + done, width, SCATTER | REPLACE)
        counts[STEPS], counts[STORED], done = counts[STEPS] + 1, counts[STORED] + height * width, done + height
    counts[LISTED], counts[TAKEN] = listed + rows - first, taken + pivots
    return 1


@kernel
def _stable_height(panel: Panel, side: int, pivot: int, height: int, first: int, inverse: Matrix) -> int:
    """How many pivots one step can take. A step of one is plain substitution, which is backward stable.

    The threshold test bounds only L. Where a pivot is tiny beside its row of U, the inverse adds a huge multiple of
    that row to earlier ones, and its rounding errors stay after the multiple has cancelled.
    """
    (values, at, rows), largest_pivot, i = inverse, 0.0, 0
    while i < height:
        size, own, reach, line = 1 + panel.marks[PAIRED, pivot + i], 0.0, 0.0, 0.0
        for row in range(i, i + size):
            below = vector_at(panel, side, PIVOTS + pivot + row) + first + i + size
            line += squares(panel.work, below, rows - i - size)
            for j in range(i + size):
                entry = values[np.uint64(at + j * rows + row)]
                magnitude = abs(entry.real) + abs(entry.imag)
                own, reach = max(own, magnitude * (j >= i)), max(reach, magnitude * (j < i))
        if min(largest_pivot, 1.0) * reach * np.sqrt(line) > _GROWTH:
            break
        largest_pivot, i = max(largest_pivot, 1 / (own * own)), i + size
    return i


@kernel
def solves_of(worker: int, steps: PivotSteps, delayed: Array, rows: int) -> Solves:
    """`delayed` holds, by side, the labels that follow the pivots'. Those after them keep their places."""
    table, lists, values, order, signs, counts = steps
    sides, listed, stored, taken = len(lists), counts[LISTED], counts[STORED], counts[TAKEN]
    places, slots = take_matrix(worker, np.int32, sides, rows), take(worker, np.int32, sides * listed)
    for side in range(sides):
        for i in range(rows):
            label = order[side, i] if i < taken else delayed[side, i - taken] if i < taken + delayed.shape[1] else i
            places[side, label] = i
        for k in range(listed):
            slots[side * listed + k] = places[side, np.uint64(lists[side, k])]
    for step in range(counts[STEPS] * (sides - 1)):
        for k in range(6):
            table[counts[STEPS] + step, k] = table[step, k]
    copy(values, (len(values) - SPARE_VALUES) // sides, values, stored, stored * (sides - 1))
    used, firsts = values[: sides * stored + SPARE_VALUES], (counts[STEPS], listed, stored)
    return Solves(table[: sides * counts[STEPS]], slots, used, firsts, places, rows, signs[:taken])


@routine
def describe_triangles(worker: int, solves: Solves, kind: int, programs: Array) -> int:
    """Fill in the front's programs for L⁻¹ and U⁻¹, on all its rows."""
    (steps, listed, stored), rows = solves.firsts, solves.places.shape[1]
    exits = take_matrix(worker, np.int32, rows, 2)
    for i in range(rows):
        exits[i, 0] = exits[i, 1] = i
    for side in range(len(solves.places)):
        table, slots = (
            (solves.table[steps:], solves.slots[listed:]) if side else (solves.table[:steps], solves.slots[:listed])
        )
        values = solves.values[stored : len(solves.values) - SPARE_VALUES] if side else solves.values[:stored]
        moved = False
        for i in range(rows):
            moved |= solves.places[side, i] != i
        ports = _ports(worker, solves.places[side]) if moved else exits, exits
        set_program(programs[1 + side], (rows, rows), solves.span, table, slots, values, ports)
    turn_upper(programs, kind)
    return 0


@kernel
def turn_upper(programs: Array, kind: int) -> None:
    """Make the third of a front's programs from that of its last side."""
    upper = programs[2]
    copy_record(programs[sides_of(kind)], upper)
    upper.rows, upper.columns, upper.entries, upper.exits = upper.columns, upper.rows, upper.exits, upper.entries
    upper.entry_count, upper.exit_count = upper.exit_count, upper.entry_count
    upper.toggle ^= SCATTER + CONJUGATE * (kind >= HERMITIAN)


@routine
def describe_inverse(worker: int, solves: Solves, kind: int, programs: Array) -> int:
    """Fill in the front's program for U⁻¹ S L⁻¹, on the pivots' rows. Where a definite matrix has negative pivots,
    the inertia correction has their rows of L⁻¹."""
    (steps, listed, stored), (sides, rows), size, values = (
        solves.firsts,
        solves.places.shape,
        len(solves.signs),
        solves.values,
    )
    table, negative = take_matrix(worker, np.int64, len(solves.table) + steps + rows, 6), take(worker, np.int32, size)
    count, flipped, spare, last = steps, 0, len(values) - SPARE_VALUES, sides - 1
    values[spare], values[spare + 1] = -1, 0
    for step in range(steps):
        for k in range(6):
            table[step, k] = solves.table[step, k]
    for slot in range(rows):  # the rows that only sketch the boundary are cleared
        if slot >= size or solves.signs[slot] < 0:
            set_step(table, count, spare + (slot >= size), slot, 1, slot, 1, REPLACE | CONTIGUOUS)
            count += 1
        if slot < size and solves.signs[slot] < 0:
            negative[flipped], flipped = slot, flipped + 1
    for step in range(len(solves.table) - 1, last * steps - 1, -1):
        row = solves.table[step]
        other = row[OTHER] + last * listed * (row[FLAGS] & CONTIGUOUS == 0)
        flags = row[FLAGS] ^ (SCATTER + CONJUGATE * (kind >= HERMITIAN))
        set_step(table, count, row[VALUES] + last * stored, row[OWN], row[HEIGHT], other, row[WIDTH], flags)
        count += 1
    entries = _ports(worker, solves.places[0, :size])
    ports = entries, _ports(worker, solves.places[1, :size]) if last else entries
    set_program(programs[0], (size, size), solves.span, table[:count], solves.slots, values, ports)
    if kind != DEFINITE or flipped == 0:
        return 0
    ports = entries, _ports(worker, negative[:flipped])
    set_program(programs[3], (flipped, size), solves.span, table[:steps], solves.slots, values, ports)
    return 0


@kernel
def _ports(worker: int, slots: Array) -> Array:
    ports = take_matrix(worker, np.int32, len(slots), 2)
    for i in range(len(slots)):
        ports[i, 0], ports[i, 1] = i, slots[i]
    return ports
