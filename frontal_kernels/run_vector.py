"""The loop that runs tables of steps on one vector."""

from typing import Any

import numpy as np

from .arena import take
from .jit import kernel
from .native import routine
from .simd import (
    add,
    add_total,
    broadcast,
    conjugate_if,
    lanes,
    load,
    load_first,
    multiply_add,
    store,
    store_first,
    zeros,
)
from .tables import (
    CONJUGATE,
    CONTIGUOUS,
    FLAGS,
    HEIGHT,
    NEGATE,
    OTHER,
    OVERWRITE,
    OWN,
    REPLACE,
    SCATTER,
    VALUES,
    WIDTH,
    row_of,
    wiring_of,
)

Array = np.ndarray
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


@routine
def run_on_vector(
    worker: int, program: Any, mode: int, values: Array, x: Array, reads: Array, y: Array, writes: Array, column: int
) -> int:
    """`programs.multiply` for one column."""
    (table, slots, entries, exits, toggle), side, loaded = wiring_of(program, mode), program.longest + 127 & -64, False
    space = take(worker, x, 2 * side + program.span)
    work = space[2 * side :]
    for slot in range(len(work)):
        work[slot] = 0
    for port in range(len(entries)):
        value = x[_unsigned(row_of(reads, entries[port, 0])), _unsigned(column)]
        work[_unsigned(entries[port, 1])] += value
        loaded |= value != 0
    for row in range((program.columns if mode & SCATTER else program.rows) if mode & OVERWRITE else 0):
        y[_unsigned(row_of(writes, row)), _unsigned(column)] = 0
    if loaded:
        _take_steps(table, slots, toggle, values, space, side)
        for port in range(len(exits)):
            value = work[_unsigned(exits[port, 1])]
            y[_unsigned(row_of(writes, exits[port, 0])), _unsigned(column)] += -value if mode & NEGATE else value
    return 0


@kernel
def _take_steps(table: Array, slots: Array, toggle: int, values: Array, space: Array, side: int) -> None:
    """With the flags in `toggle` flipped. Registers run along the rows of a block."""
    packed, own_values, work, size = space[:side], space[side : 2 * side], space[2 * side :], lanes(space)
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        at, own, height = table[step, VALUES], table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        conjugate, whole = flags & CONJUGATE != 0, max(width - 1, 0) // size * size
        if flags & SCATTER:
            for i in range(height):
                own_values[_unsigned(i)] = work[_unsigned(own + i)]
            for j in range(0, width, size):
                store(packed, j, zeros(work))
            for i in range(0, height - 3, 4):  # four rows at once, because the stores are the slow part
                f0, f1 = (
                    conjugate_if(broadcast(work, own_values, i), conjugate),
                    conjugate_if(broadcast(work, own_values, i + 1), conjugate),
                )
                f2, f3 = (
                    conjugate_if(broadcast(work, own_values, i + 2), conjugate),
                    conjugate_if(broadcast(work, own_values, i + 3), conjugate),
                )
                for j in range(0, whole, size):
                    total = multiply_add(load(work, packed, j), load(work, values, at + j), f0)
                    total = multiply_add(total, load(work, values, at + width + j), f1)
                    total = multiply_add(total, load(work, values, at + 2 * width + j), f2)
                    store(packed, j, multiply_add(total, load(work, values, at + 3 * width + j), f3))
                total = load(work, packed, whole)
                for _ in range(4):
                    total = multiply_add(total, load_first(work, values, at + whole, width - whole), f0)
                    at, f0, f1, f2 = at + width, f1, f2, f3
                store(packed, whole, total)
            for i in range(height & -4, height):
                factor = conjugate_if(broadcast(work, own_values, i), conjugate)
                for j in range(0, width, size):
                    store(
                        packed,
                        j,
                        multiply_add(load(work, packed, j), load_first(work, values, at + j, width - j), factor),
                    )
                at += width
            for j in range(0, width * conjugate, size):  # conj(D) x = conj(D conj(x))
                store(packed, j, conjugate_if(load(work, packed, j), True))
        elif flags & CONTIGUOUS:
            for j in range(0, width, size):
                store(packed, j, load_first(work, work, other + j, width - j))
        else:
            store(packed, whole, zeros(work))
            for j in range(width):
                packed[_unsigned(j)] = work[_unsigned(slots[_unsigned(other + j)])]
        if flags & REPLACE:
            for i in range(0, height, size):
                store_first(work, own + i, zeros(work), height - i)
        if not flags & SCATTER:
            for j in range(0, width * conjugate, size):
                store(packed, j, conjugate_if(load(work, packed, j), True))
            for i in range(0, height, 4):  # four rows at once, so that no sum waits for itself
                rows, t0 = min(height - i, 4), zeros(work)
                r1, r2, r3, t1, t2, t3 = (
                    at + width * (rows > 1),
                    at + 2 * width * (rows > 2),
                    at + 3 * width * (rows > 3),
                    t0,
                    t0,
                    t0,
                )
                for j in range(0, whole, size):
                    given = load(work, packed, j)
                    t0, t1 = (
                        multiply_add(t0, load(work, values, at + j), given),
                        multiply_add(t1, load(work, values, r1 + j), given),
                    )
                    t2, t3 = (
                        multiply_add(t2, load(work, values, r2 + j), given),
                        multiply_add(t3, load(work, values, r3 + j), given),
                    )
                for k in range(own + i, own + i + rows):
                    t0 = multiply_add(
                        t0, load_first(work, values, at + whole, width - whole), load(work, packed, whole)
                    )
                    add_total(work, k, conjugate_if(t0, conjugate))
                    at, t0, t1, t2 = at + width, t1, t2, t3
        elif flags & CONTIGUOUS:
            for j in range(0, width, size):
                total = add(load_first(work, work, other + j, width - j), load(work, packed, j))
                store_first(work, other + j, total, width - j)
        else:
            for j in range(width):
                work[_unsigned(slots[_unsigned(other + j)])] += packed[_unsigned(j)]
