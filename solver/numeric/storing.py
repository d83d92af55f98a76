"""Keeping a front for good: its programs in one block of memory, in 16 bits where those suffice, and its slots."""

from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, record_at, start_of
from frontal_kernels.arena import take, take_matrix
from frontal_kernels.halves import PADDING, halve
from frontal_kernels.heap import allocate, free
from frontal_kernels.jit import kernel
from frontal_kernels.native import c_call, routine
from frontal_kernels.pages import LASTING
from frontal_kernels.programs import copy_record, every_row, multiply
from frontal_kernels.simd import HAS_HALVES
from frontal_kernels.tables import OVERWRITE, PROGRAM, SCATTER

from ..factors.substitution import NODE, WIRING
from .kernels.panel import DEFINITE, sides_of
from .kernels.rectangles import BLOCK
from .kernels.sketching import random_normal
from .record import FRONT, programs_of, signs_of

Array = np.ndarray
_TABLE = PROGRAM.fields["table"][1]  # type: ignore[index]
_OLD, _BYTES, _NEW, _HALVED = range(4)  # of an array that is moved


@routine
def store(worker: int, address: int, wide: Array) -> int:
    """It is not rounded if that would harm it. In a definite matrix it changes the energy only by its square."""
    front, copies, negatives = record_at(FRONT, address), take(worker, PROGRAM, 4), 0
    programs, is_block = programs_of(front), programs_of(front)[0].rows > 0
    for sign in signs_of(front)[: 0 if is_block else front.inherited + front.stop - front.start]:
        negatives += sign < 0
    slots = _wire(front, 0, is_block, negatives)
    rounded = HAS_HALVES and front.rounded != 0 and negatives + programs[3].rows == 0
    while not _copied(worker, front, copies, rounded, 4 * slots) or (
        rounded and front.kind != DEFINITE and not _error(worker, programs, copies, front.kind, wide) <= front.tol
    ):
        front.memory, rounded = free(front.memory), False
    for k in range(4):
        copy_record(copies[k], programs[k])
    front.pool = free(front.pool) if rounded else front.pool
    return _wire(front, front.memory, is_block, negatives)


@kernel
def _copied(worker: int, front: Any, copies: Array, rounded: bool, first: int) -> bool:
    """Into new memory, from the byte `first` on. False if a number is out of range. What lies in the pool stays."""
    wiring = record_at(WIRING, front.wiring)
    moves, count, at, fits = take_matrix(worker, np.int64, 20, 4), 0, first + 63 & -64, True
    front.nbytes = 4 * (wiring.count + wiring.negatives)
    for k in range(4):
        program = copies[k]
        copy_record(programs_of(front)[k], program)
        fields, itemsize = _fields(program), program.parts * program.part_bytes
        sizes = (
            48 * program.steps,
            4 * program.listed,
            8 * program.entry_count,
            8 * program.exit_count,
            itemsize * program.numbers,
        )
        for j in range(5 * (program.opaque == 0 and program.rows + program.columns > 0)):
            move, old = 0, fields[2 * j]
            while move < count and not (moves[move, _OLD] == old and moves[move, _BYTES] == sizes[j]):
                move += 1
            if move == count:
                stays = j == 4 and not rounded and front.pool != 0 and (copies[0].rows == 0 or k % 3 == 0)
                nbytes = sizes[j] // 2 + 2 * PADDING * program.parts if j == 4 and rounded else sizes[j]
                moves[move, _OLD], moves[move, _BYTES], moves[move, _HALVED] = old, sizes[j], j == 4 and rounded
                moves[move, _NEW], count, front.nbytes = -1 if stays else at, count + 1, front.nbytes + nbytes
                at += 0 if stays else nbytes + 63 & -64
            fields[2 * j] = move
    front.memory = allocate(at + 64, LASTING)
    for move in moves[:count]:
        move[_NEW] = move[_OLD] if move[_NEW] < 0 else front.memory + move[_NEW]
        if move[_HALVED]:
            source = array_at(np.float32, move[_OLD], (move[_BYTES] // 4,))
            fits &= halve(worker, source, array_at(np.uint16, move[_NEW], (len(source) + PADDING,)))
        elif move[_NEW] != move[_OLD]:
            c_call("memcpy", move[_NEW], move[_OLD], move[_BYTES])
    for program in copies:
        if program.opaque == 0 and program.rows + program.columns > 0:
            for j in range(5):
                _fields(program)[2 * j] = moves[_fields(program)[2 * j], _NEW]
            if rounded:
                c_call("memset", program.values + 2 * program.parts * program.numbers, 0, 2 * program.parts * PADDING)
                program.numbers, program.part_bytes = program.numbers + PADDING, 2
    return fits


@kernel
def _fields(program: Any) -> Array:
    """The addresses of the table, the slots, the entries, the exits and the values, each before its length."""
    return array_at(np.int64, start_of(program) + _TABLE, (10,))


@kernel
def _error(worker: int, exact: Array, rounded: Array, kind: int, wide: Array) -> float:
    """In what a random load passes up, beside that load; for A and for Aᵀ."""
    size, rows, worst, every = exact[1].columns, exact[1].rows, 0.0, every_row()
    load, passed = take_matrix(worker, wide, size, 1), take_matrix(worker, wide, 2 * rows, 1)
    for side in range(sides_of(kind) * (rows > 0)):
        for turn in range(2):
            programs, mode, total = rounded if turn else exact, OVERWRITE | SCATTER * side, 0.0
            for i in range(size):
                load[i, 0] = random_normal(i)
            if programs[0].rows:
                multiply(worker, programs[0], mode, load, every, load, every)
            multiply(worker, programs[1 + side], mode, load, every, passed[turn * rows :], every)
        for i in range(rows):
            gap = passed[i, 0] - passed[rows + i, 0]
            total += gap.real**2 + gap.imag**2
        worst = worst if total / rows <= worst else total / rows
    return float(np.sqrt(worst))


@kernel
def _wire(front: Any, address: int, is_block: bool, negatives: int) -> int:
    """Write the lists of slots there, and fill in the substitution's records. With no `address`, only count.

    A node's work vector holds its own rows, its boundary's, and then those that its children delayed.
    """
    node, wiring, s, b = (
        record_at(NODE, front.node),
        record_at(WIRING, front.wiring),
        front.stop - front.start,
        front.boundary_rows,
    )
    span, listed = s + b + front.inherited, array_at(np.int32, address, (0,))
    count, inherited, child = b if is_block else span, s + b, front.child
    for i in range(count * (address != 0)):
        listed[i] = s + i if is_block else i - front.inherited + span * (i < front.inherited)
    wiring.is_block, wiring.stop, wiring.rows, wiring.count = is_block, s * is_block, address, count
    node.span, node.count = span, b + record_at(BLOCK, front.update).delayed
    node.passed, wiring.negative, wiring.negatives = address + 4 * (count - node.count), address + 4 * count, negatives
    for i in range((span - b) * (negatives > 0)):
        if signs_of(front)[i] < 0:
            if address:
                listed[count] = listed[i]
            count += 1
    while child:
        below = record_at(FRONT, child)
        update, child = record_at(BLOCK, below.update), below.sibling
        record_at(NODE, below.node).received = address + 4 * count if update.delayed else update.places
        for i in range((update.delayed + below.boundary_rows) * (update.delayed > 0)):
            if address:
                listed[count] = (
                    inherited + i if i < update.delayed else array_at(np.int32, update.places, (0,))[i - update.delayed]
                )
            count += 1
        inherited += update.delayed
    return count
