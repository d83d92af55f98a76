"""Vertex separators, by a plane or by METIS. A cut gives each vertex a side, 0 or 1, or SEPARATOR."""

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from .graph import Graph, metis_lock

SEPARATOR = 2
_SAMPLE = 8_000  # vertices on which planes are shortlisted
_SPREAD = np.sort(np.arange(_SAMPLE, dtype=np.int64) * 2654435769 % 2**32)  # golden steps fall into no rhythm of a grid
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
    values, least = axes.take(vertices, axis=1), minima.take(vertices, axis=1)
    sample = slice(None) if len(vertices) <= _SAMPLE else _SPREAD * len(vertices) >> 32
    guesses = [
        guess for axis in range(len(axes)) for guess in _guesses(values[axis, sample], least[axis, sample], axis)
    ]
    best, planes = min(guesses)[0], []
    for guess, axis, share in guesses:
        if guess <= 1.3 * best:
            rank = int(share * len(vertices))
            level = np.partition(values[axis], rank)[rank]
            low, touching = (int(np.count_nonzero(array[axis] < level)) for array in (values, least))
            planes.append((_plane_cost(low, touching, len(vertices), share), axis, level))
    _, axis, level = min(planes)
    high = values[axis] >= level
    sides = high.astype(np.int8) + (high & (least[axis] < level))
    layers = np.unique(values[axis, sides == SEPARATOR])
    return sides, len(layers) <= 2 and len(layers) * 4 < int(np.count_nonzero(sides == SEPARATOR))


def _guesses(values: np.ndarray, least: np.ndarray, axis: int) -> list[tuple[float, int, float]]:
    values, least = np.sort(values), np.sort(least)
    levels = values[(np.array(_SHARES) * len(values)).astype(int)]
    counts = zip(values.searchsorted(levels), least.searchsorted(levels), _SHARES)
    return [(_plane_cost(low, touching, len(values), share), axis, share) for low, touching, share in counts]


def _plane_cost(low: int, touching: int, total: int, share: float) -> float:
    """`touching` counts the low side and its neighbours. The middle is left only for a real neck."""
    return _cost(low, total - touching, touching - low) * (1 if share == 0.5 else 1.3)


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
