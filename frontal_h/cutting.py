"""Cutting the boxes of a level in two. Its `edges` are where they start, and a box is cut after `cuts[box]` points.

Either the points of a box are sorted first, or they keep their order, so that every box is a run of the caller's rows.
"""

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.jit import kernel

from .blocks.indices import ascending

Array = np.ndarray
_WIDE_GAP = 0.51  # of a box's longest side
_RESOLUTION = 2.0**38  # places along that side, so that rounding errors break no ties


@kernel
def with_cuts(worker: int, edges: Array, cuts: Array) -> Array:
    """A box is cut after that many of its points."""
    more, count = take_filled(worker, np.int64, 2 * len(edges), 0), 1
    for box in range(len(edges) - 1):
        if 0 < cuts[box] < edges[box + 1] - edges[box]:
            more[count], count = edges[box] + cuts[box], count + 1
        more[count], count = edges[box + 1], count + 1
    return more[:count]


@kernel
def _along_longest_side(worker: int, points: Array, members: Array) -> Array:
    """Where each of these points lies, from 0 to 1 times the resolution."""
    longest, start, extent, along = 0, 0.0, -1.0, take(worker, np.float64, len(members))
    for axis in range(points.shape[1]):
        low = high = points[members[0], axis]
        for point in members:
            low, high = min(low, points[point, axis]), max(high, points[point, axis])
        if high - low > extent:
            longest, start, extent = axis, low, high - low
    for k in range(len(members)):
        along[k] = np.floor((points[members[k], longest] - start) / (extent + 1e-300) * _RESOLUTION)
    return along


@kernel
def sort_by(worker: int, members: Array, keys: Array) -> Array:
    """In place. Returns the order of the keys."""
    shuffle, before = ascending(worker, keys), take(worker, members, len(members))
    for k in range(len(members)):
        before[k] = members[k]
    for k in range(len(members)):
        members[k] = before[shuffle[k]]
    return shuffle


@kernel
def bisect(worker: int, points: Array, order: Array, edges: Array, most: int, sorts: bool, cuts: Array) -> bool:
    """False if no box has over `most` points.

    A wide gap is cut wherever it lies: a box that straddled it would be everyone's neighbour.
    """
    top, largest = mark(worker), 0
    for box in range(len(edges) - 1):
        largest = max(largest, edges[box + 1] - edges[box])
    for box in range(len(edges) - 1 if largest > most else 0):
        members = order[edges[box] : edges[box + 1]]
        if not sorts:
            cuts[box] = _most_compact_cut(worker, points[edges[box] : edges[box + 1]]) if len(members) > most else 0
            continue
        along, shares = _along_longest_side(worker, points, members), (len(members) + most - 1) // most
        shuffle, cuts[box] = sort_by(worker, members, along), len(members) * (shares // 2) // shares
        for k in range(1, len(members) if shares > 1 else 0):
            if along[shuffle[k]] - along[shuffle[k - 1]] > _WIDE_GAP * _RESOLUTION:
                cuts[box] = k
        rewind(worker, top)
    return largest > most


@kernel
def cut_again(worker: int, points: Array, order: Array, edges: Array, crowded: Array, sorts: bool, cuts: Array) -> bool:
    """If it `sorts`, in the middle of the longest side, whatever the counts. False if no box is crowded."""
    found = False
    for box in range(len(crowded)):
        members, cuts[box] = order[edges[box] : edges[box + 1]], 0
        if crowded[box] and not sorts:
            cuts[box], found = _most_compact_cut(worker, points[edges[box] : edges[box + 1]]), True
        elif crowded[box]:
            high, found = _along_longest_side(worker, points, members), True
            for k in range(len(members)):
                high[k] = high[k] > _RESOLUTION / 2
                cuts[box] += high[k] == 0
            sort_by(worker, members, high)
    return found


@kernel
def _most_compact_cut(worker: int, run: Array) -> int:
    """That which leaves the least sum of squared distances from the two centres. Of equal ones, the middle."""
    sums, best, cut = take_matrix(worker, np.float64, 2, run.shape[1]), 0.0, len(run) // 2
    for axis in range(run.shape[1]):
        sums[0, axis] = sums[1, axis] = 0
        for k in range(len(run)):
            sums[1, axis] += (run[k, axis] - run[0, axis]) / len(run)
    for k in range(1, len(run)):
        gain = 0.0
        for axis in range(run.shape[1]):
            sums[0, axis] += run[k - 1, axis] - run[0, axis] - sums[1, axis]
            gain += sums[0, axis] ** 2 / (k * (len(run) - k))
        if gain > best:
            best, cut = gain, k
    return cut
