"""Points for a graph's vertices: whether they fit it, and bending and stretching them to follow the matrix."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from ..preprocess.graph import Array, Graph, for_kernels, pieces_for, rows_of
from .planes import Planes

_SAMPLE = 50_000  # entries
_ANISOTROPIC = 2.5  # ratio of lengths, below which the points are left alone


class Points(NamedTuple):
    """The caller's, for kernels, whether they lie by rows or by columns."""

    values: Array
    step: int  # to the next point
    axis_step: int
    axes: int


def laid_out(points: Array) -> Points:
    n, d = points.shape
    if points.flags.f_contiguous:
        return Points(for_kernels(points.T).ravel(), 1, n, d)
    return Points(for_kernels(points).ravel(), d, 1, d)


def fits(graph: Graph, points: Array) -> bool:
    """Whether neighbours in the graph are much closer than vertices picked at random."""
    rng = np.random.default_rng(0)
    edges = rng.integers(len(graph.indices), size=2000) if len(graph.indices) else np.zeros(0, int)
    tails, heads = graph.indptr.searchsorted(edges.astype(graph.indptr.dtype), side="right") - 1, graph.indices[edges]
    tails, heads = tails[tails != heads], heads[tails != heads]
    if len(tails) == 0:
        return False
    near = np.linalg.norm(points[tails] - points[heads], axis=1)
    apart = np.linalg.norm(points[tails] - points[rng.permutation(heads)], axis=1)
    return bool(np.mean(near < apart) > 0.8 and np.mean(near > 0) > 0.4)


def placed(graph: Graph, points: Array) -> tuple[Planes, Array]:
    """Centred and scaled so that single precision suffices: as axes to cut across, and as (n, d) points.

    In the latter each periodic axis is bent into a circle, so that all neighbours are near.
    """
    centre = np.median(points[:: len(points) // 1000 + 1], axis=0)
    # Two arrays, since the tree keeps the axes, and a view would keep the minima too.
    planes = Planes(*(np.empty(points.shape[::-1], np.float32) for _ in range(2)))
    extremes = np.empty((pieces_for(len(graph.indices)), points.shape[1], 3))
    with working() as worker:
        _place(worker, graph, laid_out(points), centre, planes, extremes)
    below, above, longest = extremes.max(axis=0).T
    bent = []
    for values, least, extent, jump in zip(*planes, (below + above) / max(*below, *above), longest):
        if (
            jump > 0.8 * extent
            and (step := np.median(jumps := values - least)) < 0.2 * extent
            and np.mean(jumps > 0.8 * extent) > 1e-4
        ):
            radius = np.float32((jump + step) / (2 * np.pi))
            bent += [radius * np.cos(values / radius), radius * np.sin(values / radius)]
        else:
            bent.append(values)
    return planes, (planes.axes if len(bent) == len(planes.axes) else np.stack(bent)).T


def isotropic(points: Array, A: sp.csr_array, pivot_rows: Array | None, embedded: bool, dense: Array) -> Array | None:
    """A map that shrinks the points along directions in which A couples far more strongly, if there are any.

    Influence reaches farther there. The `dense` rows and columns tell nothing of that.
    """
    count = min(2000, 1 + _SAMPLE * len(points) // A.nnz)
    rows = np.setdiff1d(np.random.default_rng(0).integers(len(points), size=count), dense)
    entries = A[rows if pivot_rows is None else pivot_rows[rows]].tocoo()
    edges = (points[entries.col] - points[rows[entries.row]]).astype(float)
    edges[np.isin(entries.col, dense)] = 0

    def tensor(weights: Array) -> Array:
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
def _place(worker: int, graph: Graph, points: Points, centre: Array, planes: Planes, extremes: Array) -> None:
    """`extremes` gets, by piece and axis, the reach below and above the centre, and the longest scaled edge."""
    in_parallel(worker, bound(_reach, (points, centre, extremes)), len(extremes))
    extent = 0.0
    for k in range(len(extremes)):
        for axis in range(points.axes):
            extent = max(extent, extremes[k, axis, 0], extremes[k, axis, 1])
    in_parallel(worker, bound(_scale, (points, centre, extent, planes.axes, len(extremes))), len(extremes))
    in_parallel(worker, bound(_lower, (graph, planes, extremes)), len(extremes))


@kernel
def _reach(worker: int, k: int, points: Points, centre: Array, extremes: Array) -> None:
    first, last = piece(k, len(extremes), len(points.values) // points.axes)
    for axis in range(points.axes):
        below = above = 0.0
        for i in range(first, last):
            offset = points.values[np.uint64(i * points.step + axis * points.axis_step)] - centre[axis]
            below, above = -offset if -offset > below else below, offset if offset > above else above
        extremes[k, axis, 0], extremes[k, axis, 1] = below, above


@kernel
def _scale(worker: int, k: int, points: Points, centre: Array, extent: float, axes: Array, count: int) -> None:
    first, last = piece(k, count, axes.shape[1])
    for axis in range(points.axes):
        for i in range(first, last):
            offset = points.values[np.uint64(i * points.step + axis * points.axis_step)] - centre[axis]
            axes[axis, np.uint64(i)] = offset / extent


@kernel
def _lower(worker: int, k: int, graph: Graph, planes: Planes, extremes: Array) -> None:
    first, last = rows_of(graph, k, len(extremes))
    for axis in range(len(planes.axes)):
        values, minima, longest = planes.axes[axis], planes.minima[axis], np.float32(0)
        for vertex in range(np.uint64(first), np.uint64(last)):
            least = values[vertex]
            for j in range(graph.indptr[vertex], graph.indptr[vertex + np.uint64(1)]):
                least = values[graph.indices[j]] if values[graph.indices[j]] < least else least
            minima[vertex], longest = least, max(longest, values[vertex] - least)
        extremes[k, axis, 2] = longest
