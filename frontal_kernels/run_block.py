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
    REGISTER_BYTES,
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
_MOST_LINES = 8 if REGISTER_BYTES == 64 else 4  # of a product, that the registers can hold
_AHEAD, _LINE = 2**16, 64  # bytes: of values that are asked for before their turn, and of a cache line
_SOURCE, _PLACE, _MASK = range(3)  # of a step's input: where it is in a plane and in a line, and its `live` bits
_unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


@routine
def run_on_block(worker: int, program: Any, mode: int, x: Array, reads: Array, y: Array, writes: Array) -> int:
    """`programs.multiply` on real views. Returns the number of real multiplications."""
    columns, size, multiplied, longest = x.shape[1], lanes(wide_zeros(x)), 0, program.longest
    live, lists = take(worker, np.uint16, program.span + longest + 1), take_matrix(worker, np.int64, 2 * longest + 2, 3)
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
def _widen(address: int, part_bytes: int, lines: tuple[int, int], within: tuple[int, int], widened: Array) -> int:
    """That range of each of a number of lines, which lie a stride apart. Returns the new address.

    One conversion of a step's numbers beats many in the inner loop. Those outside the range meet only zeros.
    """
    if lines[0] > 1 and 2 * (within[1] - within[0]) > lines[1]:  # one long run is faster than many short ones
        lines, within = (1, 1), (0, lines[0] * lines[1])
    singles, doubles = array_at(np.float32, address, (0,)), array_at(np.float64, address, (0,))
    for line in range(lines[0]):
        first, stop = line * lines[1] + within[0], line * lines[1] + within[1]
        if HAS_HALVES and part_bytes == 2:
            for i in range(first, stop, lanes(widened)):
                store(widened, i, load(widened, array_at(np.uint16, address, (0,)), i))
        else:
            for i in range(_unsigned(first), _unsigned(stop)):
                widened[i] = singles[i] if widened.itemsize == 8 else doubles[i]
    return int(np.int64(widened.ctypes.data))


@kernel
def _take_steps(program: Any, mode: int, columns: int, work: Array, widened: Array, live: Array, lists: Array) -> int:
    (table, slots, _, _, toggle), parts, part_bytes = wiring_of(program, mode), program.parts, program.part_bytes
    size = lanes(wide_zeros(work))
    (groups, plane), multiplied, ahead, previous = _planes(size, live, columns), 0, 0, 0
    for turn in range(len(table)):
        step = len(table) - 1 - turn if toggle & SCATTER else turn
        own, height = table[step, OWN], table[step, HEIGHT]
        other, width, flags = table[step, OTHER], table[step, WIDTH], table[step, FLAGS] ^ toggle
        scatter = flags & SCATTER != 0
        others = array_at(slots, start_of(slots) + 4 * other, (width * (flags & CONTIGUOUS == 0),)), other
        inputs, outputs = ((slots[:0], own), others) if scatter else (others, (slots[:0], own))
        given, along, lines, across = (height, width * parts, width, 1) if scatter else (width, parts, height, width)
        found, active, mixed = _list_inputs(inputs, given, along, size, live, lists)
        if flags & REPLACE:
            _set_aside((own, height), program.span, (groups, plane), work, live, lists[:found])
        if not active:
            continue
        block = program.values + table[step, VALUES] * parts * part_bytes
        stride, edge = (-_LINE, block) if block < previous else (_LINE, block + height * width * parts * part_bytes)
        ahead, previous = ahead if 0 <= (ahead - edge) * stride <= 2 * _AHEAD * _LINE else edge, block
        if part_bytes != work.itemsize:
            used, row = (lists[0, _PLACE], lists[found - 1, _PLACE] + along), width * parts
            block = _widen(block, part_bytes, (1 if scatter else height, row), used, widened)
        for group in range(groups):
            if active >> group & 1:
                listed = _of_group(lists[:found], group, lists[found:]) if mixed else lists[:found]
                matrix = array_at(work, block, (0,)), lines * parts, across, parts, flags & CONJUGATE != 0
                ahead = _add_product(matrix, listed, outputs, work[group * plane :], live, group, (ahead, edge, stride))
                multiplied += len(listed) * lines * parts * size
    return multiplied


@kernel
def _slot(slots: tuple[Array, int], k: int) -> int:
    """They are listed, or follow one another from a first."""
    return int(np.int64(slots[0][_unsigned(k)]) if len(slots[0]) else slots[1] + k)


@kernel
def _list_inputs(slots: tuple, count: int, along: int, size: int, live: Array, listed: Array) -> tuple[int, int, bool]:
    """Those that are live. Returns their number, the groups that any is live in, and whether they differ in those."""
    found, in_any, in_all = 0, 0, -1
    for j in range(count):
        slot, entry = _slot(slots, j), listed[_unsigned(found)]
        mask = int(np.int64(live[_unsigned(slot)]))
        entry[_SOURCE], entry[_PLACE], entry[_MASK] = slot * size, j * along, mask
        found, in_any, in_all = found + (mask != 0), in_any | mask, in_all & (mask if mask else -1)
    return found, in_any, in_any != in_all


@kernel
def _set_aside(own: tuple[int, int], spare: int, planes: tuple, work: Array, live: Array, listed: Array) -> None:
    """Clear the own slots. Inputs among them move to the spare ones."""
    (first, count), (groups, plane), zero = own, planes, wide_zeros(work)
    for j in range(len(listed)):
        source = listed[j, _SOURCE]
        if _unsigned(source - first * lanes(zero)) < _unsigned(count * lanes(zero)):
            listed[j, _SOURCE] = source + (spare - first) * lanes(zero)
            for group in range(groups):
                store(work, listed[j, _SOURCE] + group * plane, load(zero, work, source + group * plane))
    for i in range(count):
        live[_unsigned(first + i)] = 0


@kernel
def _of_group(listed: Array, group: int, chosen: Array) -> Array:
    count = 0
    for j in range(len(listed)):
        chosen[_unsigned(count), _SOURCE], chosen[_unsigned(count), _PLACE] = listed[j, _SOURCE], listed[j, _PLACE]
        count += listed[j, _MASK] >> group & 1
    return chosen[:count]


@kernel
def _add_product(
    matrix: tuple, listed: Array, outputs: tuple, plane: Array, live: Array, group: int, reading: tuple
) -> int:
    """In one plane, with several lines of the product in registers. Returns how far ahead the values are asked for.

    Without that the loop would wait for memory most of the time, since a block is read across its rows.
    """
    (values, lines, across, parts, conjugate), (ahead, edge, stride) = matrix, reading
    zero, memory, entries = wide_zeros(plane), array_at(np.uint8, 0, (0,)), array_at(listed, start_of(listed), (0,))
    target, first = (outputs, plane, live, 1 << group), 0
    while first < lines:
        low = high = zero, zero, zero, zero
        taken, pace = min(lines - first, _MOST_LINES), stride * (abs(ahead - edge) < _AHEAD)
        lows = _starts(first, lines, across, parts)
        if _MOST_LINES > 4 and taken > 4:
            highs = _starts(first + 4, lines, across, parts)
            for j in range(_unsigned(0), _unsigned(3 * len(listed)), _unsigned(3)):
                prefetch(memory, ahead := ahead + pace)
                value, place = load(zero, plane, entries[j]), entries[j + _unsigned(_PLACE)]
                low, high = _added(low, values, lows, place, value), _added(high, values, highs, place, value)
        elif taken > 2:
            for j in range(_unsigned(0), _unsigned(3 * len(listed)), _unsigned(3)):
                prefetch(memory, ahead := ahead + pace)
                low = _added(low, values, lows, entries[j + _unsigned(_PLACE)], load(zero, plane, entries[j]))
        else:
            for j in range(_unsigned(0), _unsigned(3 * len(listed)), _unsigned(3)):
                t = _added(low, values, lows, entries[j + _unsigned(_PLACE)], load(zero, plane, entries[j]))
                low = t[0], t[1], zero, zero
        _put(low, first, min(taken, 4), parts, conjugate, target)
        if _MOST_LINES > 4 and taken > 4:
            _put(high, first + 4, taken - 4, parts, conjugate, target)
        first += taken
    return int(ahead)


@kernel
def _starts(first: int, lines: int, across: int, parts: int) -> tuple[int, int, int, int]:
    """Of four lines among the values. Those beyond the last repeat an earlier one."""
    start, following = first * across, across if parts == 1 else 1
    third = start + 2 * across * (first + 2 < lines)
    return start, start + following * (first + 1 < lines), third, third + following * (first + 3 < lines)


@kernel
def _added(sums: tuple, values: Array, starts: tuple, place: int, value: Any) -> tuple:
    return (
        multiply_add(sums[0], broadcast(value, values, starts[0] + place), value),
        multiply_add(sums[1], broadcast(value, values, starts[1] + place), value),
        multiply_add(sums[2], broadcast(value, values, starts[2] + place), value),
        multiply_add(sums[3], broadcast(value, values, starts[3] + place), value),
    )


@kernel
def _put(sums: tuple, first: int, lines: int, parts: int, conjugate: bool, target: tuple) -> None:
    (t0, t1, t2, t3), (outputs, plane, live, bit) = sums, target
    if parts == 2:
        t0, t1 = add(t0, negate_if(times_i(t1), conjugate)), add(t2, negate_if(times_i(t3), conjugate))
    for k in range(first >> parts - 1, first + lines >> parts - 1):
        slot = _slot(outputs, k)
        mask, at = np.int64(live[_unsigned(slot)]), slot * lanes(t0)
        store(plane, at, add(zero_unless(load(t0, plane, at), mask & bit != 0), t0))
        live[_unsigned(slot)], t0, t1, t2 = mask | bit, t1, t2, t3
