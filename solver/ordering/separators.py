"""Vertex separators of any graph. A cut gives each vertex a side, 0 or 1, or SEPARATOR.

A graph of clusters is bisected, which settles where the separator runs. A maximum flow then finds the lightest one in
a band around that.
"""

from functools import partial

import numpy as np

from frontal_kernels.jit import kernel

from .bisection import bisected
from .coarsening import Coarsening
from .flow import INNER, SEPARATOR, lightest_cut
from .graph import Graph, Lists

_OUTSIDE = 3
_IN_BAND = 4  # added to a side
_FEWEST_CLUSTERS = 30  # that show the shape of a part
_LEAST_SHARE = 0.22  # of a part's weight, that each side keeps out of the band
_LARGE_SHARE = 0.1  # of the whole matrix; the separators of larger parts decide most of the cost
_WORTH_REPEATING = 0.97


class Separators:
    """Cuts parts of one graph, all from one coarsening. Parts that no edge joins may be cut at the same time."""

    def __init__(self, graph: Graph, weights: np.ndarray, coarse: Coarsening, unknowns: int) -> None:
        self._graph, self._coarse, self._sides = graph, coarse, np.full(len(graph), _OUTSIDE, np.int8)
        unit = int(np.gcd.reduce(weights))  # the flow moves one at a time
        self._weights, self._large = weights // unit, _LARGE_SHARE * unknowns / unit

    def cut(self, vertices: np.ndarray) -> np.ndarray | None:
        """None if the vertices are too closely knit to be parted."""
        weights = self._weights.take(vertices)
        tries, layers, repeats = (3, 1, 3) if weights.sum() > self._large else (1, 2, 0)
        sides, rim = self._rough(vertices, weights, tries)
        thin = partial(self._thinned, vertices, weights)
        cost, best = thin(sides, rim, layers)
        if cost == np.inf:
            cost, best = thin(sides, rim, 0)
        if cost == np.inf:
            return None
        for _ in range(repeats):
            before, (after, again) = cost, thin(best, vertices[best == SEPARATOR], 2)
            if after < before:
                cost, best = after, again
            if after > _WORTH_REPEATING * before:
                break
        return best

    def _rough(self, vertices: np.ndarray, weights: np.ndarray, tries: int) -> tuple[np.ndarray, np.ndarray]:
        """Two sides, and the vertices that may touch the other one."""
        labels = self._coarse.labels.take(vertices)
        loads = np.bincount(labels, weights)
        clusters = np.flatnonzero(loads > 0)
        if len(clusters) < _FEWEST_CLUSTERS:
            part = self._graph.induced(vertices)
            part = Graph(part.indptr, part.indices, np.ones(len(part.indices), np.float32))
            return bisected(part, weights, tries)[1], vertices
        part, marks = self._coarse.graph.induced(clusters), np.zeros((2, len(loads)), np.int8)
        _, marks[0, clusters], marks[1, clusters] = bisected(part, loads[clusters].astype(np.int32), tries)
        return marks[0].take(labels), vertices[marks[1].take(labels) > 0]

    def _thinned(
        self, vertices: np.ndarray, weights: np.ndarray, sides: np.ndarray, rim: np.ndarray, layers: int
    ) -> tuple[float, np.ndarray]:
        """The lightest separator within some layers of a cut, after its cost: its weight, raised for uneven sides."""
        loads = np.bincount(sides, weights, 3)
        band, roles = np.empty(len(vertices), np.int32), np.empty(len(vertices), np.int8)
        self._sides[vertices], rooms = sides, loads - _LEAST_SHARE * loads[:2].sum()
        count = _grow_band(self._graph.lists, self._weights, self._sides, rim, layers, rooms, band, roles)
        band, roles, flip = band[:count], roles[:count], int(loads[0] > loads[1])  # the heavier side gives way
        roles[roles != INNER] ^= flip
        widths = self._weights.take(band)
        found = lightest_cut(self._graph.induced(band), widths, roles)
        found[found != SEPARATOR] ^= flip
        low, high, separator = loads + np.bincount(found, widths, 3) - np.bincount(self._sides[band] & 3, widths, 3)
        self._sides[band] = found
        sides, self._sides[vertices] = self._sides.take(vertices), _OUTSIDE
        return (separator + 0.5) * (low + high) ** 2 / (4 * low * high) if low and high else np.inf, sides


@kernel
def _grow_band(
    lists: Lists,
    weights: np.ndarray,
    sides: np.ndarray,
    rim: np.ndarray,
    layers: int,
    rooms: np.ndarray,
    band: np.ndarray,
    roles: np.ndarray,
) -> int:
    """The vertices that touch another side, and layers behind them while their side has room. Returns how many.

    Those at which the growth stopped take their side as their role, a source or a sink.
    """
    indptr, indices = lists
    count = 0
    for i in range(len(rim)):
        vertex, side = rim[i], sides[rim[i]]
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
