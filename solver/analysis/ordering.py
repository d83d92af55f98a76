"""Fill-reducing orders for subdomains."""

import hashlib

import numpy as np
import pymetis

from frontal_kernels.jit import kernel

from .graph import Graph, metis_lock
from .levels import level_set_order

_GRID_DEGREE = 6
_GRID_FILL = 5.0  # times n^(4/3): what METIS reaches on a cube


class SubdomainOrders:
    """Orders each distinct graph only once: on a structured mesh most subdomains are alike."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[np.ndarray, int]] = {}

    def __call__(self, graph: Graph) -> tuple[np.ndarray, int]:
        """The vertices of a graph without loops in their order of elimination, and the entries of its factor."""
        key = hashlib.sha256(graph.indptr.tobytes() + graph.indices.tobytes()).digest()
        if key not in self._known:
            self._known[key] = _ordered(graph)
        return self._known[key]


def _ordered(graph: Graph) -> tuple[np.ndarray, int]:
    if len(graph.indices) == 0:
        return np.arange(len(graph)), len(graph)
    quick = _judged(graph, level_set_order(graph)) if len(graph.indices) <= _GRID_DEGREE * len(graph) else None
    if quick is not None and quick[1] <= _GRID_FILL * len(graph) ** (4 / 3):
        return quick
    with metis_lock:
        order = np.array(pymetis.nested_dissection(graph.for_metis())[0], np.int32)
    thorough = _judged(graph, order)
    return quick if quick is not None and quick[1] < thorough[1] else thorough


def _judged(graph: Graph, order: np.ndarray) -> tuple[np.ndarray, int]:
    place, parents, shortcuts, *scratch = np.full((6, len(graph)), -1, np.int32)
    place[order] = np.arange(len(order))
    _build_elimination_tree(graph.indptr, graph.indices, order, place, parents, shortcuts)
    postorder = _postorder(parents)
    return order[postorder], _count_fill(graph.indptr, graph.indices, order, place, parents, postorder, *scratch)


def _postorder(parents: np.ndarray) -> np.ndarray:
    """The same fill, with each subtree's columns together, where they can merge into supernodes."""
    places, sizes = np.empty_like(parents), np.ones_like(parents)
    _place_subtrees(parents, sizes, places)
    return np.argsort(places)


@kernel
def _place_subtrees(parents: np.ndarray, sizes: np.ndarray, places: np.ndarray) -> None:
    for vertex in range(len(parents)):
        if parents[vertex] >= 0:
            sizes[parents[vertex]] += sizes[vertex]
    free = len(parents)
    for vertex in range(len(parents) - 1, -1, -1):  # a placed vertex's size becomes the end of its free range
        if parents[vertex] < 0:
            places[vertex], free = free - 1, free - sizes[vertex]
        else:
            places[vertex] = sizes[parents[vertex]] - 1
            sizes[parents[vertex]] -= sizes[vertex]
        sizes[vertex] = places[vertex]


@kernel
def _build_elimination_tree(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    place: np.ndarray,
    parents: np.ndarray,
    shortcuts: np.ndarray,
) -> None:
    for row in range(len(order)):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = place[indices[k]]
            while column < row:
                above = shortcuts[column]
                if above < 0:
                    parents[column] = above = row
                shortcuts[column], column = row, above


@kernel
def _count_fill(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    place: np.ndarray,
    parents: np.ndarray,
    postorder: np.ndarray,
    depths: np.ndarray,
    latest: np.ndarray,
    shortcuts: np.ndarray,
) -> int:
    """A row of the factor is the union of the tree's paths up from the row's entries (Gilbert, Ng and Peyton).

    Taken in postorder, a path is new up to where it meets the one before, so no path has to be walked.
    """
    for column in range(len(order) - 1, -1, -1):
        depths[column] = depths[parents[column]] + 1 if parents[column] >= 0 else 0
    entries = len(order)
    for turn in range(len(order)):
        column = postorder[turn]
        for k in range(indptr[order[column]], indptr[order[column] + 1]):
            row = place[indices[k]]
            if row > column:
                passed = row if latest[row] < 0 else latest[row]
                meeting = passed
                while shortcuts[meeting] >= 0:
                    meeting = shortcuts[meeting]
                while passed != meeting:
                    above = shortcuts[passed]
                    shortcuts[passed], passed = meeting, above
                entries, latest[row] = entries + depths[column] - depths[meeting], column
        shortcuts[column] = parents[column]
    return entries
