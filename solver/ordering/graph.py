"""Undirected graphs, their subgraphs and their quotients."""

import threading

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

Lists = tuple[np.ndarray, np.ndarray]  # indptr and indices
_UNWEIGHTED = np.zeros(0, np.float32)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view of one type for Numba, whether or not the caller's array can be written."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def lists_of(indptr: np.ndarray, indices: np.ndarray) -> Lists:
    """For kernels. Unsigned indices spare them the test for negative ones."""
    if len(indices) < 2**31:
        indptr = indptr.astype(np.int32, copy=False).view(np.uint32)
    if indices.itemsize == 4 or len(indices) < 2**31:
        indices = np.ascontiguousarray(indices, np.int32).view(np.uint32)
    return read_only(indptr), read_only(indices)


class Graph:
    """Symmetric adjacency lists, which may list a vertex as its own neighbour. They are never written."""

    def __init__(self, indptr: np.ndarray, indices: np.ndarray, strengths: np.ndarray = _UNWEIGHTED) -> None:
        self.indptr, self.indices, self.lists = indptr, indices, lists_of(indptr, indices)
        self.strengths = strengths  # of the edges; none where all are 1
        self._scratch = threading.local()

    @classmethod
    def of(cls, A: sp.csr_array, symmetric_pattern: bool, rows: np.ndarray | None = None) -> "Graph":
        """The graph of A, or of A[rows]."""
        if symmetric_pattern and rows is None:
            return cls(A.indptr, A.indices)
        pattern = cls(A.indptr, A.indices).matrix()
        pattern = pattern if rows is None else pattern[rows]
        pattern = (pattern + pattern.T).tocsr()
        return cls(pattern.indptr, pattern.indices)

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def matrix(self) -> sp.csr_array:
        return sp.csr_array((np.ones(len(self.indices), bool), self.indices, self.indptr), shape=(len(self),) * 2)

    def hubs(self) -> np.ndarray:
        """Which vertices touch a large share of the others. They belong in every separator, and ruin distances."""
        return np.diff(self.indptr) > max(10 * np.sqrt(len(self)), 20 * len(self.indices) / max(len(self), 1))

    def without(self, unwanted: np.ndarray) -> "Graph":
        """The same vertices, with no edges at the `unwanted` ones."""
        labels = np.where(unwanted, -1, np.arange(len(self))).astype(np.int32)
        return self._relabelled(labels[~unwanted], np.r_[0, np.cumsum(~unwanted)], labels, False)

    def induced(self, vertices: np.ndarray) -> "Graph":
        """The subgraph on `vertices`, without loops."""
        room, indptr = self._entries(vertices) + 1, np.zeros(len(vertices) + 1, np.int64)
        lists = indptr, np.empty(room, np.int32), np.empty(room * (len(self.strengths) > 0), np.float32)
        _induce(self.lists, self.strengths, vertices.astype(np.int32, copy=False), self._labels(), *lists)
        return _trimmed(*lists)

    def with_halo(self, vertices: np.ndarray) -> tuple["Graph", np.ndarray]:
        """The edges at `vertices`, without loops; and the vertices of that graph: these, then their neighbours."""
        labels, room = self._labels(), self._entries(vertices)
        members = np.empty(min(len(vertices) + room, len(self)), np.int32)
        indptr, indices = np.zeros(len(members) + 2, np.int32), np.empty(2 * room, np.int32)
        members[: len(vertices)] = vertices
        count = _surround(self.lists, len(vertices), members, labels, indptr, indices)
        return Graph(indptr[: count + 1], indices[: indptr[count]]), members[:count]

    def quotient(self, labels: np.ndarray, weighted: bool) -> "Graph":
        """The graph of the groups of equal labels. If `weighted`, an edge is as strong as those it stands for."""
        members, starts = grouped(labels, int(labels.max(initial=-1)) + 1)
        return self._relabelled(members, starts, labels, weighted)

    def _labels(self) -> np.ndarray:
        """This thread's scratch, which holds -1 between uses."""
        if not hasattr(self._scratch, "labels"):
            self._scratch.labels = np.full(len(self), -1, np.int32)
        return self._scratch.labels

    def _entries(self, vertices: np.ndarray) -> int:
        if len(vertices) == len(self):
            return len(self.indices)
        return int((self.indptr[1:].take(vertices) - self.indptr.take(vertices)).sum())

    def _relabelled(self, members: np.ndarray, starts: np.ndarray, labels: np.ndarray, weighted: bool) -> "Graph":
        room = self._entries(members) + 1  # pages that are never written take no memory
        indptr, marks = np.zeros(len(starts), np.int64), np.full(len(starts), -1, np.int64)
        indices, strengths = np.empty(room, np.int32), np.empty(room * weighted, np.float32)
        groups = members.astype(np.int32, copy=False), starts.astype(np.int32, copy=False)
        _relabel(self.lists, self.strengths, *groups, labels, marks, indptr, indices, strengths)
        return _trimmed(indptr, indices, strengths)


graph_of = Graph.of


def subgraph(graph: Graph, kept: np.ndarray) -> Graph:
    return graph.induced(np.flatnonzero(kept))


def dense_rows(degrees: np.ndarray) -> np.ndarray:
    """Which vertices touch a whole body or face. They would be in every separator, and they ruin distances.

    Where many touch as much as a face, as in a network, only those with far more count.
    """
    side, mean = np.sqrt(len(degrees)), degrees.sum() / max(len(degrees), 1)
    dense = degrees > int(max(side / 2, 10 * mean))
    return dense if np.count_nonzero(dense) <= side else degrees > int(max(10 * side, 20 * mean))


def _trimmed(indptr: np.ndarray, indices: np.ndarray, strengths: np.ndarray) -> Graph:
    for array in (indices, strengths):
        array.resize(min(indptr[-1], len(array)), refcheck=False)
    return Graph(indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr, indices, strengths)


def grouped(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices, stably sorted by their labels; and where each label begins among them, and the last ends."""
    members, starts = np.empty(len(labels), np.int32), np.zeros(count + 2, np.int32)
    _sort_by_counting(labels, members, starts)
    return members, starts[:-1]


@kernel
def _sort_by_counting(labels: np.ndarray, members: np.ndarray, starts: np.ndarray) -> None:
    for k in range(len(labels)):
        starts[labels[k] + 2] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for k in range(len(labels)):
        members[starts[labels[k] + 1]] = k
        starts[labels[k] + 1] += 1


@kernel
def _relabel(
    lists: Lists,
    strengths: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    labels: np.ndarray,
    marks: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_strengths: np.ndarray,
) -> None:
    """For each group of members, its neighbours' labels, each once, but for its own and negative ones."""
    indptr, indices = lists
    written = 0
    for group in range(len(starts) - 1):
        first = written
        for member in range(starts[group], starts[group + 1]):
            vertex = members[member]
            for k in range(indptr[vertex], indptr[vertex + 1]):
                label = labels[indices[k]]
                if label < 0 or label == group:
                    continue
                if marks[label] < first:
                    marks[label], out_indices[written] = written, label
                    if len(out_strengths):
                        out_strengths[written] = 0
                    written += 1
                if len(out_strengths):
                    out_strengths[np.uint64(marks[label])] += strengths[k] if len(strengths) else np.float32(1)
        out_indptr[group + 1] = written


@kernel
def _induce(
    lists: Lists,
    strengths: np.ndarray,
    vertices: np.ndarray,
    labels: np.ndarray,
    out_indptr: np.ndarray,
    out_indices: np.ndarray,
    out_strengths: np.ndarray,
) -> None:
    indptr, indices = lists
    for i in range(len(vertices)):
        labels[vertices[i]] = i
    written = np.uint64(0)
    for i in range(len(vertices)):
        for k in range(indptr[vertices[i]], indptr[vertices[i] + 1]):
            label = labels[indices[k]]
            out_indices[written] = label  # and overwritten if unwanted, which is cheaper than a branch
            if len(strengths):
                out_strengths[written] = strengths[k]
            written += np.uint64((label >= 0) & (label != i))
        out_indptr[i + 1] = written
    for i in range(len(vertices)):
        labels[vertices[i]] = -1


@kernel
def _surround(
    lists: Lists, own: int, members: np.ndarray, labels: np.ndarray, out_indptr: np.ndarray, out_indices: np.ndarray
) -> int:
    indptr, indices = lists
    for i in range(own):
        labels[members[i]] = i
    count, written = own, 0
    for i in range(own):
        for k in range(indptr[members[i]], indptr[members[i] + 1]):
            label = labels[indices[k]]
            if label < 0:
                label, count = count, count + 1
                labels[indices[k]], members[label] = label, indices[k]
            if label != i:
                out_indices[written], written = label, written + 1
            if label >= own:
                out_indptr[label + 1] += 1
        out_indptr[i + 1] = written
    for i in range(own, count):  # the end of each list of the halo starts at its beginning, and moves as it is filled
        length, out_indptr[i + 1] = out_indptr[i + 1], written
        written += length
    for i in range(own):
        for k in range(out_indptr[i], out_indptr[i + 1]):
            label = out_indices[k]
            if label >= own:
                out_indices[out_indptr[label + 1]] = i
                out_indptr[label + 1] += 1
    for i in range(count):
        labels[members[i]] = -1
    return count
