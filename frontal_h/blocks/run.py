"""The two loops that run a table of steps: on one vector, and on a block of them."""

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.simd import (
    add,
    add_total,
    any_nonzero,
    broadcast,
    conjugate_if,
    lanes,
    load,
    load_first,
    multiply_add,
    negate_if,
    store,
    store_first,
    times_i,
    wide_zeros,
    zero_unless,
    zeros,
)

from .steps import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, SCATTER, VALUES, WIDTH

Array = np.ndarray
Wiring = tuple[Array, Array, int, Array, Array]  # a program's table, slots, toggle, entries and exits
GROUPS = 4  # more reuse a block while it is in cache; fewer keep the work vector there
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


@kernel
def run_on_vector(wiring: Wiring, values: Array, x: Array, y: Array, negate: bool, space: Array, side: int) -> None:
    """y ±= P x, with the flags in `toggle` flipped. Registers run along the rows of a block."""
    table, slots, toggle, entries, exits = wiring
    packed, own_values, work, size = space[:side], space[side : 2 * side], space[2 * side :], lanes(space)
    for slot in range(len(work)):
        work[slot] = 0
    for port in range(len(entries)):
        work[_unsigned(entries[port, 1])] += x[_unsigned(entries[port, 0]), 0]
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
    for port in range(len(exits)):
        value = work[_unsigned(exits[port, 1])]
        y[_unsigned(exits[port, 0]), 0] += -value if negate else value


@kernel
def run_on_block(
    wiring: Wiring, values: Array, x: Array, y: Array, negate: bool, work: Array, live: Array, lists: Array, parts: int
) -> int:
    """y ±= P x for a block of columns. Returns the number of real multiplications.

    All arrays are real, and an entry of a block has 1 or 2 `parts`. A complex row is run as two real lines, joined
    as Re(D) x + i Im(D) x once they are summed, which keeps the shuffles out of the inner loop.

    `work` is up to GROUPS planes, each with one wide register of columns a slot. Bit g of `live[slot]` is clear where
    the slot's register in plane g stands for zeros, whatever it holds: test matrices are mostly zeros, and this skips
    their share of the work. The last slots are spare, one for each row of the longest block.
    """
    table, slots, toggle, entries, exits = wiring
    zero, columns, multiplied = wide_zeros(work), x.shape[1], 0
    size, spare = lanes(zero), len(live) - lists.shape[1]
    sources, masks, addresses, places = lists[0], lists[1], lists[2], lists[3]
    for column in range(0, columns, GROUPS * size):
        groups = min(GROUPS, (columns - column + size - 1) // size)
        plane = (len(live) | 1) * size  # an odd stride keeps the planes on different cache sets
        for slot in range(len(live)):
            live[slot] = 0
        for port in range(len(entries)):
            row, slot = entries[port, 0] * columns + column, entries[port, 1]
            for group in range(groups):
                value = load_first(zero, x, row + group * size, columns - column - group * size)
                if any_nonzero(value):
                    before = zero_unless(load(zero, work, slot * size + group * plane), live[slot] >> group & 1 != 0)
                    store(work, slot * size + group * plane, add(before, value))
                    live[slot] |= 1 << group

        for turn in range(len(table)):
            step = len(table) - 1 - turn if toggle & SCATTER else turn
            own, height = table[step, OWN], table[step, HEIGHT]
            other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
            conjugate, scatter = flags & CONJUGATE != 0, flags & SCATTER != 0
            first_input, inputs, along = (own, height, width * parts) if scatter else (other, width, parts)
            first_output, outputs, across = (other, width, 1) if scatter else (own, height, width)
            listed_inputs, listed_outputs = flags & (SCATTER | CONTIGUOUS) == 0, scatter and not flags & CONTIGUOUS
            first_value, next_line = table[step, VALUES] * parts, across if parts == 1 else 1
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
            count = -1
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
                    r0, lines, shift = first_value + i * across, min(outputs * parts - i, 4), group * plane
                    r1, t0, t1, t2, t3 = r0 + next_line * (lines > 1), zero, zero, zero, zero
                    if lines > 2:
                        r2, r3 = r0 + 2 * across, r0 + 2 * across + next_line * (lines > 3)
                        for j in range(count):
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

        for port in range(len(exits)):
            row, slot = exits[port, 0] * columns + column, exits[port, 1]
            for group in range(groups):
                if live[slot] >> group & 1:
                    at, rest = row + group * size, columns - column - group * size
                    value = negate_if(load(zero, work, slot * size + group * plane), negate)
                    if rest >= size:  # a masked store is slow on some processors
                        store(y, at, add(load(zero, y, at), value))
                    else:
                        store_first(y, at, add(load_first(zero, y, at, rest), value), rest)
    return multiplied
