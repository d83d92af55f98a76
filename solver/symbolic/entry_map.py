"""The map from `A.data` to a front.

A front's *arrowheads* are its own columns from the diagonal down (side 0) and, unless a symmetry gives them, its own
rows beyond the diagonal (side 1). Each of those is a *line*, and line `side * size + j` belongs to fully summed row j.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.addresses import copy_at, start_of
from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from ..preprocess.graph import for_kernels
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
        address, count = map_entries(worker, pattern, front.start, front.stop, front.boundary, sides)
        flat = copy_at(address, (lines := sides * front.size + 1) + 2 * count, np.int32)
    return EntryMap(flat[:lines], flat[lines : lines + count], flat[lines + count :])


@kernel
def map_entries(worker: int, pattern: Pattern, start: int, stop: int, boundary: Array, sides: int) -> tuple[int, int]:
    """The address of the three arrays, one after another, and the number of entries."""
    size, none = stop - start, take(worker, np.int32, 0)
    cursors, room = take_filled(worker, np.int32, size + 1, 0), 0
    if sides == 2:
        _map_columns(pattern, start, stop, boundary, cursors[1:], none, none)
    for j in range(size):
        cursors[j + 1] += cursors[j]
        room += pattern.indptr[pattern.equations[start + j] + 1] - pattern.indptr[pattern.equations[start + j]]
    lines, count = sides * size + 1, np.int64(cursors[size])
    flat, offsets = take(worker, np.int32, lines + 2 * (count + room)), take(worker, np.int32, count + room)
    for j in range(size + 1):
        flat[j] = cursors[j]
    if sides == 2:
        _map_columns(pattern, start, stop, boundary, cursors, flat[lines:], offsets)
    for row in range(start, stop):
        first = pattern.indptr[pattern.equations[row]]
        for k in range(np.uint64(first), np.uint64(pattern.indptr[pattern.equations[row] + 1])):
            column = pattern.position[np.uint64(pattern.indices[k])]
            if column >= row + sides - 1:
                place = column - start if column < stop else size + _found(boundary, 0, len(boundary), column)
                if column < stop or place >= size:  # or it is a stored zero outside the analysed pattern
                    flat[lines + count], offsets[count], count = place, np.int64(k) - first, count + 1
        flat[lines - (stop - row)] = count
    for k in range(count):
        flat[lines + count + k] = offsets[k]
    return start_of(flat), int(count)


@kernel
def _map_columns(
    pattern: Pattern, start: int, stop: int, boundary: Array, cursors: Array, rows: Array, offsets: Array
) -> None:
    """With no room in `offsets`, only count."""
    for place in range(stop - start + len(boundary)):
        row = start + place if place < stop - start else np.int64(boundary[place - stop + start])
        first, end = pattern.indptr[pattern.equations[row]], pattern.indptr[pattern.equations[row] + 1]
        last, searched = min(row, stop - 1), end - first > _LONG_ROW * (stop - start)
        for turn in range(last + 1 - start if searched else end - first):
            k = _found(pattern.indices, first, end, pattern.unknowns[start + turn]) if searched else first + turn
            column = pattern.position[np.uint64(pattern.indices[np.uint64(k)])] if k >= 0 else -1
            if start <= column <= last:
                if len(offsets):
                    rows[cursors[column - start]], offsets[cursors[column - start]] = place, k - first
                cursors[column - start] += 1


@kernel
def _found(ascending: Array, low: int, stop: int, value: int) -> int:
    """Its place in low:stop, or -1."""
    count = stop - low
    while count > 1:
        half = count >> 1
        low, count = low + half * (ascending[np.uint64(low + half)] <= value), count - half
    return low if count and ascending[low] == value else -1
