"""Two sides of like weight with weak edges between them: multilevel, with the moves of Fiduccia and Mattheyses."""

import numpy as np

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import bound, in_parallel

from ..preprocess.graph import Array, Graph, copy
from .coarsening import coarsened
from .minimum_fill import settle

_COARSEST = 100  # vertices
_FACTOR = 4.0
_TRIED_FROM = 3000  # vertices, below which a try is cheap
_SEEDS = 4  # from which a side is grown on the coarsest graph
_LEAST_SHARE = 0.35  # of the weight, on the lighter side
_PASSES = 4


@routine
def bisect(
    worker: int, graph: Graph, weights: Array, tries: int, seed: int, sides: Array, rim: Array, cost: Array
) -> int:
    """Each vertex's side, whether it touches the other, and the cut's cost. The graph has strengths and no loops."""
    n, repeated = len(sides), tries > 1 and len(sides) < _TRIED_FROM
    if n > _COARSEST and not repeated:
        labels, coarse = coarsened(worker, graph, weights, _FACTOR, seed)
        count = len(coarse.indptr) - 1
        if count < 0.8 * n:
            loads, rough = take_filled(worker, np.int32, count, 0), take(worker, np.int8, count)
            for vertex in range(n):
                loads[labels[vertex]] += weights[vertex]
            bisect(worker, coarse, loads, tries, seed, rough, rim[:count], cost)
            for vertex in range(n):
                sides[vertex] = rough[labels[vertex]]
            cost[0] = _refine(worker, graph, weights, sides, rim)
            return 0
    count = tries if repeated else _SEEDS if n <= 10 * _COARSEST else 1
    found, costs = take_matrix(worker, np.int8, 2 * count, n), take(worker, np.float64, count)
    if repeated:
        in_parallel(worker, bound(_try, (graph, weights, found, costs)), count)
    best = 0
    for k in range(count):
        if not repeated:
            for vertex in range(n):
                found[2 * k, vertex] = vertex == (k * n // count + seed) % n
            costs[k] = _refine(worker, graph, weights, found[2 * k], found[2 * k + 1])
        best = k if costs[k] < costs[best] else best
    copy(found[2 * best], sides)
    copy(found[2 * best + 1], rim)
    cost[0] = costs[best]
    return 0


@kernel
def _try(worker: int, seed: int, graph: Graph, weights: Array, found: Array, costs: Array) -> None:
    bisect(worker, graph, weights, 1, seed, found[2 * seed], found[2 * seed + 1], costs[seed:])


@kernel
def _refine(worker: int, graph: Graph, weights: Array, sides: Array, rim: Array) -> float:
    """Move the vertex that loses least, again and again, and go back to the best cut met. Returns its cost.

    A side that is too light is grown first. `losses` and `totals` hold what a move adds to the cut, and the strength of
    all the edges at a vertex. A vertex that has moved has place -2 for the rest of the pass.
    """
    indptr, indices, strengths = graph
    sums, work = take_matrix(worker, np.float64, 2, len(sides)), take_matrix(worker, np.int32, 4, len(sides))
    losses, totals, low_heap, high_heap, places, moved = sums[0], sums[1], work[0], work[1], work[2], work[3]
    n, cut, total, high = len(sides), 0.0, 0.0, 0.0
    for vertex in range(n):
        inner = outer = 0.0
        for k in range(indptr[vertex], indptr[vertex + 1]):
            across = sides[indices[k]] != sides[vertex]
            inner, outer = inner + strengths[k] * (not across), outer + strengths[k] * across
        losses[vertex], totals[vertex], cut = inner - outer, inner + outer, cut + outer / 2
        total, high = total + weights[vertex], high + weights[vertex] * sides[vertex]
    least = np.inf
    for _ in range(_PASSES):
        lows = highs = np.int64(0)
        for vertex in range(n):
            places[vertex] = -1
            if losses[vertex] < totals[vertex]:
                lows, highs = lows + 1 - sides[vertex], highs + sides[vertex]
                size = highs if sides[vertex] else lows
                settle(high_heap if sides[vertex] else low_heap, places, losses, size, vertex, size - 1)
        patience, count, kept, unseen, undoing = 15 + (lows + highs) // 4, 0, 0, 0, False
        while True:
            share = max(min(high, total - high) / total, 1e-9)
            cost = (cut + 0.5) / (4 * share * (1 - share)) + 1e15 * max(_LEAST_SHARE - share, 0.0)
            if cost < least and not undoing:
                least, kept = cost, count
            side, vertex = 1 if 2 * high > total else 0, -1
            if share > _LEAST_SHARE and lows and highs:  # a move costs balance too
                tilt = cut * (2 * high / total - 1) / (share * (1 - share) * total)
                up, down = low_heap[0], high_heap[0]
                side = 1 if losses[down] - tilt * weights[down] < losses[up] + tilt * weights[up] else 0
            undoing = undoing or bool(count - kept > patience)
            if not undoing and (highs if side else lows):
                lows, highs, heap = lows - 1 + side, highs - side, high_heap if side else low_heap
                vertex, size = heap[0], highs if side else lows
                settle(heap, places, losses, size, np.int64(heap[size]), np.int64(0))
            elif not undoing and share < 0.48:  # go on in another component
                while unseen < n and (sides[unseen] != side or places[unseen] != -1):
                    unseen += 1
                vertex = unseen if unseen < n else -1
            if vertex >= 0:
                moved[count], places[vertex], count = vertex, -2, count + 1
            elif count > kept:
                vertex, count, undoing = moved[count - 1], count - 1, True
            else:
                break
            sides[vertex], cut, losses[vertex] = 1 - sides[vertex], cut + losses[vertex], -losses[vertex]
            high += weights[vertex] * (2 * sides[vertex] - 1)
            for k in range(indptr[vertex], indptr[vertex + 1]):
                other = np.int64(indices[k])
                losses[other] += strengths[k] * (2 if sides[other] == sides[vertex] else -2)
                place = np.int64(places[other])
                if not undoing and place != -2:
                    if place < 0:
                        place = highs if sides[other] else lows
                        lows, highs = lows + 1 - sides[other], highs + sides[other]
                    heap, size = (high_heap, highs) if sides[other] else (low_heap, lows)
                    settle(heap, places, losses, size, other, place)
        if kept == 0:
            break
    for vertex in range(n):
        rim[vertex] = losses[vertex] < totals[vertex]
    return least
