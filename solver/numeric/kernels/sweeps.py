"""Turning a panel's pivots into the steps of a triangular solve."""

from typing import NamedTuple

import numpy as np

from frontal_h import Steps
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import clear, scale, subtract_columns

from .lines import PAIRED, PIVOTS, SIGN, Panel, vector_at

# The columns of a ledger's table, and of its counts.
_OWN, _HEIGHT, _WIDTH, _LIST = range(4)
STEPS, LISTED, STORED, TAKEN = range(4)
TALLEST_STEP = 41
_WORTH_KEEPING = 2**24  # bytes, from which a copy costs more than the unused room


class Ledger(NamedTuple):
    """The steps so far, with a row for each side in the arrays that differ by side."""

    table: np.ndarray  # (steps, 4)
    lists: np.ndarray  # (sides, ...) the labels of the rows that the steps write
    values: np.ndarray  # (sides, ...)
    order: np.ndarray  # (sides, rows) the labels of the pivots
    signs: np.ndarray  # (rows,)
    counts: np.ndarray


def new_ledger(rows: int, sides: int, listed: int, stored: int, dtype: np.dtype) -> Ledger:
    lists, order = np.empty((sides, listed), np.int32), np.empty((sides, rows), np.int32)
    table, values = np.empty((rows, 4), np.int64), np.empty((sides, stored), dtype)
    return Ledger(table, lists, values, order, np.ones(rows, np.int8), np.zeros(4, np.int64))


def with_longer_lists(ledger: Ledger) -> Ledger:
    return Ledger(ledger.table, np.hstack([ledger.lists] * 2), *ledger[2:])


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


@kernel
def record(panel: Panel, first: int, pivots: int, rows: int, ledger: Ledger) -> bool:
    """Add steps for the panel's pivots, which write the front's rows first:rows. False if there is no room."""
    table, lists, values, order, signs, counts = ledger
    listed, taken, done = counts[LISTED], counts[TAKEN], 0
    if listed + rows - first > lists.shape[1] or counts[STORED] + pivots * (rows - first) > values.shape[1]:
        return False
    for side in range(len(lists)):
        for i in range(first, rows):
            lists[side, listed + i - first] = panel.labels[side, i]
        for i in range(pivots):
            order[side, taken + i], signs[taken + i] = panel.labels[side, first + i], panel.marks[SIGN, i]
    while done < pivots:
        width, step = rows - first - done, counts[STEPS]
        height = step_height(width)
        height = pivots - done if pivots - done <= height + height // 4 else height
        height += panel.marks[PAIRED, done + height - 1]
        for side in range(len(lists)):
            invert_columns(panel, side, done, height, first + done, width, values[side], counts[STORED])
        table[step, _OWN], table[step, _HEIGHT] = taken + done, height
        table[step, _WIDTH], table[step, _LIST] = width, listed + done
        counts[STEPS], counts[STORED], done = step + 1, counts[STORED] + height * width, done + height
    counts[LISTED], counts[TAKEN] = listed + rows - first, taken + pivots
    return True


def forward_steps(ledger: Ledger, side: int, places: np.ndarray) -> Steps:
    """x ← L⁻¹ x or U⁻ᵀ x, with label i in the slot `places[i]`."""
    counts, table = ledger.counts, ledger.table[: ledger.counts[STEPS]]
    slots, values = places.astype(np.int32)[ledger.lists[side, : counts[LISTED]]], ledger.values[side, : counts[STORED]]
    if len(values) < 0.9 * ledger.values.shape[1] or values.nbytes < _WORTH_KEEPING:
        values = values.copy()
    shapes = table[:, _OWN], table[:, _HEIGHT], table[:, _WIDTH]
    return Steps.of(values, *shapes, slots=slots, first=table[:, _LIST], scatter=True, replace=True)
