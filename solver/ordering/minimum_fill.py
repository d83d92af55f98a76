"""Greedy orders of elimination, on the quotient graph with approximate degrees (Amestoy, Davis and Duff).

The pivot is the vertex that makes the least fill for each unknown it removes (Rothberg and Eisenstat). An eliminated
vertex becomes an element: the clique of its neighbours. A vertex's list holds its elements, then its other neighbours.
"""

import numpy as np

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import checkpoint

from ..preprocess.graph import Array, Graph, copy, sort_by_counting, total_of

NEVER = 2**30  # the stage of a vertex that only counts as a neighbour
_WORK = 100_000_000  # list entries read at a stretch, after which Ctrl-C is let through

# The columns of a vertex's record. An element keeps its list in the pool, and its weight under _DEGREE.
_START, _LENGTH, _ELEMENTS, _WEIGHT, _DEGREE, _OUTSIDE, _MARK, _STAGE = range(8)
# What is kept between calls.
_PIVOTS, _TOP, _HEAPED, _NOW, _LEFT, _TICK = range(6)


@kernel
def minimum_fill_order(worker: int, graph: Graph, weights: Array, stages: Array, order: Array) -> None:
    """The vertices of a graph without loops, stage by stage. `order` has no room for those of stage NEVER."""
    n, entries = len(weights), len(graph.indices)
    records, scores = take_matrix(worker, np.int32, n, 8), take(worker, np.float64, n)
    lists, pool = take(worker, np.uint32, entries), take(worker, np.uint32, entries + 2 * n)
    state, work = take_filled(worker, np.int64, 6, 0), take_filled(worker, np.int32, 7 * n, -1)
    copy(graph.indices, lists)
    for vertex in range(n):
        start, stop, record = graph.indptr[vertex], graph.indptr[vertex + 1], records[vertex]
        degree = total_of(weights, lists[start:stop])
        record[_START], record[_LENGTH], record[_WEIGHT] = start, stop - start, weights[vertex]
        record[_DEGREE], record[_STAGE] = degree, stages[vertex]
        record[_ELEMENTS] = record[_OUTSIDE] = record[_MARK] = 0
        scores[vertex] = 1.0 * degree * degree / np.sqrt(weights[vertex] * np.sqrt(weights[vertex]))
        state[_LEFT] += weights[vertex]
    pivots, hosts, heap, places = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 4 * n]
    buckets, chains, hashes = work[4 * n : 5 * n], work[5 * n : 6 * n], work[6 * n :]
    while _eliminate(records, lists, pool, scores, pivots, hosts, heap, places, buckets, chains, hashes, state):
        checkpoint(worker)
    turns = take_filled(worker, np.int32, n, n)
    for turn in range(state[_PIVOTS]):
        turns[pivots[turn]] = turn
    for vertex in range(n):  # each goes with the pivot at the end of its chain of hosts
        pivot = below = np.int64(vertex)
        while hosts[pivot] >= 0:
            pivot = hosts[pivot]
        while below != pivot:
            hosts[below], below = pivot, hosts[below]
        turns[vertex] = turns[pivot]
    sort_by_counting(turns, heap, take_filled(worker, np.int32, n + 3, 0))
    copy(heap[: len(order)], order)


@kernel
def settle(heap: Array, places: Array, keys: Array, size: int, vertex: int, place: int) -> None:
    """In a binary heap, least key first, put `vertex` at `place` and move it to where its key belongs."""
    key = keys[vertex]
    while place > 0:
        above = np.uint32(heap[(place - 1) >> 1])
        if keys[above] <= key:
            break
        heap[place], places[above] = above, place
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += keys[np.uint32(heap[child + 1])] < keys[np.uint32(heap[child])]
        below = np.uint32(heap[child])
        if keys[below] >= key:
            break
        heap[place], places[below] = below, place
        place = child
    heap[place], places[vertex] = vertex, place


@kernel
def _eliminate(
    records: Array,
    lists: Array,
    pool: Array,
    scores: Array,
    pivots: Array,
    hosts: Array,
    heap: Array,
    places: Array,
    buckets: Array,
    chains: Array,
    hashes: Array,
    state: Array,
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
def _next_stage(records: Array, scores: Array, heap: Array, places: Array, state: Array) -> int:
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
def _compact(records: Array, pool: Array, pivots: Array, state: Array) -> None:
    """Close the gaps that absorbed elements left. The others never hold more than the graph did."""
    top = 0
    for turn in range(state[_PIVOTS]):
        element = pivots[turn]
        start, records[element, _START] = records[element, _START], top
        for k in range(start, start + records[element, _LENGTH]):
            pool[top], top = pool[k], top + 1
    state[_TOP] = top


@kernel
def _form_element(records: Array, lists: Array, pool: Array, pivot: int, state: Array) -> tuple[int, int]:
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
    records: Array,
    lists: Array,
    pool: Array,
    pivot: int,
    first: int,
    last: int,
    hosts: Array,
    buckets: Array,
    chains: Array,
    hashes: Array,
    state: Array,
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
    records: Array,
    lists: Array,
    pool: Array,
    first: int,
    last: int,
    hosts: Array,
    buckets: Array,
    chains: Array,
    hashes: Array,
    state: Array,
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
