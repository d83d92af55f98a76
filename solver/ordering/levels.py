"""Nested dissection by the level sets of breadth-first searches (George and Liu).

On grid stencils it finds the diagonal cuts, which are the smallest, in very little time. On other meshes it is poor.
"""

import numpy as np

from frontal_kernels.jit import kernel

from .graph import Graph, Lists


def level_set_order(graph: Graph) -> np.ndarray:
    n = len(graph)
    order, scratch = np.arange(n, dtype=np.int32), np.zeros((4, n + 2), np.int32)
    _dissect(graph.lists, order, *scratch)
    return order


@kernel
def _dissect(
    lists: Lists,
    order: np.ndarray,
    stops: np.ndarray,
    levels: np.ndarray,
    queue: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Parts are runs of `order`, and the one from k ends at stops[k]. Only the part in hand has negative `levels`."""
    indptr, indices = lists
    start, stops[0] = 0, len(order)
    while start < len(order):
        stop = stops[start]
        if stop - start < 4:
            start = max(stop, start + 1)
            continue
        source, found, depth = order[start], 0, 0
        for _ in range(2):  # the first search finds a vertex at the rim
            for k in range(start, stop):
                levels[order[k]] = -1
            levels[source], queue[0], found, depth, done = 0, source, 1, 0, 0
            while done < found:
                vertex = np.uint32(queue[done])
                if levels[vertex] == depth:
                    bounds[depth], depth = done, depth + 1
                for k in range(indptr[vertex], indptr[vertex + 1]):
                    other = indices[k]
                    if levels[other] < 0:
                        levels[other], queue[found], found = depth, other, found + 1
                done += 1
            source = queue[found - 1]
        bounds[depth], best, least = found, 0, np.inf
        for level in range(1, depth - 1):
            low, high = 1.0 * bounds[level], 1.0 * (found - bounds[level + 1])
            cost = (found - low - high) * (low + high) / (low * high)
            best = level if cost < least else best
            least = min(least, cost)
        last = stop
        for k in range(stop - 1, start - 1, -1):  # what the search did not reach goes behind, as a part of its own
            if levels[order[k]] < 0:
                levels[order[k]], last = 0, last - 1
                order[last] = order[k]
        stops[last] = stop if last < stop else stops[last]
        low_end = start
        for k in range(found):  # the low side, then the high side, then the separator
            vertex, cuts = np.uint32(queue[k]), best == 0
            if levels[vertex] == best:
                for j in range(indptr[vertex], indptr[vertex + 1]):
                    cuts |= levels[indices[j]] == best + 1
            if cuts:
                last -= 1
                order[last], stops[last] = vertex, 0
            else:
                order[start + k - (start + found - last)] = vertex
                low_end += levels[vertex] <= best
        for k in range(found):
            levels[queue[k]] = 0
        if best:
            stops[start], stops[low_end] = low_end, last
