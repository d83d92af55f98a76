"""The loop that runs tables of steps on one vector."""

from typing import Any

import numpy as np

from .addresses import array_at, bytes_of_one, start_of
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
    number_at,
    prefetch,
    store,
    store_first,
    zero_unless,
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
from .vectors import Matrix

Array = np.ndarray
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one
_AHEAD = 3072  # bytes of values that are asked for before their turn; the processor does not foresee a backward sweep


@routine
def run_on_vector(
    worker: int, program: Any, mode: int, values: Array, x: Array, reads: Array, y: Array, writes: Array, column: int
) -> int:
    """`programs.multiply` for one column."""
    (table, slots, entries, exits, toggle), side, loaded = wiring_of(program, mode), program.longest + 127 & -64, False
    space = take(worker, x, side + program.span)
    work = space[side:]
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
    packed, work, size, before = space[:side], space[side:], lanes(space), 0
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        at, own, height = table[step, VALUES], table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        conjugate, descends, before = flags & CONJUGATE != 0, at < before, at
        if height == 1 and width <= 2 * size and not flags & CONTIGUOUS:
            prefetch(values, at + _lead(values, descends))
            _take_short_row(values, at, work, own, array_at(slots, start_of(slots) + 4 * other, (width,)), flags)
        elif flags & SCATTER:
            _sum_rows((values, at, width), height, descends, work[own:], conjugate, packed)
            _clear_if_replaced(work, own, height, flags)
            if flags & CONTIGUOUS:
                for j in range(0, width, size):
                    total = add(load_first(work, work, other + j, width - j), load(work, packed, j))
                    store_first(work, other + j, total, width - j)
            else:
                for j in range(width):
                    work[_unsigned(slots[_unsigned(other + j)])] += packed[_unsigned(j)]
        else:
            if flags & CONTIGUOUS:
                for j in range(0, width, size):
                    store(packed, j, load_first(work, work, other + j, width - j))
            else:
                store(packed, max(width - 1, 0) // size * size, zeros(work))
                for j in range(width):
                    packed[_unsigned(j)] = work[_unsigned(slots[_unsigned(other + j)])]
            _clear_if_replaced(work, own, height, flags)
            _add_row_products((values, at, width), height, descends, packed, conjugate, work[own:])


@kernel
def _lead(values: Array, descends: bool) -> int:
    return (-_AHEAD if descends else _AHEAD) // bytes_of_one(values)


@kernel
def _clear_if_replaced(work: Array, own: int, height: int, flags: int) -> None:
    for i in range(0, height * (flags & REPLACE != 0), lanes(work)):
        store_first(work, own + i, zeros(work), height - i)


@kernel
def _take_short_row(values: Array, at: int, work: Array, own: int, others: Array, flags: int) -> None:
    """Most steps of a subdomain are such, and registers would only wait for their own stores."""
    given, conjugate = work[_unsigned(own)], flags & CONJUGATE != 0
    total = work.dtype.type(0) if flags & REPLACE else given
    if flags & SCATTER:
        work[_unsigned(own)] = total
        for j in range(len(others)):
            entry = number_at(work, values, at + j)
            work[_unsigned(others[j])] += (np.conj(entry) if conjugate else entry) * given
    else:
        for j in range(len(others)):
            entry = number_at(work, values, at + j)
            total += (np.conj(entry) if conjugate else entry) * work[_unsigned(others[j])]
        work[_unsigned(own)] = total


@kernel
def _four_rows(block: Matrix, height: int, descends: bool, turn: int) -> tuple[int, int, int, int, int]:
    """The first of them, and where each begins. Those beyond the block repeat its last."""
    (_, first, width), i = block, (height - 1 & -4) - turn if descends else turn
    at, last = first + i * width, first + (height - 1) * width
    return i, at, min(at + width, last), min(at + 2 * width, last), min(at + 3 * width, last)


@kernel
def _ask_ahead(values: Array, at: int, work: Array) -> None:
    for k in range(0, 4 * lanes(work), 64 // bytes_of_one(values)):
        prefetch(values, at + k)


@kernel
def _sum_rows(block: Matrix, height: int, descends: bool, weights: Array, conjugate: bool, sums: Array) -> None:
    """sums = Dᵀ weights, four rows at once, because the stores are the slow part."""
    (values, _, width), size, zero = block, lanes(sums), zeros(sums)
    whole, lead = max(width - 1, 0) // size * size, _lead(values, descends)
    for turn in range(0, height, 4):
        i, r0, r1, r2, r3 = _four_rows(block, height, descends, turn)
        f0 = conjugate_if(broadcast(sums, weights, i), conjugate)  # conj(D) x = conj(D conj(x))
        f1 = zero_unless(conjugate_if(broadcast(sums, weights, i + 1), conjugate), i + 1 < height)
        f2 = zero_unless(conjugate_if(broadcast(sums, weights, i + 2), conjugate), i + 2 < height)
        f3 = zero_unless(conjugate_if(broadcast(sums, weights, i + 3), conjugate), i + 3 < height)
        for j in range(0, whole, size):
            _ask_ahead(values, r0 + lead + 4 * j, sums)
            total = multiply_add(zero_unless(load(sums, sums, j), turn > 0), f0, load(sums, values, r0 + j))
            total = multiply_add(total, f1, load(sums, values, r1 + j))
            total = multiply_add(total, f2, load(sums, values, r2 + j))
            store(sums, j, multiply_add(total, f3, load(sums, values, r3 + j)))
        _ask_ahead(values, r0 + lead + 4 * whole, sums)
        total, rest = load(sums, sums, whole) if turn else zero, width - whole
        total = multiply_add(total, f0, load_first(sums, values, r0 + whole, rest))
        total = multiply_add(total, f1, load_first(sums, values, r1 + whole, rest))
        total = multiply_add(total, f2, load_first(sums, values, r2 + whole, rest))
        store(sums, whole, multiply_add(total, f3, load_first(sums, values, r3 + whole, rest)))
    for j in range(0, width * (conjugate or height == 0), size):
        store(sums, j, zero_unless(conjugate_if(load(sums, sums, j), True), height > 0))


@kernel
def _add_row_products(block: Matrix, height: int, descends: bool, x: Array, conjugate: bool, totals: Array) -> None:
    """totals += D x, four rows at once, so that no sum waits for itself. x is padded with zeros, and is overwritten."""
    (values, _, width), size, zero = block, lanes(x), zeros(x)
    whole, lead = max(width - 1, 0) // size * size, _lead(values, descends)
    for j in range(0, width * conjugate, size):
        store(x, j, conjugate_if(load(x, x, j), True))
    for turn in range(0, height * (width > 0), 4):
        (i, r0, r1, r2, r3), given, rest = _four_rows(block, height, descends, turn), load(x, x, whole), width - whole
        _ask_ahead(values, r0 + lead + 4 * whole, x)
        t0 = multiply_add(zero, given, load_first(x, values, r0 + whole, rest))
        t1 = multiply_add(zero, given, load_first(x, values, r1 + whole, rest))
        t2 = multiply_add(zero, given, load_first(x, values, r2 + whole, rest))
        t3 = multiply_add(zero, given, load_first(x, values, r3 + whole, rest))
        for j in range(0, whole, size):
            _ask_ahead(values, r0 + lead + 4 * j, x)
            given = load(x, x, j)
            t0, t1 = multiply_add(t0, given, load(x, values, r0 + j)), multiply_add(t1, given, load(x, values, r1 + j))
            t2, t3 = multiply_add(t2, given, load(x, values, r2 + j)), multiply_add(t3, given, load(x, values, r3 + j))
        for k in range(i, min(i + 4, height)):
            add_total(totals, k, conjugate_if(t0, conjugate))
            t0, t1, t2 = t1, t2, t3
