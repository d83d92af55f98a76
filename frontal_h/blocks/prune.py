"""Dropping the steps and slots that no input reaches or no output needs. Each function takes a `BlockProgram`."""

import math
from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.halves import PADDING, are_halves, widened
from frontal_kernels.jit import kernel
from frontal_kernels.programs import Programs, every_row
from frontal_kernels.tables import (
    CONTIGUOUS,
    FLAGS,
    HEIGHT,
    OTHER,
    OWN,
    REPLACE,
    SCATTER,
    VALUES,
    WIDTH,
    row_of,
    wiring_of,
)
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from .indices import fetched, place_of, tasks_for
from .steps import Steps

Array = np.ndarray
_UNMOVED = np.zeros(0, np.int32)


def placed(program: Any, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The table, entries and exits, with rows and columns moved or dropped. The table needs no toggle."""
    described = Programs([program])
    with working() as worker:
        table, entries, exits, _ = _placed(worker, described.table, rows.astype(np.int32), columns.astype(np.int32))
        return fetched(table, np.int64, 6), fetched(entries, np.int32, 2), fetched(exits, np.int32, 2)


def nonzero_rows(program: Any) -> Array:
    described = Programs([program])
    with working() as worker:
        return fetched(_placed(worker, described.table, _UNMOVED, _UNMOVED)[3], np.int32)


def compacted(program: Any) -> tuple[Steps, Array, Array, int]:
    """The steps, entries, exits and span of a copy that knows only the slots in use, numbered in order."""
    described, old = Programs([program]), program.steps.values
    with working() as worker:
        table, slots, entries, exits, span, count, sources = _compacted(worker, described.table)
        values = np.empty((count + PADDING * are_halves(old), *old.shape[1:]), old.dtype)
        values[count:], word = 0, f"u{min(old.itemsize * math.prod(old.shape[1:]), 8)}"
        numbers = (np.ascontiguousarray(each).reshape(-1).view(word) for each in (old, values))
        _copy_kept(worker, sources, max(old.itemsize // 8, 1), *numbers)
        steps = Steps(fetched(table, np.int64, 6), fetched(slots, np.int32), widened(values))
        return steps, fetched(entries, np.int32, 2), fetched(exits, np.int32, 2), span


@kernel
def _placed(worker: int, programs: Array, rows: Array, columns: Array) -> tuple:
    table, entries, exits, kept = _in_use(worker, programs[0], rows, columns)
    reached, count = take(worker, np.int32, len(exits)), 0
    for port in range(len(exits)):
        reached[count], count = exits[port, 0], count + kept[exits[port, 1]]
    return place_of(table), place_of(entries), place_of(exits), place_of(reached[:count])


@kernel
def _in_use(worker: int, program: Any, rows: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
    """The steps on a path from the entries to the exits, those two once moved, and a mask of the slots on a path."""
    old, slots, entries, exits, toggle = wiring_of(program, 0)
    (entries, reached), (exits, needed) = (
        _moved(worker, entries, columns, program.span),
        _moved(worker, exits, rows, program.span),
    )
    table, used, count = take_matrix(worker, np.int64, len(old), 6), take_filled(worker, np.uint8, len(old), 1), 0
    for backward in (False, True):
        _spread(old, slots, backward != (toggle & SCATTER != 0), needed if backward else reached, used)
    for turn in range(len(old)):
        step = len(old) - 1 - turn if toggle & SCATTER else turn
        for field in range(6):
            table[count, field] = old[step, field]
        table[count, FLAGS] ^= toggle
        count += used[step]
    for slot in range(len(reached)):
        reached[slot] &= needed[slot]
    return table[:count], entries, exits, reached


@kernel
def _moved(worker: int, ports: Array, places: Array, span: int) -> tuple[Array, Array]:
    """And a mask of their slots."""
    moved, marked, count = take_matrix(worker, np.int32, len(ports), 2), take_filled(worker, np.uint8, span, 0), 0
    for port in range(len(ports)):
        row, slot = row_of(places, ports[port, 0]), ports[port, 1]
        if row >= 0:
            moved[count, 0], moved[count, 1], marked[slot], count = row, slot, 1, count + 1
    return moved[:count], marked


@kernel
def _spread(table: Array, slots: Array, backward: bool, marked: Array, used: Array) -> None:
    for turn in range(len(table)):
        step = len(table) - 1 - turn if backward else turn
        if not used[step]:
            continue
        own, other, flags = table[step, OWN], table[step, OTHER], table[step, FLAGS]
        height, width, on_own, on_other = table[step, HEIGHT], table[step, WIDTH], False, False
        for i in range(own, own + height):
            on_own |= marked[np.uint64(i)] != 0
        if (flags & SCATTER != 0) != backward:  # from the own slots to the others
            used[step] = on_own
            for j in range(other, other + width * on_own):
                marked[np.uint64(j if flags & CONTIGUOUS else slots[np.uint64(j)])] = 1
            continue
        for j in range(other, other + width):
            if marked[np.uint64(j if flags & CONTIGUOUS else slots[np.uint64(j)])]:
                on_other = True
                break
        for i in range(own, own + height * on_other):
            marked[np.uint64(i)] = 1
        used[step] = on_other or (on_own and flags & REPLACE != 0)


@kernel
def _compacted(worker: int, programs: Array) -> tuple:
    """Ends with the count of numbers, and the addresses from which `_copy_kept` learns where they come from."""
    old, entries, exits, kept = _in_use(worker, programs[0], every_row(), every_row())
    lists, before, room = wiring_of(programs[0], 0)[1], take_filled(worker, np.int32, len(kept) + 1, 0), 0
    for slot in range(len(kept)):
        before[slot + 1] = before[slot] + kept[slot]
    for step in range(len(old)):
        room += old[step, WIDTH]
    table, slots, chosen = (
        take_matrix(worker, np.int64, len(old), 6),
        take(worker, np.int32, room),
        take(worker, np.int32, room),
    )
    steps = listed = numbers = 0
    for step in range(len(old)):
        own, other, flags, new = old[step, OWN], old[step, OTHER], old[step, FLAGS], table[steps]
        new[VALUES], new[OWN], new[HEIGHT] = numbers, before[own], before[own + old[step, HEIGHT]] - before[own]
        new[OTHER], new[FLAGS] = listed, flags & ~CONTIGUOUS
        for j in range(old[step, WIDTH]):
            place = np.uint64(other + j if flags & CONTIGUOUS else lists[np.uint64(other + j)])
            slots[listed], chosen[listed], listed = before[place], j, listed + kept[place]
        new[WIDTH] = listed - new[OTHER]
        for field in range(6):
            old[steps, field] = old[step, field]
        numbers += new[HEIGHT] * new[WIDTH]
        steps += new[HEIGHT] > 0 and (new[WIDTH] > 0 or flags & REPLACE != 0)
    ports = place_of(_renumbered(entries, kept, before)), place_of(_renumbered(exits, kept, before))
    sources = steps, start_of(old), start_of(table), start_of(kept), start_of(chosen)
    return place_of(table[:steps]), place_of(slots[:listed]), ports[0], ports[1], np.int64(before[-1]), numbers, sources


@kernel
def _renumbered(ports: Array, kept: Array, before: Array) -> Array:
    count = 0
    for port in range(len(ports)):
        slot = ports[port, 1]
        ports[count, 0], ports[count, 1], count = ports[port, 0], before[slot], count + kept[slot]
    return ports[:count]


@kernel
def _copy_kept(worker: int, sources: tuple, words: int, values: Array, out: Array) -> None:
    """A number takes `words` entries of the arrays."""
    tasks = tasks_for(sources[0], len(out))
    in_parallel(worker, bound(_copy_steps, (tasks, sources, words, values, out)), tasks)


@kernel
def _copy_steps(_: int, task: int, tasks: int, sources: tuple, words: int, values: Array, out: Array) -> None:
    old, new = array_at(np.int64, sources[1], (sources[0], 6)), array_at(np.int64, sources[2], (sources[0], 6))
    kept, chosen = array_at(np.uint8, sources[3], (0,)), array_at(np.int32, sources[4], (0,))
    first, stop = piece(task, tasks, len(old))
    for step in range(first, stop):
        write, listed, width = new[step, VALUES] * words, new[step, OTHER], new[step, WIDTH]
        for i in range(old[step, HEIGHT]):
            if kept[np.uint64(old[step, OWN] + i)]:
                read = (old[step, VALUES] + i * old[step, WIDTH]) * words
                for word in range(words):
                    for j in range(width):
                        column = chosen[np.uint64(listed + j)]
                        out[np.uint64(write + j * words + word)] = values[np.uint64(read + column * words + word)]
                write += width * words
