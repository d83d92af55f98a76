"""Points for a graph's vertices: the caller's where they fit the graph, else an embedding of the graph itself."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from frontal_kernels.jit import kernel

from .graph import Graph

_LANDMARKS = 16
_AXES = 6  # a body with several limbs needs more than three
_ANISOTROPIC = 2.5  # ratio of lengths, below which the points are left alone
_SMALL_BODY = 200  # vertices, below which a connected component is just a point


def fits(graph: Graph, points: np.ndarray) -> bool:
    """Whether neighbours in the graph are much closer than vertices picked at random."""
    rng = np.random.default_rng(0)
    edges = rng.integers(len(graph.indices), size=2000) if len(graph.indices) else np.zeros(0, int)
    tails, heads = graph.indptr.searchsorted(edges, side="right") - 1, graph.indices[edges]
    tails, heads = tails[tails != heads], heads[tails != heads]
    if len(tails) == 0:
        return False
    near = np.linalg.norm(points[tails] - points[heads], axis=1)
    apart = np.linalg.norm(points[tails] - points[rng.permutation(heads)], axis=1)
    return bool(np.mean(near < apart) > 0.8 and np.mean(near > 0) > 0.4)


def neighbour_minima(graph: Graph, values: np.ndarray) -> np.ndarray:
    """For each vertex, the least value on it and its neighbours."""
    minima = values.copy()
    _lower(graph.indptr, graph.indices, values, minima)
    return minima


def wrapped(axes: np.ndarray, minima: np.ndarray) -> np.ndarray:
    """(n, d) points in which each periodic axis is bent into a circle, so that all neighbours are near."""
    bent = []
    for values, least in zip(axes, minima):
        extent, jumps = np.ptp(values), values - least
        if (
            jumps.max() > 0.8 * extent
            and (step := np.median(jumps)) < 0.2 * extent
            and np.mean(jumps > 0.8 * extent) > 1e-4
        ):
            radius = (jumps.max() + step) / (2 * np.pi)
            bent += [radius * np.cos(values / radius), radius * np.sin(values / radius)]
        else:
            bent.append(values)
    return axes.T if len(bent) == len(axes) else np.stack(bent, axis=1)


def isotropic(points: np.ndarray, A: sp.csr_array, embedded: bool) -> np.ndarray:
    """The points, shrunk along directions in which A couples far more strongly: influence reaches farther there."""
    rows = np.unique(np.random.default_rng(0).integers(len(points), size=2000))
    entries = A[rows].tocoo()
    edges = (points[entries.col] - points[rows[entries.row]]).astype(float)

    def tensor(weights: np.ndarray) -> np.ndarray:
        traces = np.bincount(entries.row, weights * (edges**2).sum(axis=1))[entries.row]
        total = (edges.T * np.divide(weights, traces, out=np.zeros(len(traces)), where=traces > 0)) @ edges
        return np.asarray(total + (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total)))

    # Hop counts already make all edges alike, so there only what the values add to that counts.
    mesh = tensor(np.ones(len(edges))) if embedded else np.eye(points.shape[1])
    strengths, directions = eigh(tensor(abs(entries.data)), mesh)
    stretches = np.sqrt(strengths[-1] / np.maximum(strengths, 1e-6 * strengths[-1]))
    if stretches[0] < _ANISOTROPIC:
        return points
    return points @ (directions * stretches @ np.linalg.inv(directions)).astype(points.dtype)


def embedding(graph: Graph) -> np.ndarray:
    """(d, n): classical scaling of the hop counts to far-apart vertices. Separate bodies lie side by side."""
    n = len(graph)
    hops, bodies = np.empty((_LANDMARKS, n), np.float32), np.zeros(n, np.int32)
    nearest = _hops(graph, np.array([0]))
    if nearest.min() < 0:
        bodies = connected_components(graph.matrix(), connection="strong")[1]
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


def _principal_axes(hops: np.ndarray) -> np.ndarray:
    squares = np.square(hops, out=hops)
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    sample = squares[:, :: squares.shape[1] // 20_000 + 1].astype(float)
    variances, directions = np.linalg.eigh(sample @ sample.T / sample.shape[1])
    variances = np.maximum(variances[: -_AXES - 1 : -1], 1e-9 * variances[-1] + 1e-30)
    axes = (directions[:, : -_AXES - 1 : -1] / variances**0.25).T.astype(np.float32) @ squares
    return axes - axes.min(axis=1, keepdims=True)


def _hops(graph: Graph, sources: np.ndarray) -> np.ndarray:
    hops, queue = np.full(len(graph), -1, np.int32), np.empty(len(graph), np.int32)
    hops[sources], queue[: len(sources)] = 0, sources
    _search(graph.indptr, graph.indices, hops, queue, len(sources))
    return hops


@kernel
def _search(indptr: np.ndarray, indices: np.ndarray, hops: np.ndarray, queue: np.ndarray, queued: int) -> None:
    done = 0
    while done < queued:
        vertex, done = queue[done], done + 1
        for k in range(indptr[vertex], indptr[vertex + 1]):
            if hops[indices[k]] < 0:
                hops[indices[k]], queue[queued] = hops[vertex] + 1, indices[k]
                queued += 1


@kernel
def _lower(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, minima: np.ndarray) -> None:
    for vertex in range(len(values)):
        for k in range(indptr[vertex], indptr[vertex + 1]):
            minima[vertex] = min(minima[vertex], values[indices[k]])
