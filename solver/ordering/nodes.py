"""Finding the unknowns that belong to one node of a mesh, in any numbering."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from ..preprocess.graph import Array, Graph, first_equals, grouped, hashed, pieces_for, quotient, rows_of
from .geometry import Points, laid_out

_MOST_AT_A_POINT = 8  # unknowns; more, and the points are not those of nodes
_CLEARLY_FEWER = 0.8
_FULLNESS = {6: 0.56, 4: 0.56, 3: 0.56, 2: 0.7}  # by size; any two neighbours half fill their blocks
_SAMPLED_FROM, _SAMPLED_BELOW = 50_000, np.uint64(2**60)  # points, and the hashes of one in sixteen


@dataclass(frozen=True)
class Nodes:
    """They are numbered as they first appear."""

    graph: Graph
    labels: Array  # (n,) each unknown's node
    members: Array  # (n,) the unknowns, node by node
    starts: Array  # (nodes + 1,) into those
    weights: Array  # (nodes,) their numbers of unknowns

    def of_firsts(self, by_unknown: Any) -> Any:
        """By node, what its first unknown has."""
        if by_unknown is None or len(self.weights) == len(self.labels):
            return by_unknown
        return by_unknown.take(self.members.take(self.starts[:-1]), axis=0)

    def components(self) -> Array:
        """(n,) each unknown's place in its node; as good as any where nodes differ."""
        places = np.zeros(len(self.labels), np.int8)
        if len(self.weights) < len(places):
            ranks = np.arange(len(places), dtype=np.int32) - self.starts[:-1].repeat(self.weights)
            places[self.members] = ranks % np.int32(np.bincount(self.weights).argmax())
        return places


def nodes_of(graph: Graph, points: Array | None, largest: int, apart: Array) -> Nodes:
    """At most `largest` unknowns are grouped by pattern. Those that are `apart` share no node with the others.

    A node's unknowns have the same neighbours. Where zeros were dropped they do not, but they share a point or,
    without points, most of their neighbours' nodes.
    """
    n = len(apart)
    labels: Array
    labels = twins = np.empty(n, np.int32)
    with working() as worker:
        count = _label_twins(worker, graph, largest, twins)
    other = None if points is None or count == 0 else _by_point(points, twins, count)
    if other is None and count > _CLEARLY_FEWER * n:
        other = _by_block(graph)
    if other is not None and other is not twins and other.max() < _CLEARLY_FEWER * count:
        labels, count = other, int(other.max()) + 1
    if count == n:
        return Nodes(graph, labels, labels, np.arange(n + 1, dtype=np.int32), np.ones(n, np.int32))
    if apart.any():
        kinds, labels = np.unique(2 * labels + apart, return_inverse=True)
        labels, count = labels.astype(np.int32), len(kinds)
    members, starts = grouped(labels, count)
    firsts, ends = (
        (members[starts[:-1]], np.arange(count + 1, dtype=np.int32)) if labels is twins else (members, starts)
    )
    return Nodes(quotient(graph, firsts, ends, labels), labels, members, starts, np.diff(starts))


def _by_point(points: Array, twins: Array, count: int) -> Array | None:
    """The twins, if a sample shows that the points are not clearly fewer than their `count`."""
    labels = np.empty(len(points), np.int32)
    with working() as worker:
        if not _label_points(worker, laid_out(points), (1 + _CLEARLY_FEWER) / 2 * count, labels):
            return twins
    return labels if np.bincount(labels).max() <= _MOST_AT_A_POINT else None


def _by_block(graph: Graph) -> Array | None:
    """Nodes of one size, numbered node by node or component by component, whose blocks are mostly full."""
    for size, fullness in _FULLNESS.items():
        count, rest = divmod(len(graph.indptr) - 1, size)
        for node_step, step in () if rest else ((size, 1), (1, count)):
            rows = (np.arange(0, count, count // 64 + 1)[:, None] * node_step + step * np.arange(size)).ravel()
            lengths = (graph.indptr[rows + 1] - graph.indptr[rows]).astype(int)
            entries = np.arange(lengths.sum()) + (graph.indptr[rows] - lengths.cumsum() + lengths).repeat(lengths)
            blocks = (rows // node_step % count).repeat(lengths) * count + graph.indices[entries] // node_step % count
            if len(entries) > fullness * size**2 * len(np.unique(blocks)):
                return np.arange(len(graph.indptr) - 1, dtype=np.int32) // node_step % count
    return None


@kernel
def _label_twins(worker: int, graph: Graph, largest: int, labels: Array) -> int:
    """Twins have equal sums of hashes over themselves and their neighbours. Returns the number of labels."""
    n, pieces, count = len(labels), pieces_for(len(graph.indices)), 0
    keys, latest, sizes = take(worker, np.uint64, n), take(worker, np.int32, n), take(worker, np.int32, n)
    in_parallel(worker, bound(_hash_lists, (graph, keys, pieces)), pieces)
    in_parallel(worker, bound(_find_first_twins, (graph, keys, labels, pieces)), pieces)
    for vertex in range(n):
        first = np.uint32(labels[vertex])
        if first == vertex or sizes[first] >= largest:
            latest[first], sizes[first], count = count, 0, count + 1
        labels[vertex], sizes[first] = latest[first], sizes[first] + 1
        latest[vertex], sizes[vertex] = latest[first], sizes[first]
    return count


@kernel
def _hash_lists(worker: int, k: int, graph: Graph, keys: Array, pieces: int) -> None:
    first, last = rows_of(graph, k, pieces)
    for vertex in range(first, last):
        key = hashed(vertex)
        for j in range(graph.indptr[vertex], graph.indptr[vertex + 1]):
            key += hashed(graph.indices[j]) * np.uint64(graph.indices[j] != vertex)
        keys[vertex] = key


@kernel
def _find_first_twins(worker: int, k: int, graph: Graph, keys: Array, firsts: Array, pieces: int) -> None:
    """The lists ascend."""
    first, last = rows_of(graph, k, pieces)
    for vertex in range(first, last):
        firsts[vertex] = vertex
        for j in range(graph.indptr[vertex], graph.indptr[vertex + 1]):
            if graph.indices[j] >= vertex or keys[graph.indices[j]] == keys[vertex]:
                firsts[vertex] = min(np.int64(graph.indices[j]), vertex)
                break


@kernel
def _label_points(worker: int, points: Points, most: float, labels: Array) -> bool:
    """Returns False instead if more than `most` seem to differ. A sample by hash keeps equal points together."""
    n, pieces, count, size = len(labels), pieces_for(len(points.values)), 0, 0
    keys, sample = take(worker, np.uint64, n), take(worker, np.uint64, n + 1)
    in_parallel(worker, bound(_hash_points, (points, keys, pieces)), pieces)
    for k in range(n if n > _SAMPLED_FROM else 0):
        sample[np.uint64(size)], size = keys[k], size + (keys[k] < _SAMPLED_BELOW)
    firsts = first_equals(worker, sample[:size])
    for k in range(size):
        count += firsts[k] == k
    if count * n > most * size:
        return False
    firsts, count = first_equals(worker, keys), 0
    for k in range(n):
        labels[k], count = count if firsts[k] == k else labels[firsts[k]], count + (firsts[k] == k)
    return True


@kernel
def _hash_points(worker: int, k: int, points: Points, keys: Array, pieces: int) -> None:
    first, last = piece(k, pieces, len(keys))
    bits = array_at(np.uint64, start_of(points.values), points.values.shape)
    for i in range(first, last):
        key = np.uint64(0)
        for axis in range(points.axes):
            word = bits[np.uint64(i * points.step + axis * points.axis_step)]
            key ^= word if word << np.uint64(1) else np.uint64(0)  # -0 is 0
            key = hashed(key ^ key >> np.uint64(32))
        keys[i] = key
