"""A front's own entries of the scaled matrix, in the lines that `symbolic.entry_map` describes."""

from typing import Any, NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.programs import set_program
from frontal_kernels.tables import SCATTER, set_step

from ...symbolic.entry_map import EntryMap, Pattern

Array = np.ndarray


class Arrowheads(NamedTuple):
    size: int  # fully summed rows
    starts: Array
    rows: Array
    values: Array


class ScaledEntries(NamedTuple):
    """The values of the matrix that is factored. The scales are by position."""

    data: Array
    row_scales: Array
    column_scales: Array


@kernel
def gather(
    pattern: Pattern,
    matrix: ScaledEntries,
    diagonal_factor: Any,
    conjugate: bool,
    entries: EntryMap,
    start: int,
    stop: int,
    boundary: Array,
    values: Array,
) -> None:
    """With `conjugate`, a column is the conjugate of its row."""
    size, lines = stop - start, len(entries.starts) - 1
    for line in range(lines):
        own, is_column = start + line % size, line < lines - size
        for k in range(np.uint64(entries.starts[line]), np.uint64(entries.starts[line + 1])):
            place = entries.rows[k]
            other = start + place if place < size else np.int64(boundary[np.uint64(place - size)])
            row, column = np.uint64(other if is_column else own), np.uint64(own if is_column else other)
            value = matrix.data[np.uint64(pattern.indptr[np.uint64(pattern.equations[row])] + entries.offsets[k])]
            value = value * matrix.column_scales[column] * matrix.row_scales[row]
            value = value * diagonal_factor if row == column else value
            values[k] = np.conj(value) if conjugate else value


@kernel
def describe_coupling(worker: int, own: Arrowheads, side: int, boundary: int, program: Any) -> None:
    """A_bs on side 0, and A_sbᵀ on side 1, with a step for each line that reaches the boundary."""
    first, stop = own.starts[side * own.size], own.starts[(side + 1) * own.size]
    table, entries = take_matrix(worker, np.int64, own.size, 6), take_matrix(worker, np.int32, own.size, 2)
    slots, values = take(worker, np.int32, stop - first), take(worker, own.values, stop - first)
    exits, steps, count = take_matrix(worker, np.int32, boundary, 2), 0, 0
    for j in range(own.size):
        before = count
        for k in range(np.uint64(own.starts[side * own.size + j]), np.uint64(own.starts[side * own.size + j + 1])):
            slots[count], values[count] = own.rows[k] - own.size, own.values[k]
            count += own.rows[k] >= own.size
        if count > before:
            set_step(table, steps, before, boundary + steps, 1, before, count - before, SCATTER)
            entries[steps, 0], entries[steps, 1], steps = j, boundary + steps, steps + 1
    for i in range(boundary):
        exits[i, 0] = exits[i, 1] = i
    ports = entries[:steps], exits
    set_program(program, (boundary, own.size), boundary + steps, table[:steps], slots[:count], values[:count], ports)
