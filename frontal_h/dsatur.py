"""DSatur on a graph of sampling constraints, whose edges are never listed."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.jit import kernel

from .blocks.indices import offsets_of, stable_order


@dataclass(frozen=True)
class Constraints:
    """The vertices of the graph. Each asks one test matrix to be filled on some boxes and zero on others, and two
    are adjacent when one fills a box that the other needs zero."""

    vertices: int
    boxes: int
    # Each of these lists a demand: (vertex, box, whether it is filled). They are sorted by vertex.
    vertex: np.ndarray
    box: np.ndarray
    filled: np.ndarray


def dsatur(graph: Constraints) -> np.ndarray:
    """A colour for each vertex. The next to be coloured is the one that is barred from most colours."""
    demands = (2 * graph.box + graph.filled).astype(np.int64)  # a demand clashes with demand ^ 1
    by_vertex = offsets_of(np.bincount(graph.vertex, minlength=graph.vertices))
    popularity = np.bincount(demands, minlength=2 * graph.boxes)
    holders = graph.vertex[stable_order(demands, 2 * graph.boxes)].astype(np.int64)
    degrees = np.bincount(graph.vertex, popularity[demands ^ 1], graph.vertices)
    priority = np.empty(graph.vertices, np.int64)
    priority[np.argsort(-degrees, kind="stable")] = np.arange(graph.vertices)[::-1]
    colours, words = np.empty(graph.vertices, np.int64), 2
    while True:
        barred, granted = np.zeros((graph.vertices, words), np.int64), np.zeros((2 * graph.boxes, words), np.int64)
        heap = np.zeros(2 * graph.vertices, np.int64)
        if _colour(by_vertex, demands, offsets_of(popularity), holders, priority, barred, granted, heap, colours):
            return colours
        words *= 4


@kernel
def _colour(
    by_vertex: np.ndarray,
    demands: np.ndarray,
    by_demand: np.ndarray,
    holders: np.ndarray,
    priority: np.ndarray,
    barred: np.ndarray,
    granted: np.ndarray,
    heap: np.ndarray,
    colours: np.ndarray,
) -> bool:
    """False if the bit masks are too short. `heap` is a tournament over the keys saturation × count + priority."""
    count = len(colours)
    for vertex in range(count):
        heap[count + vertex] = priority[vertex]
    for node in range(count - 1, 0, -1):
        heap[node] = max(heap[2 * node], heap[2 * node + 1])
    for _ in range(count):
        node = 1
        while node < count:
            node = 2 * node + (heap[2 * node] != heap[node])
        vertex, colour, heap[node] = node - count, 0, -1
        while node > 1:
            node //= 2
            heap[node] = max(heap[2 * node], heap[2 * node + 1])
        while barred[vertex, colour >> 6] >> (colour & 63) & 1:
            colour += 1
            if colour >> 6 == barred.shape[1]:
                return False
        colours[vertex], word, bit = colour, colour >> 6, 1 << (colour & 63)
        for k in range(by_vertex[vertex], by_vertex[vertex + 1]):
            if granted[demands[k], word] & bit:
                continue
            granted[demands[k], word] |= bit
            for h in range(by_demand[demands[k] ^ 1], by_demand[(demands[k] ^ 1) + 1]):
                node = count + holders[h]
                if not barred[holders[h], word] & bit and heap[node] >= 0:
                    barred[holders[h], word] |= bit
                    key = heap[node] + count
                    while node > 0 and heap[node] < key:
                        heap[node] = key
                        node //= 2
    return True
