"""The map from `A.data` to a front.

A front's *arrowheads* are its own columns from the diagonal down (side 0) and, unless a symmetry gives them, its own
rows beyond the diagonal (side 1). Each of those is a *line*, and line `side * size + j` belongs to fully summed row j.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.addresses import copy_at, start_of
from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import ROWS_AHEAD, prefetch_run, search
from frontal_kernels.workers import working

from ..preprocess.graph import copy, for_kernels
from .assembly_tree import AssemblyTree, FrontShape

Array = np.ndarray
_LONG_ROW = 16  # times a front's size, from which searching a row beats reading it


class Pattern(NamedTuple):
    """A's, as a tree orders it."""

    indptr: Array  # int64
    indices: Array
    equations: Array  # (n,) int32: the row of A at each position
    unknowns: Array  # (n,) int32: its column
    position: Array  # (n,) int32: the inverse of `unknowns`

    @classmethod
    def of(cls, A: sp.csr_array, tree: AssemblyTree) -> "Pattern":
        orders = (
            for_kernels(order.astype(np.int32, copy=False)) for order in (tree.equations, tree.order, tree.position)
        )
        return cls(A.indptr.astype(np.int64), for_kernels(A.indices), *orders)


class EntryMap(NamedTuple):
    starts: Array  # (lines + 1,) int32, into the others
    rows: Array  # of each entry, among the front's own rows and then its boundary's; in no order
    offsets: Array  # of each entry, within its row of A


def entry_map(pattern: Pattern, front: FrontShape, sides: int) -> EntryMap:
    with working() as worker:
        address, count = map_entries(worker, worker, pattern, front.start, front.stop, front.boundary, sides)
        flat = copy_at(address, (lines := sides * front.size + 1) + 2 * count, np.int32)
    return EntryMap(flat[:lines], flat[lines : lines + count], flat[lines + count :])


@kernel
def map_entries(
    worker: int, arena: int, pattern: Pattern, start: int, stop: int, boundary: Array, sides: int
) -> tuple[int, int]:
    """The address in the `arena` of the three arrays, one after another, and the number of entries."""
    size, sought = stop - start, stop - start + len(boundary) * (sides == 2)
    lines, count, room = sides * size + 1, 0, 0
    for place in range(sought):
        row = pattern.equations[_row_at(place, start, stop, boundary)]
        room += min(pattern.indptr[row + 1] - pattern.indptr[row], _LONG_ROW * size) * (sides == 2)
        room += (pattern.indptr[row + 1] - pattern.indptr[row]) * (place < size)
    top = mark(worker)
    flat, offsets = take(worker, np.int32, lines + 2 * room + 1), take(worker, np.int32, room + 1)
    places = take(worker, np.int32, len(pattern.position))  # by position; only those of the boundary are set
    for place in range(len(boundary)):
        places[np.uint64(boundary[place])] = place
    if sides == 2:
        count = _map_columns(worker, pattern, start, stop, boundary, room, flat, offsets)
    rows, flat[0] = flat[lines:], 0
    for row in range(start, stop):
        first, kept = _row_asked_ahead(pattern, row, min(row + ROWS_AHEAD, stop - 1)), np.uint64(count)
        for k in range(np.uint64(first), np.uint64(pattern.indptr[pattern.equations[row] + 1])):
            rows[kept], offsets[kept] = pattern.position[np.uint64(pattern.indices[k])], np.int64(k) - first
            kept += np.uint64(rows[kept] >= row + sides - 1)  # a branch would be mispredicted every other time
        for k in range(np.uint64(count), kept):
            column, label = rows[k], np.uint32(places[np.uint64(rows[k])])
            rows[count], offsets[count] = column - start if column < stop else size + label, offsets[k]
            # Any other is a stored zero outside the analysed pattern.
            count += 1 if column < stop or (label < len(boundary) and boundary[label] == column) else 0
        flat[lines - (stop - row)] = count
    rewind(worker, top)
    packed = take(arena, np.int32, lines + 2 * count)  # in the worker's own arena, it begins at `flat` or ends before
    copy(flat[: lines + count], packed)
    copy(offsets[:count], packed[lines + count :])
    return start_of(packed), int(count)


@kernel
def _map_columns(
    worker: int, pattern: Pattern, start: int, stop: int, boundary: Array, room: int, flat: Array, offsets: Array
) -> int:
    """Fill in side 0. Returns its number of entries."""
    size, found, count = stop - start, take_matrix(worker, np.int32, room + 1, 3), np.uint64(0)
    for place in range(size + len(boundary)):
        ahead = _row_at(min(place + ROWS_AHEAD, size + len(boundary) - 1), start, stop, boundary)
        row = _row_at(place, start, stop, boundary)
        first, end = _row_asked_ahead(pattern, row, ahead), pattern.indptr[pattern.equations[row] + 1]
        last, searched = min(row, stop - 1), end - first > _LONG_ROW * size
        for turn in range(last + 1 - start if searched else end - first):
            k = _found(pattern.indices, first, end, pattern.unknowns[start + turn]) if searched else first + turn
            column = pattern.position[np.uint64(pattern.indices[np.uint64(k)])] - start if k >= 0 else -1
            found[count, 0], found[count, 1], found[count, 2] = column, place, k - first
            count += np.uint64((column >= 0) & (column <= last - start))
    cursors, rows = take_filled(worker, np.int32, size + 1, 0), flat[2 * size + 1 :]
    for k in range(count):
        cursors[np.uint64(found[k, 0] + 1)] += 1
    for j in range(size):
        flat[j + 1] = cursors[j + 1] = cursors[j + 1] + cursors[j]
    for k in range(count):
        at = np.uint64(cursors[np.uint64(found[k, 0])])
        rows[at], offsets[at], cursors[np.uint64(found[k, 0])] = found[k, 1], found[k, 2], at + np.uint64(1)
    return int(np.int64(count))


@kernel
def _row_at(place: int, start: int, stop: int, boundary: Array) -> int:
    return start + place if place < stop - start else int(np.int64(boundary[place - stop + start]))


@kernel
def _row_asked_ahead(pattern: Pattern, row: int, ahead: int) -> int:
    """Where the row begins in A. One that comes later is brought to the cache."""
    first = pattern.indptr[pattern.equations[ahead]]
    prefetch_run(pattern.indices, first, pattern.indptr[pattern.equations[ahead] + 1] - first)
    return int(pattern.indptr[pattern.equations[row]])


@kernel
def _found(ascending: Array, low: int, stop: int, value: int) -> int:
    """Its place in low:stop, or -1."""
    at = search(ascending, low, stop, value)
    return int(at if at < stop and ascending[at] == value else -1)
