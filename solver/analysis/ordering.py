"""Fill-reducing orders for subdomains."""

import hashlib

import numpy as np
import pymetis

from frontal_h import kernel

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
    parents, marks, place = np.full((3, len(graph)), -1, np.int32)
    place[order] = np.arange(len(order))
    entries = _count_fill(graph.indptr, graph.indices, order, place, parents, marks)
    return order[_postorder(parents)], entries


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
def _count_fill(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    place: np.ndarray,
    parents: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Walk each row's paths in the elimination tree, which it builds in `parents` on the way."""
    entries = len(order)
    for row in range(len(order)):
        marks[row] = row
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = place[indices[k]]
            while column < row and marks[column] != row:
                if parents[column] < 0:
                    parents[column] = row
                marks[column], column, entries = row, parents[column], entries + 1
    return entries
