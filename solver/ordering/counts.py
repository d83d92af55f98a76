"""The exact cost of an order of elimination, from its tree (Gilbert, Ng and Peyton)."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.jit import kernel

from .graph import Graph, Lists


@dataclass(frozen=True)
class Ordering:
    """Counts are of unknowns, and for one triangle."""

    order: np.ndarray  # the vertices, with each subtree's together, where they can merge into supernodes
    fill: int  # the entries of the factor of their own block
    flops: int  # the multiply-adds that make it


def counted(graph: Graph, weights: np.ndarray, order: np.ndarray) -> Ordering:
    """`order` holds the first vertices of the graph. The others are their halo, and are not eliminated."""
    own, place = len(order), np.arange(len(graph), dtype=np.int32)
    place[order] = np.arange(own)
    parents, shortcuts, postorder = np.full((3, own + 1), own, np.int32)
    _build_tree(graph.lists, order, place, parents, shortcuts, postorder, np.ones(own + 1, np.int32))
    heights, latest = np.zeros(own + 1, np.int64), np.full(len(graph), -1, np.int32)
    _count_columns(graph.lists, weights, order, place, parents, postorder, shortcuts, latest, heights)
    widths, inner = weights[order].astype(float), heights[:own].astype(float)
    fill = (widths * inner - widths * (widths - 1) / 2).sum()
    return Ordering(order[postorder[:own]], int(fill), _flops(inner, widths))


def _flops(heights: np.ndarray, widths: np.ndarray) -> int:
    """A column of h entries takes h (h - 1) / 2, and a vertex is `widths` columns, each one shorter than the last."""
    rest = heights - widths
    return round((heights * (heights**2 - 1) - rest * (rest**2 - 1)).sum() / 6)


@kernel
def _build_tree(
    lists: Lists,
    order: np.ndarray,
    place: np.ndarray,
    parents: np.ndarray,
    shortcuts: np.ndarray,
    postorder: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """The roots get one more column as their parent."""
    indptr, indices = lists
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
    lists: Lists,
    weights: np.ndarray,
    order: np.ndarray,
    place: np.ndarray,
    parents: np.ndarray,
    postorder: np.ndarray,
    shortcuts: np.ndarray,
    latest: np.ndarray,
    heights: np.ndarray,
) -> None:
    """The weight of each column's rows, leaving out the halo's.

    A row is the union of the paths up from its entries. So its weight is added at each entry, taken off where that
    path meets the one before, and summed over subtrees.
    """
    indptr, indices = lists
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
