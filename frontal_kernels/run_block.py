"""The loop that runs tables of steps on a block of vectors.

All arrays are real, and an entry of a block has 1 or 2 parts. A complex row is run as two real lines, joined as
Re(D) x + i Im(D) x once they are summed, which keeps the shuffles out of the inner loop.

The work vector is up to GROUPS planes, each with one wide register of columns a slot. Bit g of `live[slot]` is clear
where the slot's register in plane g stands for zeros, whatever it holds: test matrices and point sources are mostly
zeros, and this skips their share of the work. The last slots are spare, one for each row of the longest block.
"""

from typing import Any

import numpy as np

from .addresses import array_at, start_of
from .arena import take, take_matrix
from .jit import kernel
from .native import routine
from .simd import (
    HAS_HALVES,
    add,
    any_nonzero,
    broadcast,
    lanes,
    load,
    load_first,
    multiply_add,
    negate_if,
    prefetch,
    store,
    store_first,
    times_i,
    wide_zeros,
    zero_unless,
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
from .vectors import clear

Array = np.ndarray
GROUPS = 4  # more reuse a block while it is in cache; fewer keep the work vector there
_AHEAD, _LINE = 2**16, 64  # bytes: of values that are asked for before their turn, and of a cache line
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


@routine
def run_on_block(worker: int, program: Any, mode: int, x: Array, reads: Array, y: Array, writes: Array) -> int:
    """`programs.multiply` on real views. Returns the number of real multiplications."""
    columns, size, multiplied, longest = x.shape[1], lanes(wide_zeros(x)), 0, program.longest
    live, lists = take(worker, np.uint16, program.span + longest + 1), take_matrix(worker, np.int64, 4, longest + 1)
    work = take(worker, x, (len(live) | 1) * min(GROUPS, (columns + size - 1) // size) * size)
    widened = take(worker, x, 2 * min(program.numbers, longest * longest) * (program.part_bytes != x.itemsize))
    (_, _, entries, exits, _), flat = wiring_of(program, mode), array_at(y, start_of(y), (0,))
    for column in range(0, columns, GROUPS * size):
        count = min(GROUPS * size, columns - column)
        loaded = _enter(entries, x, reads, column, count, work, live)
        for row in range((program.columns if mode & SCATTER else program.rows) if mode & OVERWRITE else 0):
            clear(flat, row_of(writes, row) * columns + column, count)
        if loaded:
            multiplied += _take_steps(program, mode, count, work, widened, live, lists)
            _leave(exits, mode & NEGATE != 0, y, writes, column, count, work, live)
    return multiplied


@kernel
def _planes(size: int, live: Array, count: int) -> tuple[int, int]:
    """How many hold `count` columns, and their stride: odd, so that they use different cache sets."""
    return (count + size - 1) // size, (len(live) | 1) * size


@kernel
def _enter(entries: Array, x: Array, reads: Array, column: int, count: int, work: Array, live: Array) -> bool:
    """False if these columns of x are zero."""
    zero, size = wide_zeros(work), lanes(wide_zeros(work))
    (groups, plane), loaded = _planes(size, live, count), False
    for slot in range(len(live)):
        live[slot] = 0
    for port in range(len(entries)):
        row, slot = row_of(reads, entries[port, 0]) * x.shape[1] + column, entries[port, 1]
        for group in range(groups):
            at, rest = row + group * size, count - group * size
            value = load(zero, x, at) if rest >= size else load_first(zero, x, at, rest)
            if any_nonzero(value):
                before = zero_unless(load(zero, work, slot * size + group * plane), live[slot] >> group & 1 != 0)
                store(work, slot * size + group * plane, add(before, value))
                live[slot], loaded = live[slot] | 1 << group, True
    return loaded


@kernel
def _leave(
    exits: Array, negate: bool, y: Array, writes: Array, column: int, count: int, work: Array, live: Array
) -> None:
    zero, size = wide_zeros(work), lanes(wide_zeros(work))
    groups, plane = _planes(size, live, count)
    for port in range(len(exits)):
        row, slot = row_of(writes, exits[port, 0]) * y.shape[1] + column, exits[port, 1]
        for group in range(groups):
            if live[slot] >> group & 1:
                at, rest = row + group * size, count - group * size
                value = negate_if(load(zero, work, slot * size + group * plane), negate)
                if rest >= size:  # masks are slow on some processors
                    store(y, at, add(load(zero, y, at), value))
                else:
                    store_first(y, at, add(load_first(zero, y, at, rest), value), rest)


@kernel
def _widen(address: int, part_bytes: int, count: int, widened: Array) -> int:
    """Returns the new address. One conversion of a step's numbers beats many in the inner loop."""
    if HAS_HALVES and part_bytes == 2:
        for i in range(0, count, lanes(widened)):
            store(widened, i, load(widened, array_at(np.uint16, address, (count,)), i))
    else:
        singles, doubles = array_at(np.float32, address, (count,)), array_at(np.float64, address, (count,))
        for i in range(count):
            widened[_unsigned(i)] = singles[_unsigned(i)] if widened.itemsize == 8 else doubles[_unsigned(i)]
    return int(np.int64(widened.ctypes.data))


@kernel
def _take_steps(program: Any, mode: int, columns: int, work: Array, widened: Array, live: Array, lists: Array) -> int:
    (table, slots, _, _, toggle), parts, spare = wiring_of(program, mode), program.parts, program.span
    first_value, part_bytes = program.values, program.part_bytes
    zero, size = wide_zeros(work), lanes(wide_zeros(work))
    (groups, plane), multiplied = _planes(size, live, columns), 0
    sources, masks, addresses, places = lists[0], lists[1], lists[2], lists[3]
    memory, ahead, previous = array_at(np.uint8, 0, (0,)), 0, 0
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        own, height = table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        conjugate, scatter = flags & CONJUGATE != 0, flags & SCATTER != 0
        first_input, inputs, along = (own, height, width * parts) if scatter else (other, width, parts)
        first_output, outputs, across = (other, width, 1) if scatter else (own, height, width)
        listed_inputs, listed_outputs = flags & (SCATTER | CONTIGUOUS) == 0, scatter and not flags & CONTIGUOUS
        next_line = across if parts == 1 else 1
        active = mixed = np.int64(0)
        for j in range(inputs):
            slot = slots[_unsigned(first_input + j)] if listed_inputs else first_input + j
            mask = np.int64(live[_unsigned(slot)])
            if flags & REPLACE and _unsigned(slot - own) < _unsigned(height):
                for k in range(0, plane * groups * (mask != 0), plane):
                    store(work, (spare + slot - own) * size + k, load(zero, work, slot * size + k))
                slot = spare + slot - own
            sources[_unsigned(j)], masks[_unsigned(j)] = slot * size, mask
            active, mixed = active | mask, mixed | (mask ^ masks[0])
        if flags & REPLACE:
            for i in range(height):
                live[_unsigned(own + i)] = 0
        if not active:
            continue
        block = first_value + table[step, VALUES] * parts * part_bytes
        stride, edge = (-_LINE, block) if block < previous else (_LINE, block + height * width * parts * part_bytes)
        ahead, previous = ahead if 0 <= (ahead - edge) * stride <= 2 * _AHEAD * _LINE else edge, block
        if part_bytes != work.itemsize:
            block = _widen(block, part_bytes, height * width * parts, widened)
        count, values = -1, array_at(work, block, (0,))
        for group in range(groups):
            if not active >> group & 1:
                continue
            if mixed or count < 0:
                count = 0
                for j in range(inputs):
                    addresses[_unsigned(count)], places[_unsigned(count)] = sources[_unsigned(j)], j * along
                    count += masks[_unsigned(j)] >> group & 1
            multiplied += count * outputs * parts * size
            for i in range(0, outputs * parts, 4):  # four lines of the product stay in registers
                r0, lines, shift = i * across, min(outputs * parts - i, 4), group * plane
                r1, t0, t1, t2, t3 = r0 + next_line * (lines > 1), zero, zero, zero, zero
                pace = stride * (abs(ahead - edge) < _AHEAD)
                if lines > 2:
                    r2, r3 = r0 + 2 * across, r0 + 2 * across + next_line * (lines > 3)
                    for j in range(count):
                        prefetch(memory, ahead := ahead + pace)
                        value = load(zero, work, addresses[_unsigned(j)] + shift)
                        t0 = multiply_add(t0, broadcast(zero, values, r0 + places[_unsigned(j)]), value)
                        t1 = multiply_add(t1, broadcast(zero, values, r1 + places[_unsigned(j)]), value)
                        t2 = multiply_add(t2, broadcast(zero, values, r2 + places[_unsigned(j)]), value)
                        t3 = multiply_add(t3, broadcast(zero, values, r3 + places[_unsigned(j)]), value)
                else:
                    for j in range(count):
                        value = load(zero, work, addresses[_unsigned(j)] + shift)
                        t0 = multiply_add(t0, broadcast(zero, values, r0 + places[_unsigned(j)]), value)
                        t1 = multiply_add(t1, broadcast(zero, values, r1 + places[_unsigned(j)]), value)
                if parts == 2:
                    t0, t1 = add(t0, negate_if(times_i(t1), conjugate)), add(t2, negate_if(times_i(t3), conjugate))
                for k in range(first_output + (i >> parts - 1), first_output + (i + lines >> parts - 1)):
                    slot = slots[_unsigned(k)] if listed_outputs else k
                    mask = np.int64(live[_unsigned(slot)])
                    before = zero_unless(load(zero, work, slot * size + shift), mask >> group & 1 != 0)
                    store(work, slot * size + shift, add(before, t0))
                    live[_unsigned(slot)], t0, t1, t2 = mask | 1 << group, t1, t2, t3

    return multiplied
