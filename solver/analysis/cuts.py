"""Vertex separators, by a plane or by METIS. A cut gives each vertex a side, 0 or 1, or SEPARATOR."""

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from .graph import Graph, metis_lock

SEPARATOR = 2
_SAMPLE = 30_011  # vertices on which planes are compared
_SHARES = (0.5, 0.42, 0.58, 0.34, 0.66)


def cost(sides: np.ndarray) -> float:
    """The separator's size, raised for uneven sides. Infinite if one is empty."""
    return _cost(*np.bincount(sides, minlength=3))


def _cost(low: int, high: int, separator: int) -> float:
    return (separator + 0.5) * (low + high) ** 2 / (4.0 * low * high) if low and high else np.inf


def plane_cut(axes: np.ndarray, minima: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, bool]:
    """The best cut across an axis, and whether its separator is flat, as on a grid.

    `minima` holds, by axis, the least coordinate among each vertex's neighbours.
    """
    sample = vertices if len(vertices) <= _SAMPLE else np.random.default_rng(0).choice(vertices, _SAMPLE)
    candidates = []
    for axis in range(len(axes)):
        values, least = np.sort(axes[axis][sample]), np.sort(minima[axis][sample])
        for share in _SHARES:
            level = values[int(share * len(values))]
            low, touching = values.searchsorted(level), least.searchsorted(level)
            bias = 1 if share == 0.5 else 1.2  # leave the middle only for a real neck, not for the sample's noise
            candidates.append((bias * _cost(low, len(values) - touching, touching - low), axis, share))
    _, axis, share = min(candidates)
    values, rank = axes[axis][vertices], int(share * len(vertices))
    level = np.partition(values, rank)[rank]
    high = values >= level
    sides = high.astype(np.int8) + (high & (minima[axis][vertices] < level))
    layers = np.unique(values[sides == SEPARATOR])
    return sides, len(layers) <= 2 and len(layers) * 4 < int(np.count_nonzero(sides == SEPARATOR))


def metis_cut(graph: Graph) -> np.ndarray:
    """For a graph without loops."""
    if len(graph.indices) == 0:
        return (np.arange(len(graph)) >= len(graph) // 2).astype(np.int8)
    with metis_lock:
        parts = pymetis.part_graph(2, graph.for_metis(), options=pymetis.Options(ufactor=100, seed=0))[1]
    return covered(graph, np.asarray(parts) > 0)


def covered(graph: Graph, high: np.ndarray) -> np.ndarray:
    """The cut whose separator is the fewest vertices that touch every edge between the sides (König's theorem)."""
    adjacency, sides = graph.matrix(), high.astype(np.int8)
    left, right = np.flatnonzero(~high & (adjacency @ high)), np.flatnonzero(high & (adjacency @ ~high))
    if len(left) == 0:
        return sides
    edges = adjacency[left][:, right]
    mate = maximum_bipartite_matching(edges, perm_type="column")
    matched, free, source = np.flatnonzero(mate >= 0), np.flatnonzero(mate < 0), len(left) + len(right)
    tails, heads = edges.nonzero()
    tails = np.r_[tails, len(left) + mate[matched], np.full(len(free), source)].astype(np.int32)
    heads = np.r_[len(left) + heads, matched, free].astype(np.int32)
    alternating = sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(source + 1,) * 2)
    reached = np.zeros(source + 1, bool)
    reached[breadth_first_order(alternating, source, return_predecessors=False)] = True
    sides[left[~reached[: len(left)]]] = sides[right[reached[len(left) : source]]] = SEPARATOR
    return sides
