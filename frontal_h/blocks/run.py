"""The two loops that run a table of steps: on one vector, and on a block of them."""

import numpy as np

from .jit import kernel
from .simd import (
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
    zero_unless,
    zeros,
)
from .steps import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, SCATTER, VALUES, WIDTH

Array = np.ndarray
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


@kernel
def run_on_vector(
    table: Array, slots: Array, values: Array, toggle: int, work: Array, packed: Array, own_values: Array
) -> None:
    """Run the steps on `work`, with the flags in `toggle` flipped. Registers run along the rows of a block."""
    size = lanes(work)
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        at, own, height = table[step, VALUES], table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        conjugate, whole = flags & CONJUGATE != 0, (width - 1) // size * size
        if flags & SCATTER:
            for i in range(height):
                own_values[_unsigned(i)] = work[_unsigned(own + i)]
            for j in range(0, width, size):
                store(packed, j, zeros(work))
            for i in range(height):
                x = broadcast(work, own_values, i)
                for j in range(0, whole, size):
                    d = conjugate_if(load(work, values, at + j), conjugate)
                    store(packed, j, multiply_add(load(work, packed, j), d, x))
                d = conjugate_if(load_first(work, values, at + whole, width - whole), conjugate)
                store(packed, whole, multiply_add(load(work, packed, whole), d, x))
                at += width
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
            for i in range(height):
                total = zeros(work)
                for j in range(0, whole, size):
                    d = conjugate_if(load(work, values, at + j), conjugate)
                    total = multiply_add(total, d, load(work, packed, j))
                d = conjugate_if(load_first(work, values, at + whole, width - whole), conjugate)
                add_total(work, own + i, multiply_add(total, d, load(work, packed, whole)))
                at += width
        elif flags & CONTIGUOUS:
            for j in range(0, width, size):
                total = add(load_first(work, work, other + j, width - j), load(work, packed, j))
                store_first(work, other + j, total, width - j)
        else:
            for j in range(width):
                work[_unsigned(slots[_unsigned(other + j)])] += packed[_unsigned(j)]


@kernel
def enter_vector(x: Array, ports: Array, work: Array) -> None:
    for port in range(len(ports)):
        work[_unsigned(ports[port, 1])] += x[_unsigned(ports[port, 0])]


@kernel
def leave_vector(y: Array, ports: Array, work: Array, negate: bool) -> None:
    for port in range(len(ports)):
        value = work[_unsigned(ports[port, 1])]
        y[_unsigned(ports[port, 0])] += -value if negate else value


@kernel
def _multiply_packed(
    values: Array, at: int, stride: int, height: int, places: Array, packed: Array, count: int, products: Array
) -> None:
    """products[i] = Σ_j values[at + i stride + places[j]] packed[j], eight or four rows at a time in registers."""
    size, last, i = lanes(packed), at + (height - 1) * stride, 0
    while i < height:
        r0 = at + i * stride
        r1, r2, r3 = min(r0 + stride, last), min(r0 + 2 * stride, last), min(r0 + 3 * stride, last)
        t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = zeros(packed)
        if height - i > 4:
            r4, r5 = r0 + 4 * stride, min(r0 + 5 * stride, last)
            r6, r7 = min(r0 + 6 * stride, last), min(r0 + 7 * stride, last)
            for j in range(count):
                x, place = load(packed, packed, j * size), places[_unsigned(j)]
                t0 = multiply_add(t0, broadcast(packed, values, r0 + place), x)
                t1 = multiply_add(t1, broadcast(packed, values, r1 + place), x)
                t2 = multiply_add(t2, broadcast(packed, values, r2 + place), x)
                t3 = multiply_add(t3, broadcast(packed, values, r3 + place), x)
                t4 = multiply_add(t4, broadcast(packed, values, r4 + place), x)
                t5 = multiply_add(t5, broadcast(packed, values, r5 + place), x)
                t6 = multiply_add(t6, broadcast(packed, values, r6 + place), x)
                t7 = multiply_add(t7, broadcast(packed, values, r7 + place), x)
            store(products, (i + 4) * size, t4)
            store(products, (i + 5) * size, t5)
            store(products, (i + 6) * size, t6)
            store(products, (i + 7) * size, t7)
        else:
            for j in range(count):
                x, place = load(packed, packed, j * size), places[_unsigned(j)]
                t0 = multiply_add(t0, broadcast(packed, values, r0 + place), x)
                t1 = multiply_add(t1, broadcast(packed, values, r1 + place), x)
                t2 = multiply_add(t2, broadcast(packed, values, r2 + place), x)
                t3 = multiply_add(t3, broadcast(packed, values, r3 + place), x)
        store(products, i * size, t0)
        store(products, (i + 1) * size, t1)
        store(products, (i + 2) * size, t2)
        store(products, (i + 3) * size, t3)
        i += 8


@kernel
def run_on_block(
    table: Array,
    slots: Array,
    values: Array,
    toggle: int,
    work: Array,
    live: Array,
    packed: Array,
    products: Array,
    lists: Array,
) -> int:
    """Run the steps on `work`, a register of columns for each group and slot; return the registers multiplied.

    `live[group, slot]` is false where that register stands for zeros, whatever it holds. Test matrices are mostly
    zeros, and this skips their share of the work.
    """
    size, span, multiplied = lanes(work), live.shape[1], 0
    sources, targets, places = lists[0], lists[1], lists[2]
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        own, height = table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        conjugate, scatter = flags & CONJUGATE != 0, flags & SCATTER != 0
        owners, others = (sources, targets) if scatter else (targets, sources)
        inputs, outputs, along, across = (height, width, width, 1) if scatter else (width, height, 1, width)
        for i in range(height):
            owners[_unsigned(i)] = own + i
        for j in range(width):
            others[_unsigned(j)] = other + j if flags & CONTIGUOUS else slots[_unsigned(other + j)]
        for group in range(len(live)):
            alive, base, count = live[group], group * span, 0
            for j in range(inputs):
                places[_unsigned(count)] = j
                count += alive[_unsigned(sources[_unsigned(j)])]
            for k in range(count):
                j = places[_unsigned(k)]
                store(
                    packed, k * size, conjugate_if(load(work, work, (base + sources[_unsigned(j)]) * size), conjugate)
                )
                places[_unsigned(k)] = j * along
            if flags & REPLACE:
                for i in range(height):
                    alive[_unsigned(own + i)] = False
            if count == 0:
                continue
            multiplied += count * outputs
            _multiply_packed(values, table[step, VALUES], across, outputs, places, packed, count, products)
            for i in range(outputs):
                slot = targets[_unsigned(i)]
                before = zero_unless(load(work, work, (base + slot) * size), alive[_unsigned(slot)])
                store(work, (base + slot) * size, add(before, conjugate_if(load(work, products, i * size), conjugate)))
                alive[_unsigned(slot)] = True
    return multiplied


@kernel
def enter_block(x: Array, column: int, ports: Array, work: Array, live: Array) -> None:
    size, columns = lanes(work), x.shape[1]
    for port in range(len(ports)):
        row, slot = ports[port, 0], ports[port, 1]
        for group in range(len(live)):
            start, at = column + group * size, (group * live.shape[1] + slot) * size
            value = load_first(work, x, row * columns + start, columns - start)
            if any_nonzero(value):
                store(work, at, add(value, zero_unless(load(work, work, at), live[group, slot])))
                live[group, slot] = True


@kernel
def leave_block(y: Array, column: int, ports: Array, work: Array, live: Array, negate: bool) -> None:
    size, columns = lanes(work), y.shape[1]
    for port in range(len(ports)):
        row, slot = ports[port, 0], ports[port, 1]
        for group in range(len(live)):
            if live[group, slot]:
                start = column + group * size
                value = negate_if(load(work, work, (group * live.shape[1] + slot) * size), negate)
                total = add(load_first(work, y, row * columns + start, columns - start), value)
                store_first(y, row * columns + start, total, columns - start)
