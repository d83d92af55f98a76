"""The connected bodies of a graph, by sampled unions (Sutton, Ben-Nun and Barak's Afforest)."""

import numpy as np

from frontal_kernels.jit import kernel

from ..preprocess.graph import Array, Graph, grouped


def bodies_of(graph: Graph, weights: Array, excluded: Array, light: float) -> tuple[Array, list[int], int]:
    """The vertices in runs, the ends of those, and how many are bodies that weigh more than `light`.

    The other runs are packs of lighter bodies, and weigh no more.
    """
    labels = np.empty(len(weights), np.int32)
    count = _label_bodies(graph, excluded, labels)
    if count <= 1:
        vertices = np.arange(len(labels), dtype=np.int32)
        vertices = vertices[~excluded] if excluded.any() else vertices
        return vertices, [0, len(vertices)], int(weights.sum() - weights[excluded].sum() > light)
    loads = np.bincount(labels, weights)[:count]
    heavy, small = np.flatnonzero(loads > light), np.flatnonzero(loads <= light)
    ends, firsts = np.r_[0, loads[small].cumsum()], [0]
    while firsts[-1] < len(small):
        firsts.append(int(ends.searchsorted(ends[firsts[-1]] + light, side="right")) - 1)
    total = len(heavy) + len(firsts) - 1
    groups = np.full(count + 1, total, np.int32)
    groups[heavy], groups[small] = np.arange(len(heavy)), np.arange(len(heavy), total).repeat(np.diff(firsts))
    members, starts = grouped(groups.take(labels), total + 1)
    return members[: starts[total]], starts[:-1].tolist(), len(heavy)


@kernel
def _label_bodies(graph: Graph, excluded: Array, labels: Array) -> int:
    """Returns their number, which is the label of the excluded vertices.

    Two edges of each vertex nearly join a body up, and the largest set's other edges then need not be read.
    """
    indptr, indices = graph.indptr, graph.indices
    n = len(labels)
    for vertex in range(n):
        labels[vertex] = vertex
    for vertex in range(n):
        if indptr[vertex] < indptr[vertex + 1]:
            _unite(labels, excluded, vertex, np.int64(indices[indptr[vertex]]))
            _unite(labels, excluded, vertex, np.int64(indices[indptr[vertex + 1] - 1]))
    largest, votes = 0, 0
    for vertex in range(n):
        labels[vertex] = labels[np.uint32(labels[vertex])]
        largest = labels[vertex] if votes == 0 else largest
        votes += 1 if labels[vertex] == largest else -1
    for vertex in range(n):
        if labels[vertex] != largest:
            for k in range(indptr[vertex], indptr[vertex + 1]):
                _unite(labels, excluded, vertex, np.int64(indices[k]))
    count = 0
    for vertex in range(n):
        is_root = labels[vertex] == vertex
        labels[vertex] = count if is_root else labels[np.uint32(labels[vertex])]
        count += is_root and not excluded[vertex]
    for vertex in range(n):
        labels[vertex] = count if excluded[vertex] else labels[vertex]
    return count


@kernel
def _unite(parents: Array, excluded: Array, a: int, b: int) -> None:
    """Rem's union with splicing. A parent is never later than its child."""
    if excluded[a] or excluded[b]:
        return
    while parents[a] != parents[b]:
        if parents[a] < parents[b]:
            a, b = b, a
        above, parents[a] = int(np.int64(parents[a])), parents[b]
        if above == a:
            return
        a = above
