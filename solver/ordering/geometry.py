"""Points for a graph's vertices: whether they fit it, and bending and stretching them to follow the matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from frontal_kernels.jit import kernel

from .graph import Graph, Lists

_SAMPLE = 50_000  # entries
_ANISOTROPIC = 2.5  # ratio of lengths, below which the points are left alone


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


def unit_axes(points: np.ndarray) -> np.ndarray:
    """(d, n) in single precision, centred and scaled so that it suffices."""
    centre, axes = np.median(points[:: len(points) // 1000 + 1], axis=0), np.empty(points.shape[::-1], np.float32)
    extent = max(max(values.max() - middle, middle - values.min()) for values, middle in zip(points.T, centre))
    for axis, values, middle in zip(axes, points.T, centre):
        np.divide(values - middle, extent, out=axis, casting="same_kind")
    return axes


def neighbour_minima(graph: Graph, values: np.ndarray) -> np.ndarray:
    """For each vertex, the least value on it and its neighbours."""
    minima = np.empty_like(values)
    _lower(graph.lists, values, minima)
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


def isotropic(
    points: np.ndarray, A: sp.csr_array, pivot_rows: np.ndarray | None, embedded: bool, dense: np.ndarray
) -> np.ndarray | None:
    """A map that shrinks the points along directions in which A couples far more strongly, if there are any.

    Influence reaches farther there. The `dense` rows and columns tell nothing of that.
    """
    count = min(2000, 1 + _SAMPLE * len(points) // A.nnz)
    rows = np.setdiff1d(np.random.default_rng(0).integers(len(points), size=count), dense)
    entries = A[rows if pivot_rows is None else pivot_rows[rows]].tocoo()
    edges = (points[entries.col] - points[rows[entries.row]]).astype(float)
    edges[np.isin(entries.col, dense)] = 0

    def tensor(weights: np.ndarray) -> np.ndarray:
        traces = np.bincount(entries.row, weights * (edges**2).sum(axis=1))[entries.row]
        total = (edges.T * np.divide(weights, traces, out=np.zeros(len(traces)), where=traces > 0)) @ edges
        return np.asarray(total + (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total)))

    # Hop counts already make all edges alike, so there only what the values add to that counts.
    mesh = tensor(np.ones(len(edges))) if embedded else np.eye(points.shape[1])
    strengths, directions = eigh(tensor(abs(entries.data)), mesh)
    stretches = np.sqrt(strengths[-1] / np.maximum(strengths, 1e-6 * strengths[-1]))
    if stretches[0] < _ANISOTROPIC:
        return None
    return np.asarray(directions * stretches @ np.linalg.inv(directions), points.dtype)


@kernel
def _lower(lists: Lists, values: np.ndarray, minima: np.ndarray) -> None:
    indptr, indices = lists
    for vertex in range(len(values)):
        least = values[vertex]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            least = min(least, values[indices[k]])
        minima[vertex] = least
