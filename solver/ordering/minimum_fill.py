"""Greedy orders of elimination, on the quotient graph with approximate degrees (Amestoy, Davis and Duff).

The pivot is the vertex that makes the least fill for each unknown it removes (Rothberg and Eisenstat). An eliminated
vertex becomes an element: the clique of its neighbours. A vertex's list holds its elements, then its other neighbours.
"""

import numpy as np

from frontal_kernels.jit import kernel

from ..runtime.threads import checkpoint
from .graph import Graph
from .heap import settle

NEVER = 2**30  # the stage of a vertex that only counts as a neighbour
_WORK = 100_000_000  # list entries read in one call, after which Ctrl-C is let through

# The columns of a vertex's record. An element keeps its list in the pool, and its weight under _DEGREE.
_START, _LENGTH, _ELEMENTS, _WEIGHT, _DEGREE, _OUTSIDE, _MARK, _STAGE = range(8)
# What is kept between calls.
_PIVOTS, _TOP, _HEAPED, _NOW, _LEFT, _TICK = range(6)


def minimum_fill_order(graph: Graph, weights: np.ndarray, stages: np.ndarray) -> np.ndarray:
    """The vertices of a graph without loops, stage by stage, but for those of stage NEVER."""
    n, sums = len(graph), np.zeros(len(graph.indices) + 1, np.int32)
    np.cumsum(weights.take(graph.indices), out=sums[1:])
    records, degrees = np.zeros((n, 8), np.int32), np.diff(sums[graph.indptr])
    records[:, _START], records[:, _LENGTH] = graph.indptr[:-1], np.diff(graph.indptr)
    records[:, _WEIGHT], records[:, _DEGREE], records[:, _STAGE] = weights, degrees, stages
    lists, pool = graph.indices.astype(np.uint32), np.empty(len(graph.indices) + 2 * n, np.uint32)
    scores = degrees.astype(float) ** 2 / weights**0.75
    pivots, hosts, heap, places, buckets, chains, hashes = np.full((7, n), -1, np.int32)
    state = np.array([0, 0, 0, -1, weights.sum(), 0], np.int64)
    while _eliminate(records, lists, pool, scores, pivots, hosts, heap, places, buckets, chains, hashes, state):
        checkpoint()
    hosts = np.where(hosts < 0, np.arange(n), hosts)
    while not np.array_equal(above := hosts[hosts], hosts):
        hosts = above
    turns = np.full(n, n, np.int32)
    turns[pivots[: state[_PIVOTS]]] = np.arange(state[_PIVOTS])
    return np.argsort(turns[hosts], kind="stable")[: np.count_nonzero(stages != NEVER)].astype(np.int32)


@kernel
def _eliminate(
    records: np.ndarray,
    lists: np.ndarray,
    pool: np.ndarray,
    scores: np.ndarray,
    pivots: np.ndarray,
    hosts: np.ndarray,
    heap: np.ndarray,
    places: np.ndarray,
    buckets: np.ndarray,
    chains: np.ndarray,
    hashes: np.ndarray,
    state: np.ndarray,
) -> bool:
    """Take pivots for a while. Returns whether more may be left."""
    work, size = 0, state[_HEAPED]
    while work < _WORK:
        size = size if size else _next_stage(records, scores, heap, places, state)
        if size == 0:
            return False
        pivot, size = np.int64(heap[0]), size - 1
        settle(heap, places, scores, size, np.int64(heap[size]), np.int64(0))
        if records[pivot, _WEIGHT] == 0:  # it went with another
            continue
        if state[_TOP] + len(records) > len(pool):
            _compact(records, pool, pivots, state)
        pivots[state[_PIVOTS]], state[_PIVOTS] = pivot, state[_PIVOTS] + 1
        first, last = _form_element(records, lists, pool, pivot, state)
        work += _update_lists(records, lists, pool, pivot, first, last, hosts, buckets, chains, hashes, state)
        _merge_twins(records, lists, pool, first, last, hosts, buckets, chains, hashes, state)
        clique, kept = records[pivot, _DEGREE], first
        for k in range(first, last):
            vertex = pool[k]
            weight = records[vertex, _WEIGHT]
            if weight:
                pool[kept], kept = vertex, kept + 1
                degree = min(records[vertex, _DEGREE] + clique, state[_LEFT]) - weight
                records[vertex, _DEGREE] = degree
                scores[vertex] = (1.0 * degree * degree - (1.0 * clique - weight) ** 2) / np.sqrt(
                    weight * np.sqrt(weight)
                )
                if records[vertex, _STAGE] == state[_NOW]:
                    settle(heap, places, scores, size, np.int64(vertex), np.int64(places[vertex]))
        records[pivot, _START], records[pivot, _LENGTH], state[_TOP] = first, kept - first, kept
    state[_HEAPED] = size
    return True


@kernel
def _next_stage(
    records: np.ndarray, scores: np.ndarray, heap: np.ndarray, places: np.ndarray, state: np.ndarray
) -> int:
    stage, size = NEVER, 0
    for vertex in range(len(records)):
        if records[vertex, _WEIGHT]:
            stage = min(stage, records[vertex, _STAGE])
    for vertex in range(len(records) if stage != NEVER else 0):
        if records[vertex, _WEIGHT] and records[vertex, _STAGE] == stage:
            size += 1
            settle(heap, places, scores, size, vertex, size - 1)
    state[_NOW] = stage
    return size


@kernel
def _compact(records: np.ndarray, pool: np.ndarray, pivots: np.ndarray, state: np.ndarray) -> None:
    """Close the gaps that absorbed elements left. The others never hold more than the graph did."""
    top = 0
    for turn in range(state[_PIVOTS]):
        element = pivots[turn]
        start, records[element, _START] = records[element, _START], top
        for k in range(start, start + records[element, _LENGTH]):
            pool[top], top = pool[k], top + 1
    state[_TOP] = top


@kernel
def _form_element(
    records: np.ndarray, lists: np.ndarray, pool: np.ndarray, pivot: int, state: np.ndarray
) -> tuple[int, int]:
    """Gather the pivot's neighbours, marked, at the top of the pool, and absorb its elements. Returns their range."""
    first = last = state[_TOP]
    tick = state[_TICK] + 1
    state[_TICK] = tick
    state[_LEFT] -= records[pivot, _WEIGHT]
    records[pivot, _WEIGHT], clique = 0, 0
    start, elements = records[pivot, _START], records[pivot, _ELEMENTS]
    for k in range(start, start + elements + 1):
        if k < start + elements:
            source, begin, length = pool, records[lists[k], _START], records[lists[k], _LENGTH]
            records[lists[k], _LENGTH] = 0
        else:
            source, begin, length = lists, np.int32(k), np.int32(records[pivot, _LENGTH] - elements)
        for j in range(np.uint32(begin), np.uint32(begin + length)):
            vertex = source[j]
            if records[vertex, _WEIGHT] and records[vertex, _MARK] != tick:
                records[vertex, _MARK], pool[last], last = tick, vertex, last + 1
                clique += records[vertex, _WEIGHT]
    records[pivot, _DEGREE] = clique
    return first, last


@kernel
def _update_lists(
    records: np.ndarray,
    lists: np.ndarray,
    pool: np.ndarray,
    pivot: int,
    first: int,
    last: int,
    hosts: np.ndarray,
    buckets: np.ndarray,
    chains: np.ndarray,
    hashes: np.ndarray,
    state: np.ndarray,
) -> int:
    """Prune the lists of the new element's vertices, hash them, and bound their degrees outside it."""
    tick, work = state[_TICK], 0
    for k in range(first, last):  # the weight of each other element outside the new one
        start, weight = np.uint32(records[pool[k], _START]), records[pool[k], _WEIGHT]
        for j in range(start, start + records[pool[k], _ELEMENTS]):
            element = lists[j]
            known = records[element, _MARK] == tick
            records[element, _OUTSIDE] = (records[element, _OUTSIDE] if known else records[element, _DEGREE]) - weight
            records[element, _MARK] = tick
    for k in range(first, last):
        vertex = pool[k]
        start, degree, total = np.uint32(records[vertex, _START]), 0, 0
        end, middle = np.int64(start), start + np.uint32(records[vertex, _ELEMENTS])
        stop = start + records[vertex, _LENGTH]
        for j in range(start, middle):
            element = lists[j]
            if records[element, _LENGTH] and records[element, _OUTSIDE]:
                lists[end], end = element, end + 1
                degree, total = degree + records[element, _OUTSIDE], total + element
            else:
                records[element, _LENGTH] = 0
        elements = end
        for j in range(middle, stop):
            other = lists[j]
            lists[np.uint64(end)] = other
            stays = (records[other, _WEIGHT] != 0) & (records[other, _MARK] != tick)
            end, degree, total = end + stays, degree + stays * records[other, _WEIGHT], total + stays * other
        work += stop - start
        if end == start and records[vertex, _STAGE] == state[_NOW]:  # it makes no fill, so it goes with the pivot
            records[pivot, _DEGREE] -= records[vertex, _WEIGHT]
            state[_LEFT] -= records[vertex, _WEIGHT]
            hosts[vertex], records[vertex, _WEIGHT] = pivot, 0
            continue
        lists[end] = lists[elements]  # there is room, since the pivot or one of its elements has left the list
        lists[elements] = pivot
        records[vertex, _ELEMENTS], records[vertex, _LENGTH] = elements + 1 - start, end + 1 - start
        records[vertex, _DEGREE] = min(records[vertex, _DEGREE], degree)
        bucket = np.uint32(total) % np.uint32(len(buckets))
        hashes[vertex] = bucket
        chains[vertex], buckets[bucket] = buckets[bucket], vertex
    return work


@kernel
def _merge_twins(
    records: np.ndarray,
    lists: np.ndarray,
    pool: np.ndarray,
    first: int,
    last: int,
    hosts: np.ndarray,
    buckets: np.ndarray,
    chains: np.ndarray,
    hashes: np.ndarray,
    state: np.ndarray,
) -> None:
    """Vertices of one stage with equal lists become one."""
    for k in range(first, last):
        if records[pool[k], _WEIGHT] == 0:
            continue
        vertex, buckets[hashes[pool[k]]] = buckets[hashes[pool[k]]], -1
        while vertex >= 0 and chains[vertex] >= 0:
            other, length = chains[vertex], records[vertex, _LENGTH] if records[vertex, _WEIGHT] else 0
            tick = state[_TICK] + 1
            state[_TICK] = tick
            for j in range(length):
                records[lists[records[vertex, _START] + j], _MARK] = tick
            while other >= 0 and length:
                same = records[other, _LENGTH] == length and records[other, _STAGE] == records[vertex, _STAGE]
                for j in range(length if same else 0):
                    same &= records[lists[records[other, _START] + j], _MARK] == tick
                if same and records[other, _WEIGHT]:
                    records[vertex, _WEIGHT] += records[other, _WEIGHT]
                    hosts[other], records[other, _WEIGHT] = vertex, 0
                other = chains[other]
            vertex = chains[vertex]
