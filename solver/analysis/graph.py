"""The undirected graph of a matrix, and its quotient by the nodes of a mesh."""

from dataclasses import dataclass

import numpy as np
import pymetis
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..execution.locks import fork_safe_lock

_LARGEST_NODE = 8  # unknowns
metis_lock = fork_safe_lock()  # METIS draws on one global random state, which it seeds at every call


@dataclass(frozen=True)
class Graph:
    """Symmetric adjacency lists, which may list a vertex as its own neighbour."""

    indptr: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, A: sp.csr_array, symmetric_pattern: bool) -> "Graph":
        if not symmetric_pattern:
            pattern = cls(A.indptr, A.indices).matrix()
            A = (pattern + pattern.T).tocsr()
        return cls(A.indptr, A.indices)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def matrix(self) -> sp.csr_array:
        return sp.csr_array((np.ones(len(self.indices), bool), self.indices, self.indptr), shape=(len(self),) * 2)

    def degrees(self, vertices: np.ndarray) -> np.ndarray:
        return self.indptr[vertices + 1] - self.indptr[vertices]

    def relabelled(self, vertices: np.ndarray, starts: np.ndarray, labels: np.ndarray, count: int) -> "Graph":
        """Lists for the groups of `vertices` that begin at `starts`: their neighbours' labels, each once.

        Labels lie below `count`. Negative ones are left out, and so is label k from list k.
        """
        indptr = np.zeros(len(starts), self.indptr.dtype)
        indices = np.empty(int(self.degrees(vertices).sum()), self.indices.dtype)
        marks = np.full(count, -1, np.int32)
        _relabel(
            self.indptr, self.indices, vertices.astype(np.int64, copy=False), starts, labels, marks, indptr, indices
        )
        return Graph(indptr, indices[: indptr[-1]].copy())

    def induced(self, vertices: np.ndarray, labels: np.ndarray) -> "Graph":
        """The subgraph on `vertices`, without loops. `labels` is scratch that holds -1 before and after."""
        labels[vertices] = np.arange(len(vertices))
        subgraph = self.relabelled(vertices, np.arange(len(vertices) + 1), labels, len(vertices))
        labels[vertices] = -1
        return subgraph

    def contracted(self, starts: np.ndarray) -> "Graph":
        """The graph of the runs of vertices that begin at `starts`, which ends with the number of vertices."""
        if len(starts) == len(self) + 1:
            return self
        labels = np.arange(len(starts) - 1, dtype=np.int32).repeat(np.diff(starts))
        return self.relabelled(np.arange(len(self)), starts, labels, len(starts) - 1)

    def for_metis(self) -> pymetis.CSRAdjacency:
        """Only for a graph without loops: METIS crashes on one."""
        return pymetis.CSRAdjacency(self.indptr.astype(np.int64), self.indices.astype(np.int64))


def node_starts(graph: Graph, points: np.ndarray | None) -> np.ndarray:
    """Where each node's run of unknowns begins. Runs share a point or, without points, most of their neighbours."""
    n = len(graph)
    if points is not None:
        moved = np.zeros(n - 1, bool)
        for axis in points.T:
            moved |= axis[1:] != axis[:-1]
        starts = np.flatnonzero(np.r_[True, moved, True])
        if np.diff(starts).max() <= _LARGEST_NODE:
            return starts
    return np.arange(0, n + 1, next((size for size in (6, 4, 3, 2) if _has_blocks(graph, size)), 1))


def _has_blocks(graph: Graph, size: int) -> bool:
    if len(graph) % size:
        return False
    nodes = np.arange(0, len(graph) // size, len(graph) // size // 200 + 1)
    lists = [graph.indices[graph.indptr[node * size] : graph.indptr[(node + 1) * size]] for node in nodes]
    return sum(map(len, lists)) > 0.56 * size**2 * sum(len(np.unique(entries // size)) for entries in lists)


@kernel
def _relabel(
    indptr: np.ndarray,
    indices: np.ndarray,
    vertices: np.ndarray,
    starts: np.ndarray,
    labels: np.ndarray,
    marks: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
) -> None:
    written = 0
    for group in range(len(starts) - 1):
        for member in range(starts[group], starts[group + 1]):
            for k in range(indptr[vertices[member]], indptr[vertices[member] + 1]):
                label = labels[indices[k]]
                if label >= 0 and label != group and marks[label] != group:
                    marks[label], out_indices[written] = group, label
                    written += 1
        out_indptr[group + 1] = written
