"""Fill-reducing orders for subdomains. On a structured mesh most are alike, and only one of each kind is ordered."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import bound, checkpoint, in_parallel

from ..preprocess.graph import (
    Array,
    Graph,
    contracted,
    copy,
    counting,
    first_equals,
    gathered,
    hashed,
    induced,
    total_of,
    with_halo,
)
from .coarsening import coarsened
from .column_counts import count_costs
from .dissection import CUT, Parts, cut_all
from .minimum_fill import NEVER, minimum_fill_order
from .planes import Planes
from .separators import OUTSIDE, Cutter

_LEAST_DEGREE, _GRID_DEGREE = 3.5, 6  # the mean in a flat grid, and the most in a solid one
_GRID_FILL = 5.0  # times n^(4/3): what the best dissections reach on a cube
_GREEDY_UP_TO = 2_000  # unknowns; dissecting further saves less time than it takes
_GREEDY_ON_A_GRID = 1_000  # where one order serves many subdomains
_FEWEST_VERTICES = 100  # that are dissected
_THICKEST = 0.2  # share of a piece in its separator; above it there is no mesh, and a greedy order is better
_CLUSTER = 8.0  # vertices


class Subdomains(NamedTuple):
    graph: Graph
    weights: Array
    large: float  # see `Cutter`
    vertices: Array  # each subdomain is a run of them, which is put in order
    runs: Array  # (subdomains, 2) starts and stops
    on_grid: Array  # (subdomains,)
    has_peer: Array  # (subdomains,) whether another has as many vertices
    costs: Array  # (subdomains, 2) the fill and the flops; negative until it is ordered


@kernel
def order_subdomains(worker: int, subdomains: Subdomains) -> None:
    """Stencils are tried by level sets, and what is left then is ordered by its fill."""
    count, labels = len(subdomains.runs), take_filled(worker, np.int32, len(subdomains.weights), -1)
    keys, orders = take(worker, np.uint64, count), take(worker, np.int32, len(subdomains.vertices))
    for turn in range(2):
        in_parallel(worker, bound(_find_key, (subdomains, turn == 0, labels, keys)), count)
        firsts = first_equals(worker, keys)
        in_parallel(worker, bound(_order, (subdomains, turn == 0, labels, keys, firsts, orders)), count)
        in_parallel(worker, bound(_rearrange, (subdomains, keys, firsts, orders)), count)


@kernel
def _find_key(worker: int, k: int, subdomains: Subdomains, by_levels: bool, labels: Array, keys: Array) -> None:
    """Equal subgraphs get equal keys, and those that take no part in this round get 0."""
    vertices, keys[k] = subdomains.vertices[subdomains.runs[k, 0] : subdomains.runs[k, 1]], 0
    if subdomains.costs[k, 0] >= 0 or (by_levels and not _is_stencil(subdomains.graph, vertices)):
        return
    if not subdomains.has_peer[k]:
        keys[k] = hashed(k)
        return
    graph, weights = _subgraph(worker, subdomains, vertices, by_levels, labels)
    key = hashed(-2 - 2 * len(vertices) - subdomains.on_grid[k])
    for i in range(len(weights)):
        key += hashed(hashed(i) ^ np.uint64(np.int64(graph.indptr[i + 1]) << 12 ^ weights[i]))
    for i in range(np.int64(graph.indptr[len(vertices)])):
        key += hashed(i << 32 | graph.indices[i])
    keys[k] = key | np.uint64(1)


@kernel
def _order(
    worker: int,
    k: int,
    subdomains: Subdomains,
    by_levels: bool,
    labels: Array,
    keys: Array,
    firsts: Array,
    orders: Array,
) -> None:
    if not keys[k] or firsts[k] != k:
        return
    checkpoint(worker)
    start, stop, costs = subdomains.runs[k, 0], subdomains.runs[k, 1], subdomains.costs[k]
    graph, weights = _subgraph(worker, subdomains, subdomains.vertices[start:stop], by_levels, labels)
    if by_levels:
        _order_by_levels(worker, graph, weights, orders[start:stop], costs)
    else:
        greedy = _GREEDY_ON_A_GRID if subdomains.on_grid[k] else _GREEDY_UP_TO
        _order_by_fill(worker, graph, weights, 1.0 * greedy, subdomains.large, orders[start:stop], costs)


@kernel
def _rearrange(worker: int, k: int, subdomains: Subdomains, keys: Array, firsts: Array, orders: Array) -> None:
    runs, costs, first = subdomains.runs, subdomains.costs, firsts[k]
    if keys[k] and costs[first, 0] >= 0:
        vertices = subdomains.vertices[runs[k, 0] : runs[k, 1]]
        copy(gathered(worker, vertices, orders[runs[first, 0] : runs[first, 1]]), vertices)
        costs[k, 0], costs[k, 1] = costs[first, 0], costs[first, 1]


@kernel
def _subgraph(worker: int, subdomains: Subdomains, vertices: Array, bare: bool, labels: Array) -> tuple[Graph, Array]:
    """With its halo unless it is `bare`, and its weights."""
    if bare:
        graph = induced(worker, subdomains.graph, vertices, labels)
    else:
        graph, vertices = with_halo(worker, subdomains.graph, vertices)
    return graph, gathered(worker, subdomains.weights, vertices)


@kernel
def _is_stencil(graph: Graph, vertices: Array) -> bool:
    """A guess from a sample, in which a vertex may count as its own neighbour."""
    count = total = most = 0
    for k in range(0, len(vertices), len(vertices) // 101 + 1):
        degree = int(np.int64(graph.indptr[vertices[k] + 1] - graph.indptr[vertices[k]]))
        count, total, most = count + 1, total + degree, max(most, degree)
    return total > _LEAST_DEGREE * count and most <= _GRID_DEGREE + 1


@routine
def _order_by_fill(
    worker: int, graph: Graph, weights: Array, greedy: float, large: float, order: Array, costs: Array
) -> int:
    """For the first vertices. The others are their halo, whose rows count as fill too.

    It is dissected into pieces that weigh at most `greedy`. A separator's stage is minus its depth, and hubs go last.
    """
    n, own, plain, hubs = len(weights), len(order), graph, 0
    stages, labels = take(worker, np.int32, n), counting(worker, n)
    for vertex in range(n):
        stages[vertex] = -NEVER if vertex < own else NEVER
        if graph.indptr[vertex + 1] - graph.indptr[vertex] > max(10 * np.sqrt(n), 20 * len(graph.indices) / n):
            labels[vertex], hubs = -1, hubs + 1
    if hubs:
        plain = contracted(worker, graph, counting(worker, n), labels[:0], labels, False)
    top, vertices = mark(worker), counting(worker, own)
    if len(plain.indices) and own >= _FEWEST_VERTICES and total_of(weights, vertices) > greedy:
        marks, cuts = take_filled(worker, np.int8, own, 0), take_matrix(worker, np.int32, own, 4)
        sides, unused = take_filled(worker, np.int8, n, OUTSIDE), take_filled(worker, np.int32, n, -1)
        cutter = Cutter(plain, weights, coarsened(worker, plain, weights, _CLUSTER, 0), large, sides, unused)
        runs, none = take_matrix(worker, np.int64, 1, 3), take_matrix(worker, np.float32, 0, 0)
        runs[0, 0], runs[0, 1], runs[0, 2] = 0, own, 0
        cut_all(
            worker, runs, Parts(vertices, marks, cuts, greedy, _FEWEST_VERTICES, _THICKEST), Planes(none, none), cutter
        )
        for middle in range(own):
            if marks[middle] & CUT:
                for k in range(cuts[middle, 1], cuts[middle, 2]):
                    stages[vertices[k]] = -cuts[middle, 3]
    rewind(worker, top)
    for vertex in range(own):
        stages[vertex] = 1 if labels[vertex] < 0 else stages[vertex]
    minimum_fill_order(worker, plain, weights, stages, order)
    count_costs(worker, graph, weights, order, costs)
    return 0


@routine
def _order_by_levels(worker: int, graph: Graph, weights: Array, order: Array, costs: Array) -> int:
    """The costs stay negative unless it is as good as on a grid."""
    n, total = len(order), 0
    for vertex in range(n):
        order[vertex], total = vertex, total + weights[vertex]
        if graph.indptr[vertex + 1] - graph.indptr[vertex] > _GRID_DEGREE:
            return 0
    _dissect_by_levels(worker, graph, order)
    count_costs(worker, graph, weights, order, costs)
    if costs[0] > _GRID_FILL * n ** (4 / 3) * (total / n) ** 2:
        costs[0] = -1
    return 0


@kernel
def _dissect_by_levels(worker: int, graph: Graph, order: Array) -> None:
    """By the level sets of breadth-first searches (George and Liu), which on a stencil find the small diagonal cuts.

    Parts are runs of `order`, and the one from k ends at stops[k]. Only the part in hand has negative `levels`.
    """
    stops, levels = take_filled(worker, np.int32, len(order) + 2, 0), take_filled(worker, np.int32, len(order), 0)
    queue, bounds = take(worker, np.int32, len(order)), take(worker, np.int32, len(order) + 2)
    indptr, indices = graph.indptr, graph.indices
    start, stops[0] = 0, len(order)
    while start < len(order):
        stop = stops[start]
        if stop - start < 4:
            start = max(stop, start + 1)
            continue
        source, found, depth = order[start], 0, 0
        for _ in range(2):  # the first search finds a vertex at the rim
            for k in range(start, stop):
                levels[order[k]] = -1
            levels[source], queue[0], found, depth, done = 0, source, 1, 0, 0
            while done < found:
                vertex = np.uint32(queue[done])
                if levels[vertex] == depth:
                    bounds[depth], depth = done, depth + 1
                for k in range(indptr[vertex], indptr[vertex + 1]):
                    other = indices[k]
                    if levels[other] < 0:
                        levels[other], queue[found], found = depth, other, found + 1
                done += 1
            source = queue[found - 1]
        bounds[depth], best, least = found, 0, np.inf
        for level in range(1, depth - 1):
            low, high = 1.0 * bounds[level], 1.0 * (found - bounds[level + 1])
            cost = (found - low - high) * (low + high) / (low * high)
            best = level if cost < least else best
            least = min(least, cost)
        last = stop
        for k in range(stop - 1, start - 1, -1):  # what the search did not reach goes behind, as a part of its own
            if levels[order[k]] < 0:
                levels[order[k]], last = 0, last - 1
                order[last] = order[k]
        stops[last] = stop if last < stop else stops[last]
        low_end = start
        for k in range(found):  # the low side, then the high side, then the separator
            vertex, cuts = np.uint32(queue[k]), best == 0
            if levels[vertex] == best:
                for j in range(indptr[vertex], indptr[vertex + 1]):
                    cuts |= levels[indices[j]] == best + 1
            if cuts:
                last -= 1
                order[last], stops[last] = vertex, 0
            else:
                order[start + k - (start + found - last)] = vertex
                low_end += levels[vertex] <= best
        for k in range(found):
            levels[queue[k]] = 0
        if best:
            stops[start], stops[low_end] = low_end, last
