"""Points for the vertices of a graph that has none, such that neighbours are near."""

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..preprocess.graph import Array, Graph, matrix_of
from .coarsening import Coarsening

_LANDMARKS = 16
_AXES = 6  # a body with several limbs needs more than three
_SMALL_BODY = 200  # vertices, below which a connected component is just a point
_ENOUGH_CLUSTERS = 4_000  # to show the shape by themselves
_SWEEPS = 3


def embedding(graph: Graph, coarse: Coarsening) -> Array:
    """(n, d). Hop counts are whole numbers and clusters are single points, so averaging has to part the clumps."""
    if len(coarse.graph.indptr) - 1 < _ENOUGH_CLUSTERS:
        return _smoothed(graph, _scaled_hops(graph).T)
    return _smoothed(graph, _smoothed(coarse.graph, _scaled_hops(coarse.graph).T)[coarse.labels])


def _smoothed(graph: Graph, points: Array) -> Array:
    points, averaged = np.ascontiguousarray(points), np.empty(points.shape, np.float32)
    for _ in range(_SWEEPS):
        _average(graph, points, averaged)
        points, averaged = averaged, points
    return points


def _scaled_hops(graph: Graph) -> Array:
    """(d, n): classical scaling of the hop counts to far-apart vertices. Separate bodies lie side by side."""
    n = len(graph.indptr) - 1
    hops, bodies = np.empty((_LANDMARKS, n), np.float32), np.zeros(n, np.int32)
    nearest = _hops(graph, np.array([0]))
    if nearest.min() < 0:
        bodies = sp.csgraph.connected_components(matrix_of(graph), connection="strong")[1]
    members, sizes = np.argsort(bodies, kind="stable"), np.bincount(bodies)
    starts = sizes.cumsum() - sizes
    if len(sizes) > 1:
        nearest = _hops(graph, members[starts])
    for landmark in range(_LANDMARKS):
        farthest = np.maximum.reduceat((nearest.astype(np.int64) * n + np.arange(n))[members], starts) % n
        hops[landmark] = found = _hops(graph, farthest)
        nearest = np.minimum(nearest, found) if landmark else found
    axes, lengths = np.zeros((_AXES, n), np.float32), np.ones(len(sizes))
    for body in np.flatnonzero((sizes > _SMALL_BODY) | (sizes == n)):
        vertices = slice(None) if len(sizes) == 1 else members[starts[body] : starts[body] + sizes[body]]
        axes[:, vertices] = placed = _principal_axes(hops[:, vertices])
        lengths[body] = 1.1 * placed[0].max() + 1
    axes[0] += (lengths.cumsum() - lengths)[bodies]
    return axes


def _principal_axes(hops: Array) -> Array:
    squares = np.square(hops, out=hops)
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    sample = squares[:, :: squares.shape[1] // 20_000 + 1].astype(float)
    variances, directions = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    variances = np.maximum(variances[: -_AXES - 1 : -1], 1e-9 * variances[-1] + 1e-30)
    axes = (directions[:, : -_AXES - 1 : -1] / variances**0.25).T.astype(np.float32) @ squares
    return axes - axes.min(axis=1, keepdims=True)


def _hops(graph: Graph, sources: Array) -> Array:
    hops, queue = np.full(len(graph.indptr) - 1, -1, np.int32), np.empty(len(graph.indptr) - 1, np.int32)
    hops[sources], queue[: len(sources)] = 0, sources
    _search(graph, hops, queue, len(sources))
    return hops


@kernel
def _search(graph: Graph, hops: Array, queue: Array, queued: int) -> None:
    indptr, indices = graph.indptr, graph.indices
    done = 0
    while done < queued:
        vertex, done = queue[done], done + 1
        for k in range(indptr[vertex], indptr[vertex + 1]):
            if hops[indices[k]] < 0:
                hops[indices[k]], queue[queued] = hops[vertex] + 1, indices[k]
                queued += 1


@kernel
def _average(graph: Graph, points: Array, averaged: Array) -> None:
    """Over each vertex and its neighbours. The six sums are named so that they stay in registers."""
    indptr, indices = graph.indptr, graph.indices
    for vertex in range(len(points)):
        own = points[vertex]
        a, b, c, d, e, f = own[0], own[1], own[2], own[3], own[4], own[5]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            other = points[indices[k]]
            a, b, c, d, e, f = a + other[0], b + other[1], c + other[2], d + other[3], e + other[4], f + other[5]
        for axis, total in enumerate((a, b, c, d, e, f)):
            averaged[vertex, axis] = total / (1 + indptr[vertex + 1] - indptr[vertex])
