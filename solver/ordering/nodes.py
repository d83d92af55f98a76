"""Finding the unknowns that belong to one node of a mesh, in any numbering."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontal_kernels.jit import kernel

from .graph import Graph, Lists, grouped

_MOST_AT_A_POINT = 8  # unknowns; more, and the points are not those of nodes
_CLEARLY_FEWER = 0.8
_FULLNESS = {6: 0.56, 4: 0.56, 3: 0.56, 2: 0.7}  # by size; any two neighbours half fill their blocks
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


@dataclass(frozen=True)
class Nodes:
    """They are numbered as they first appear."""

    graph: Graph
    labels: np.ndarray  # (n,) each unknown's node
    members: np.ndarray  # (n,) the unknowns, node by node
    starts: np.ndarray  # (nodes + 1,) into those
    weights: np.ndarray  # (nodes,) their numbers of unknowns

    def of_firsts(self, by_unknown: Any) -> Any:
        """By node, what its first unknown has."""
        if by_unknown is None or len(self.weights) == len(self.labels):
            return by_unknown
        return by_unknown.take(self.members.take(self.starts[:-1]), axis=0)

    def components(self) -> np.ndarray:
        """(n,) each unknown's place in its node; as good as any where nodes differ."""
        places = np.zeros(len(self.labels), np.int8)
        if len(self.weights) < len(places):
            ranks = np.arange(len(places), dtype=np.int32) - self.starts[:-1].repeat(self.weights)
            places[self.members] = ranks % np.int32(np.bincount(self.weights).argmax())
        return places


def nodes_of(graph: Graph, points: np.ndarray | None, largest: int, apart: np.ndarray) -> Nodes:
    """At most `largest` unknowns are grouped by pattern. Those that are `apart` share no node with the others."""
    labels = node_labels(graph, points, largest)
    if apart.any():
        labels = np.unique(2 * labels + apart, return_inverse=True)[1].astype(np.int32)
    if (count := int(labels.max(initial=-1)) + 1) == len(labels):
        labels = np.arange(count, dtype=np.int32)
    members, starts = grouped(labels, count)
    return Nodes(
        graph if count == len(labels) else graph.quotient(labels, False), labels, members, starts, np.diff(starts)
    )


def node_labels(graph: Graph, points: np.ndarray | None, largest: int) -> np.ndarray:
    """(n,) each unknown's node, numbered as they first appear. At most `largest` unknowns are grouped by pattern.

    A node's unknowns have the same neighbours. Where zeros were dropped they do not, but they share a point or,
    without points, most of their neighbours' nodes.
    """
    keys, labels = np.empty(len(graph), np.uint64), np.full(len(graph), -1, np.int32)
    count = _label_twins(graph.lists, largest, keys, labels)
    other = None if points is None or count == 0 else _by_point(points)
    if other is None and count > _CLEARLY_FEWER * len(graph):
        other = _by_block(graph)
    return other if other is not None and other.max() < _CLEARLY_FEWER * count else labels


def _by_point(points: np.ndarray) -> np.ndarray | None:
    labels, table = np.empty(len(points), np.int32), np.full(2 << len(points).bit_length(), -1, np.int32)
    keys = np.zeros(len(points), np.uint64)
    for axis in points.T:
        keys ^= (axis + 0.0).view(np.uint64)  # adding makes -0 into 0
        keys ^= keys >> np.uint64(32)
        keys *= _ODD
    _label_equal(keys, table, labels)
    return labels if np.bincount(labels).max() <= _MOST_AT_A_POINT else None


def _by_block(graph: Graph) -> np.ndarray | None:
    """Nodes of one size, numbered node by node or component by component, whose blocks are mostly full."""
    for size, fullness in _FULLNESS.items():
        count, rest = divmod(len(graph), size)
        for node_step, step in () if rest else ((size, 1), (1, count)):
            rows = (np.arange(0, count, count // 64 + 1)[:, None] * node_step + step * np.arange(size)).ravel()
            lengths = graph.indptr[rows + 1] - graph.indptr[rows]
            entries = np.arange(lengths.sum()) + (graph.indptr[rows] - lengths.cumsum() + lengths).repeat(lengths)
            blocks = (rows // node_step % count).repeat(lengths) * count + graph.indices[entries] // node_step % count
            if len(entries) > fullness * size**2 * len(np.unique(blocks)):
                return np.arange(len(graph), dtype=np.int32) // node_step % count
    return None


@kernel
def _label_twins(lists: Lists, largest: int, keys: np.ndarray, labels: np.ndarray) -> int:
    """Twins have equal sums of hashes over themselves and their neighbours. A chance equality costs only fill."""
    indptr, indices = lists
    for vertex in range(len(keys)):
        key = _hashed(np.uint64(vertex))
        for k in range(indptr[vertex], indptr[vertex + 1]):
            key += _hashed(np.uint64(indices[k])) * np.uint64(indices[k] != vertex)
        keys[vertex] = key
    count = 0
    for vertex in range(len(keys)):
        if labels[vertex] < 0:
            labels[vertex], size = count, 1
            for k in range(indptr[vertex], indptr[vertex + 1]):
                if keys[indices[k]] == keys[vertex] and labels[indices[k]] < 0 and size < largest:
                    labels[indices[k]], size = count, size + 1
            count += 1
    return count


@kernel
def _hashed(number: np.uint64) -> np.uint64:
    mixed = (number + np.uint64(1)) * _ODD
    return (mixed ^ (mixed >> np.uint64(29))) * _ODD


@kernel
def _label_equal(keys: np.ndarray, table: np.ndarray, labels: np.ndarray) -> None:
    count, mask = 0, len(table) - 1
    for k in range(len(keys)):
        slot = np.int64(keys[k] >> np.uint64(31)) & mask
        while table[slot] >= 0 and keys[table[slot]] != keys[k]:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], labels[k], count = k, count, count + 1
        else:
            labels[k] = labels[table[slot]]
