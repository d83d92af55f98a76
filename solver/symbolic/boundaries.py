"""The boundary of each front: the vertices of its ancestors that its subtree touches."""

import numpy as np

from frontal_kernels.jit import kernel

from ..ordering.graph import Graph, Lists


def boundaries(
    graph: Graph, owners: np.ndarray, children: list[tuple[int, ...]], order: np.ndarray
) -> list[np.ndarray]:
    """For each front, ascending positions in `order`."""
    parents = np.full(len(children), len(children), np.int32)
    for k, below in enumerate(children):
        parents[list(below)] = k
    positions = np.flatnonzero(np.array([bool(below) for below in children])[owners[order]])
    arguments = graph.lists, owners, parents, order[positions].astype(np.int64), positions
    counts = np.zeros(len(children), np.int64)
    _climb(*arguments, np.full_like(counts, -1), counts, np.zeros(0, np.int32))
    listed, ends = np.empty(counts.sum(), np.int32), counts.cumsum()
    _climb(*arguments, np.full_like(counts, -1), ends - counts, listed)
    return np.split(listed, ends[:-1])


@kernel
def _climb(
    lists: Lists,
    owners: np.ndarray,
    parents: np.ndarray,
    vertices: np.ndarray,
    positions: np.ndarray,
    marks: np.ndarray,
    cursors: np.ndarray,
    listed: np.ndarray,
) -> None:
    """A vertex bounds every front on the way from a neighbour's up to its own. With no room in `listed`, only count."""
    indptr, indices = lists
    for i in range(len(vertices)):
        for k in range(indptr[vertices[i]], indptr[vertices[i] + 1]):
            front = owners[indices[k]]
            while front < owners[vertices[i]] and marks[front] != i:
                if len(listed):
                    listed[cursors[front]] = positions[i]
                marks[front], cursors[front] = i, cursors[front] + 1
                front = parents[front]
