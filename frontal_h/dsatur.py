"""DSatur on a graph of sampling constraints, whose edges are never listed."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from .blocks.indices import ascending, offsets_of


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
    demands, colours = (2 * graph.box + graph.filled).astype(np.int32), np.empty(graph.vertices, np.int64)
    by_vertex = offsets_of(np.bincount(graph.vertex, minlength=graph.vertices))
    with working() as worker:
        colour_vertices(worker, by_vertex, demands, graph.boxes, colours)
    return colours


@kernel
def colour_vertices(worker: int, by_vertex: np.ndarray, demands: np.ndarray, boxes: int, colours: np.ndarray) -> None:
    """A demand is twice its box, plus one if that is filled, so it clashes with demand ^ 1."""
    count, words = len(colours), 2
    by_demand, holders = holders_of(worker, by_vertex, demands, 2 * boxes)
    keys, priority = take_filled(worker, np.float64, count, 0.0), take(worker, np.int64, count)
    for vertex in range(count):
        degree = 0
        for demand in demands[by_vertex[vertex] : by_vertex[vertex + 1]]:
            degree += by_demand[(demand ^ 1) + 1] - by_demand[demand ^ 1]
        keys[vertex] = -degree
    for place, vertex in enumerate(ascending(worker, keys)):
        priority[vertex] = count - 1 - place
    while True:
        masks = take_filled(worker, np.int64, (count + 2 * boxes) * words, 0)
        barred, heap = array_at(masks, start_of(masks), (count + 2 * boxes, words)), take(worker, np.int64, 2 * count)
        if _colour(by_vertex, demands, by_demand, holders, priority, barred, barred[count:], heap, colours):
            return
        words *= 4


@kernel
def holders_of(worker: int, starts: np.ndarray, items: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The transpose of CSR lists of items below `count`."""
    bounds, holders = take_filled(worker, np.int64, count + 2, 0), take(worker, np.int32, len(items))
    for item in items:
        bounds[item + 2] += 1
    for item in range(count):
        bounds[item + 2] += bounds[item + 1]
    for holder in range(len(starts) - 1):
        for item in items[starts[holder] : starts[holder + 1]]:
            holders[bounds[item + 1]] = holder
            bounds[item + 1] += 1
    return bounds[: count + 1], holders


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
