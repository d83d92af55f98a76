"""Vertex separators of any graph. A cut gives each vertex a side, 0 or 1, or SEPARATOR.

A graph of clusters is bisected, which settles where the separator runs. A maximum flow then finds the lightest one in
a band around that.
"""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine

from ..preprocess.graph import Array, Graph, gathered, induced, total_of
from .bisection import bisect
from .coarsening import Coarsening
from .flow import INNER, SEPARATOR, lightest_cut

OUTSIDE = 3
_IN_BAND = 4  # added to a side
_FEWEST_CLUSTERS = 30  # that show the shape of a part
_LEAST_SHARE = 0.22  # of a part's weight, that each side keeps out of the band
LARGE_SHARE = 0.1  # of the whole matrix; the separators of larger parts decide most of the cost
_WORTH_REPEATING = 0.97


class Cutter(NamedTuple):
    """Cuts parts of one graph, all from one coarsening. Parts that no edge joins may be cut at the same time."""

    graph: Graph
    weights: Array
    coarse: Coarsening
    large: float  # the weight above which a part gets more care
    sides: Array  # int8, OUTSIDE between cuts
    labels: Array  # int32, -1 between cuts


@routine
def vertex_separator(worker: int, cutter: Cutter, vertices: Array, best: Array) -> int:
    """Writes the sides to `best`. Returns 0 if the vertices are too closely knit to be parted."""
    n, large = len(vertices), total_of(cutter.weights, vertices) > cutter.large
    sides, rim, top = take(worker, np.int8, n), take(worker, np.int8, n), mark(worker)
    _bisect_roughly(worker, cutter, vertices, 3 if large else 1, sides, rim)
    least, layers, repeats = np.inf, 1 if large else 2, 3 if large else 0
    while True:
        rewind(worker, top)
        cost = _thin(worker, cutter, vertices, sides, rim, layers, least, best)
        if cost == least == np.inf and layers:
            layers = 0
        elif cost >= _WORTH_REPEATING * least or not repeats:
            return int(min(cost, least) < np.inf)
        else:
            least, layers, repeats = cost, 2, repeats - 1
            for k in range(n):
                sides[k], rim[k] = best[k], best[k] == SEPARATOR


@kernel
def _bisect_roughly(worker: int, cutter: Cutter, vertices: Array, tries: int, sides: Array, rim: Array) -> None:
    """Two sides, and which vertices may touch the other one."""
    (labels, coarse), cost = cutter.coarse, take(worker, np.float64, 1)
    total, count = len(coarse.indptr) - 1, 0
    loads, clusters = take_filled(worker, np.int32, total, 0), take(worker, np.int32, total + 1)
    for vertex in vertices:
        loads[labels[vertex]] += cutter.weights[vertex]
    for cluster in range(total):
        clusters[count], count = cluster, count + (loads[cluster] > 0)
    if count < _FEWEST_CLUSTERS:
        indptr, indices, _ = induced(worker, cutter.graph, vertices, cutter.labels)
        part = Graph(indptr, indices, take_filled(worker, np.float32, len(indices), 1))
        bisect(worker, part, gathered(worker, cutter.weights, vertices), tries, 0, sides, rim, cost)
        return
    places, found = take_filled(worker, np.int32, total, -1), take_matrix(worker, np.int8, 2, count)
    part = induced(worker, coarse, clusters[:count], places)
    bisect(worker, part, gathered(worker, loads, clusters[:count]), tries, 0, found[0], found[1], cost)
    for k in range(count):
        places[clusters[k]] = k
    for k in range(len(vertices)):
        place = places[labels[vertices[k]]]
        sides[k], rim[k] = found[0, place], found[1, place]


@kernel
def _thin(
    worker: int, cutter: Cutter, vertices: Array, sides: Array, rim: Array, layers: int, least: float, best: Array
) -> float:
    """The lightest separator within some layers of a cut, kept in `best` if it costs less than `least`.

    Returns its cost: its weight, raised for uneven sides.
    """
    n, loads, rooms = len(vertices), take_filled(worker, np.int64, 3, 0), take(worker, np.float64, 3)
    for k in range(n):
        cutter.sides[vertices[k]] = sides[k]
        loads[sides[k]] += cutter.weights[vertices[k]]
    for side in range(3):
        rooms[side] = loads[side] - _LEAST_SHARE * (loads[0] + loads[1])
    band, roles, flip = take(worker, np.int32, n), take(worker, np.int8, n), loads[0] > loads[1]
    count = _grow_band(cutter, vertices, rim, layers, rooms, band, roles)
    for k in range(count):  # the heavier side gives way
        roles[k] ^= flip and roles[k] != INNER
    widths, found = gathered(worker, cutter.weights, band[:count]), take(worker, np.int8, count)
    lightest_cut(worker, induced(worker, cutter.graph, band[:count], cutter.labels), widths, roles[:count], found)
    for k in range(count):
        loads[cutter.sides[band[k]] & 3] -= widths[k]
        cutter.sides[band[k]] = side = found[k] ^ (flip and found[k] != SEPARATOR)
        loads[side] += widths[k]
    low, high = 1.0 * loads[0], 1.0 * loads[1]
    cost = (loads[SEPARATOR] + 0.5) * (low + high) ** 2 / (4 * low * high) if low and high else np.inf
    for k in range(n):
        best[k], cutter.sides[vertices[k]] = cutter.sides[vertices[k]] if cost < least else best[k], OUTSIDE
    return cost


@kernel
def _grow_band(
    cutter: Cutter, vertices: Array, rim: Array, layers: int, rooms: Array, band: Array, roles: Array
) -> int:
    """The vertices that touch another side, and layers behind them while their side has room. Returns how many.

    Those at which the growth stopped take their side as their role, a source or a sink.
    """
    indptr, indices, weights, sides = cutter.graph.indptr, cutter.graph.indices, cutter.weights, cutter.sides
    count = 0
    for i in range(len(rim)):
        if not rim[i]:
            continue
        vertex, side = vertices[i], sides[vertices[i]]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            if sides[indices[k]] & 3 == 1 - side or side == SEPARATOR:
                band[count], sides[vertex], count = vertex, side + _IN_BAND, count + 1
                rooms[side] -= weights[vertex]
                break
    done, layer_end = 0, count
    while done < count:
        if done == layer_end:
            layers, layer_end = layers - 1, count
        vertex = band[done]
        side = sides[vertex] & 3
        roles[done] = side
        if side == SEPARATOR or (layers > 0 and rooms[side] > 0):
            roles[done] = INNER
            for k in range(indptr[vertex], indptr[vertex + 1]):
                other = indices[k]
                if sides[other] < SEPARATOR:
                    rooms[sides[other]] -= weights[other]
                    band[count], sides[other], count = other, sides[other] + _IN_BAND, count + 1
        done += 1
    return count
