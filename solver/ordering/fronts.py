"""The order of the nodes within each front: for little fill in a subdomain, and into compact tiles in a separator."""

import numpy as np

from frontal_kernels.arena import take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import working

from ..preprocess.graph import Array, Graph, copy, counting, gathered
from .dissection import Dissection
from .planes import select
from .separators import LARGE_SHARE
from .subdomains import Subdomains, order_subdomains

_SMALLEST = 3  # nodes in a group that is not halved again


def tile_size(separator: int) -> int:
    """Rows. It balances the dense diagonal tiles against the number of the others."""
    return max(128, int(2.2 * np.sqrt(separator)))


def ordered_fronts(graph: Graph, weights: Array, tree: Dissection, points: Array | None) -> tuple[Array, Array, Array]:
    """The vertices in their order of elimination; whether a further tile begins at each; and each front's costs."""
    vertices, starts, leaves = np.concatenate(tree.members), tree.starts, np.array([not c for c in tree.children])
    runs, begins, costs = (
        np.c_[starts[:-1], starts[1:]],
        np.zeros(len(vertices), bool),
        np.zeros((len(leaves), 2), np.int64),
    )
    kinds, counts = np.unique(np.diff(starts)[leaves], return_inverse=True, return_counts=True)[1:]
    on_grid = np.array([body is not None and tree.is_grid[body] for body in tree.body_of])[leaves]
    large, unknown = LARGE_SHARE * int(weights.sum()), costs[leaves] - 1
    subdomains = Subdomains(graph, weights, large, vertices, runs[leaves], on_grid, counts[kinds] > 1, unknown)
    loads = (int(weights.take(members).sum()) for members, below in zip(tree.members, tree.children) if below)
    tiles = [1 if load <= 1.5 * tile_size(load) else -(-load // tile_size(load)) for load in loads]
    axes = np.zeros((0, 0), np.float32) if points is None else np.ascontiguousarray(points.T, np.float32)
    with working() as worker:
        _order_fronts(worker, subdomains, np.c_[runs[~leaves], np.array(tiles, np.int64)].copy(), axes, begins)
    costs[leaves] = subdomains.costs
    return vertices, begins, costs


def in_compact_runs(vertices: Array, points: Array) -> Array:
    """Those vertices, in the order of a separator's."""
    axes, order = np.ascontiguousarray(points[vertices].T, np.float32), np.arange(len(vertices), dtype=np.int32)
    with working() as worker:
        order_into_tiles(worker, axes, order, 1, np.zeros(len(order), bool))
    return np.asarray(vertices[order])


@kernel
def _order_fronts(worker: int, subdomains: Subdomains, separators: Array, axes: Array, begins: Array) -> None:
    in_parallel(worker, bound(_order_some, (subdomains, separators, axes, begins)), 1 + len(separators))


@kernel
def _order_some(worker: int, k: int, subdomains: Subdomains, separators: Array, axes: Array, begins: Array) -> None:
    """All subdomains, or one separator. Those nearest the root go first."""
    if k == 0:
        order_subdomains(worker, subdomains)
    else:
        start, stop, tiles = separators[-k, 0], separators[-k, 1], separators[-k, 2]
        order_into_tiles(worker, axes, subdomains.vertices[start:stop], tiles, begins[start:stop])


@kernel
def order_into_tiles(worker: int, axes: Array, vertices: Array, count: int, begins: Array) -> None:
    """By recursive bisection, so that every run is compact in space. `begins` marks all tiles but the first.

    The stack holds runs of `order`, each with the number of tiles that it is to make.
    """
    n = len(vertices)
    points, stack = take_matrix(worker, np.float32, n, len(axes)), take_matrix(worker, np.int64, 64, 3)
    for k in range(n):
        for axis in range(len(axes)):
            points[k, axis] = axes[axis, vertices[k]]
    order, keys = counting(worker, n), take(worker, np.float64, n)
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, n, count
    height = 1
    while height:
        height -= 1
        start, stop, tiles = stack[height, 0], stack[height, 1], stack[height, 2]
        if stop - start <= (1 if tiles > 1 else _SMALLEST):
            continue
        _project(points, order, start, stop, keys)
        low_tiles = tiles // 2
        middle = max(start + ((stop - start) * low_tiles // tiles if low_tiles else (stop - start) // 2), start + 1)
        select(order, keys, start, stop - 1, middle)
        begins[middle] = tiles > 1
        stack[height, 1], stack[height, 2] = middle, low_tiles
        stack[height + 1, 0], stack[height + 1, 1], stack[height + 1, 2] = middle, stop, tiles - low_tiles
        height += 2
    copy(gathered(worker, vertices, order), vertices)


@kernel
def _project(points: Array, order: Array, start: int, stop: int, keys: Array) -> None:
    """Keys along the axis of most variance. A little of the others breaks the ties of a grid in an orderly way."""
    widest, most = 0, -1.0
    for axis in range(points.shape[1]):
        total = squares = 0.0
        for k in range(start, stop):
            offset = np.float64(points[order[k], axis] - points[order[start], axis])
            total, squares = total + offset, squares + offset * offset
        variance = squares - total * total / (stop - start)
        if variance > most:
            widest, most = axis, variance
    for k in range(start, stop):
        keys[k] = 0.0
        for axis in range(points.shape[1]):
            keys[k] += points[order[k], axis] * (1.0 if axis == widest else 1e-5)
