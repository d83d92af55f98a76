"""The exact cost of an order of elimination, from its tree (Gilbert, Ng and Peyton)."""

import numpy as np

from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel

from ..preprocess.graph import Array, Graph, copy, counting, gathered


@kernel
def count_costs(worker: int, graph: Graph, weights: Array, order: Array, costs: Array) -> None:
    """The entries of one triangle of the factor and the multiply-adds that make it, in unknowns.

    `order` holds the first vertices of the graph. The others are their halo, and are not eliminated. It is rearranged
    so that each subtree's vertices are together, where they can merge into supernodes.
    """
    own, place = len(order), counting(worker, len(weights))
    for row in range(own):
        place[order[row]] = row
    parents, shortcuts = take_filled(worker, np.int32, own + 1, own), take_filled(worker, np.int32, own + 1, own)
    postorder, heights = take(worker, np.int32, own), take_filled(worker, np.int64, own + 1, 0)
    _build_tree(graph, order, place, parents, shortcuts, postorder, take_filled(worker, np.int32, own + 1, 1))
    latest = take_filled(worker, np.int32, len(weights), -1)
    _count_columns(graph, weights, order, place, parents, postorder, shortcuts, latest, heights)
    costs[0] = costs[1] = 0
    for column in range(own):
        for height in range(heights[column], heights[column] - weights[order[column]], -1):  # one for each unknown
            costs[0], costs[1] = costs[0] + height, costs[1] + height * (height - 1) // 2
    copy(gathered(worker, order, postorder), order)


@kernel
def _build_tree(
    graph: Graph, order: Array, place: Array, parents: Array, shortcuts: Array, postorder: Array, sizes: Array
) -> None:
    """The roots get one more column as their parent."""
    indptr, indices = graph.indptr, graph.indices
    own = len(order)
    for row in range(own):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            below = np.uint32(place[indices[k]])
            while below < row:
                above = np.uint32(shortcuts[below])
                if above == own:
                    parents[below] = row
                shortcuts[below], below = row, above
    for column in range(own):
        sizes[parents[column]] += sizes[column]
    sizes[own] = own
    for column in range(own - 1, -1, -1):  # a placed column's size becomes the end of its free range
        turn = sizes[parents[column]] - 1
        sizes[parents[column]] -= sizes[column]
        sizes[column], postorder[turn], shortcuts[column] = turn, column, column


@kernel
def _count_columns(
    graph: Graph,
    weights: Array,
    order: Array,
    place: Array,
    parents: Array,
    postorder: Array,
    shortcuts: Array,
    latest: Array,
    heights: Array,
) -> None:
    """The weight of each column's rows, leaving out the halo's.

    A row is the union of the paths up from its entries. So its weight is added at each entry, taken off where that
    path meets the one before, and summed over subtrees.
    """
    indptr, indices = graph.indptr, graph.indices
    own = len(order)
    for turn in range(own):
        column = postorder[turn]
        vertex = order[column]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            row = place[indices[k]]
            if column < row < own:
                heights[column] += weights[indices[k]]
                if latest[row] >= 0:
                    meeting = np.uint32(latest[row])
                    while shortcuts[meeting] != meeting:
                        shortcuts[meeting] = shortcuts[np.uint32(shortcuts[meeting])]
                        meeting = np.uint32(shortcuts[meeting])
                    heights[meeting] -= weights[indices[k]]
                latest[row] = column
        heights[column] += weights[vertex] * (latest[column] < 0)
        parent = parents[column]
        shortcuts[column] = parent
        heights[parent] += heights[column] - weights[vertex]
