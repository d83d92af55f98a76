"""The boundary of each front: the vertices of its ancestors that its subtree touches.

A separator's vertex bounds every front on the way up to it from a neighbour's. Each separator is a task, and since a
front has one ancestor at each depth, a table by depth and front keeps the tasks apart.
"""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import working

from ..ordering.dissection import depths_of
from ..preprocess.graph import Graph

Array = np.ndarray
_NONE = np.zeros(0, np.int32)


class _Fronts(NamedTuple):
    """The interface counts as one more, above the root."""

    order: Array
    starts: Array
    parents: Array
    depths: Array
    is_separator: Array


class Boundaries:
    """Front k has the vertices `order[starts[k] : starts[k + 1]]`. The rest of `order` is the interface."""

    def __init__(self, graph: Graph, order: Array, starts: Array, children: list[tuple[int, ...]]) -> None:
        children, parents = [*children, (len(children) - 1,)], np.empty(len(children), np.int64)
        parents[[child for below in children for child in below]] = [k for k, c in enumerate(children) for _ in c]
        depths, is_separator = np.array(depths_of(children)), np.array(list(map(bool, children)))
        self._graph, self._fronts = graph, _Fronts(order, np.r_[starts, len(order)], parents, depths, is_separator)
        self.parents, self.position = parents, np.empty_like(order)

    def widths(self, weights: Array = _NONE) -> Array:
        """By depth and front, the weight of its boundary in the ancestor at that depth."""
        table = np.zeros((self._fronts.depths.max(), len(self.parents)), np.int64)
        self._climb(weights, table, np.zeros(0, np.int64), _NONE, _NONE)
        return table

    def listed(self) -> tuple[Array, Array, Array]:
        """Where each front's begins; the ascending positions in `order`; and their places in the parent's front."""
        counts, (last, n) = self.widths(), self._fronts.starts[-2:]
        counts[0, -1] = n - last
        starts = np.r_[0, counts.sum(axis=0).cumsum()]
        rows, places = np.empty((2, starts[-1]), np.int32)
        self._climb(_NONE, starts[1:] - counts.cumsum(axis=0), starts, rows, places)
        return starts, rows, places

    def _climb(self, weights: Array, table: Array, starts: Array, rows: Array, places: Array) -> None:
        with working() as worker:
            _find(worker, self._graph, self._fronts, self.position, weights, table, starts, rows, places)


@kernel
def _find(
    worker: int,
    graph: Graph,
    fronts: _Fronts,
    position: Array,
    weights: Array,
    table: Array,
    starts: Array,
    rows: Array,
    places: Array,
) -> None:
    """Without room in `rows` it adds to the table. Otherwise that holds where to write."""
    owners, count = take(worker, np.int32, len(position)), len(fronts.parents)
    in_parallel(worker, bound(_own, (fronts, owners, position)), count + 1)
    in_parallel(worker, bound(_climb, (graph, fronts, owners, weights, table, rows)), count + 1)
    if len(rows):
        for k in range(starts[count] - starts[count - 1]):  # the root takes the whole interface, touched or not
            rows[starts[count - 1] + k] = fronts.starts[count] + k
        in_parallel(worker, bound(_place, (fronts, starts, rows, places)), count)


@kernel
def _own(worker: int, front: int, fronts: _Fronts, owners: Array, position: Array) -> None:
    for row in range(fronts.starts[front], fronts.starts[front + 1]):
        owners[fronts.order[row]], position[fronts.order[row]] = front, row


@kernel
def _climb(
    worker: int, turn: int, graph: Graph, fronts: _Fronts, owners: Array, weights: Array, table: Array, rows: Array
) -> None:
    indptr, indices = graph.indptr, graph.indices
    separator = len(fronts.parents) - turn
    if not fronts.is_separator[separator]:
        return
    marks, cursors = take_filled(worker, np.int32, separator, -1), table[fronts.depths[separator]]
    for row in range(fronts.starts[separator], fronts.starts[separator + 1]):
        vertex = fronts.order[row]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            front = np.uint32(owners[indices[k]])
            while front < separator and marks[front] != row:
                if len(rows):
                    rows[cursors[front]] = row
                cursors[front] += weights[vertex] if len(weights) else 1
                marks[front], front = row, np.uint32(fronts.parents[front])


@kernel
def _place(worker: int, front: int, fronts: _Fronts, starts: Array, rows: Array, places: Array) -> None:
    parent = fronts.parents[front]
    first, stop, at = fronts.starts[parent], fronts.starts[parent + 1], starts[parent]
    for k in range(starts[front], starts[front + 1]):
        while rows[k] >= stop and rows[at] < rows[k]:
            at += 1
        places[k] = rows[k] - first if rows[k] < stop else stop - first + at - starts[parent]
