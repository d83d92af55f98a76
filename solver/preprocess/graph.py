"""Undirected graphs, their subgraphs and their quotients. A kernel's results lie in its worker's arena."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.arena import mark, rewind, take, take_filled
from frontal_kernels.atomics import fetch_and_add
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import search
from frontal_kernels.workers import working

Array = np.ndarray
_PIECE, _MOST_PIECES = 2**17, 64  # entries for a task, and tasks for one pass over them
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


class Graph(NamedTuple):
    """Adjacency lists, which may list a vertex as its own neighbour. They are symmetric, unless they are a matrix's."""

    indptr: Array
    indices: Array  # unsigned, which spares kernels the test for negative ones
    strengths: Array  # float32, of the edges; none where all are 1


def for_kernels(array: Array) -> Array:
    """A view of one type for Numba, whether or not the caller's array can be written. It is only read."""
    if (array := np.ascontiguousarray(array)).flags.writeable:
        return array
    interface = array.__array_interface__ | {"data": (array.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


def lists_of(A: sp.csr_array) -> Graph:
    lists: tuple[Array, ...] = A.indptr, A.indices
    if len(A.indices) < 2**31:
        lists = tuple(array.astype(np.int32, copy=False).view(np.uint32) for array in map(for_kernels, lists))
    return Graph(for_kernels(lists[0]), for_kernels(lists[1]), np.zeros(0, np.float32))


def matrix_of(graph: Graph) -> sp.csr_array:
    indptr, indices = (array.view(f"i{array.itemsize}") for array in graph[:2])
    return sp.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(len(indptr) - 1,) * 2)


def graph_of(A: sp.csr_array, symmetric_pattern: bool, rows: Array | None = None) -> Graph:
    """The graph of A, or of A[rows]."""
    if symmetric_pattern and rows is None:
        return lists_of(A)
    pattern = matrix_of(lists_of(A))
    pattern = pattern if rows is None else pattern[rows]
    return lists_of((pattern + pattern.T).tocsr())


def seems_symmetric(lists: Graph) -> bool:
    """By a checksum, which takes an unsymmetric pattern for symmetric about once in 2³²."""
    sums = np.zeros(pieces_for(len(lists.indices)), np.uint64)
    with working() as worker:
        _sum_skews(worker, lists, sums)
    return not sums.sum()


@kernel
def _sum_skews(worker: int, lists: Graph, sums: Array) -> None:
    in_parallel(worker, bound(_sum_skews_of_piece, (lists, sums)), len(sums))


@kernel
def _sum_skews_of_piece(_: int, k: int, lists: Graph, sums: Array) -> None:
    """Of f(i) g(j) − f(j) g(i), which an entry's mirror cancels."""
    first, last = rows_of(lists, k, len(sums))
    half, total = np.uint64(32), np.uint64(0)
    for i in range(first, last):
        wholes = halves = np.uint64(0)
        for j in lists.indices[lists.indptr[i] : lists.indptr[i + 1]]:
            wholes, halves = wholes + hashed(j), halves + (hashed(j) >> half)
        total += hashed(i) * halves - (hashed(i) >> half) * wholes
    sums[k] = total


def dense_rows(degrees: Array) -> Array:
    """Which vertices touch a whole body or face. They would be in every separator, and they ruin distances.

    Where many touch as much as a face, as in a network, only those with far more count.
    """
    side, mean = np.sqrt(len(degrees)), degrees.sum() / max(len(degrees), 1)
    dense = degrees > int(max(side / 2, 10 * mean))
    return dense if np.count_nonzero(dense) <= side else degrees > int(max(10 * side, 20 * mean))


def subgraph(graph: Graph, kept: Array) -> Graph:
    labels = np.where(kept, kept.cumsum(dtype=np.int32) - 1, np.int32(-1))
    return quotient(graph, np.flatnonzero(kept).astype(np.int32), np.zeros(0, np.int32), labels)


def quotient(graph: Graph, members: Array, starts: Array, labels: Array, weighted: bool = False) -> Graph:
    """See `_contract`."""
    room, rows = len(graph.indices) + 1, len(starts) or len(members) + 1  # pages that are not written take no memory
    result = Graph(
        np.empty(rows, graph.indptr.dtype), np.empty(room, graph.indices.dtype), np.empty(room * weighted, np.float32)
    )
    with working() as worker:
        entries = _contract_into(worker, graph, members, starts, labels, result)
    for array in result[1:]:
        array.resize(min(entries, len(array)), refcheck=False)
    return result


def grouped(labels: Array, count: int) -> tuple[Array, Array]:
    """The indices, stably sorted by their labels; and where each label begins among them, and the last ends."""
    members, starts = np.empty(len(labels), np.int32), np.zeros(count + 2, np.int32)
    sort_by_counting(labels.astype(np.int32, copy=False), members, starts)
    return members, starts[:-1]


@kernel
def sort_by_counting(labels: Array, members: Array, starts: Array) -> None:
    """`starts` is zero, and two longer than the labels are many."""
    for k in range(len(labels)):
        starts[np.uint32(labels[k] + 2)] += 1
    for k in range(2, len(starts)):
        starts[k] += starts[k - 1]
    for k in range(len(labels)):
        cursor = np.uint32(labels[k] + 1)
        members[np.uint32(starts[cursor])] = k
        starts[cursor] += 1


@kernel
def pieces_for(entries: int) -> int:
    return min(1 + entries // _PIECE, _MOST_PIECES)


@kernel
def rows_of(graph: Graph, k: int, count: int) -> tuple[int, int]:
    """The k-th of `count` runs of rows with like numbers of entries."""
    n, (first, last) = len(graph.indptr) - 1, piece(k, count, len(graph.indices))
    return search(graph.indptr, 0, n, first), n if k + 1 == count else search(graph.indptr, 0, n, last)


@kernel
def copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def gathered(worker: int, values: Array, places: Array) -> Array:
    result: Array = take(worker, values, len(places))
    for k in range(len(places)):
        result[k] = values[np.uint32(places[k])]
    return result


@kernel
def counting(worker: int, count: int) -> Array:
    result: Array = take(worker, np.int32, count)
    for k in range(count):
        result[k] = k
    return result


@kernel
def total_of(weights: Array, vertices: Array) -> int:
    total = 0
    for k in range(len(vertices)):
        total += weights[np.uint32(vertices[k])]
    return total


@kernel
def hashed(number: Any) -> np.uint64:
    mixed = (np.uint64(number) + np.uint64(1)) * _ODD
    return (mixed ^ (mixed >> np.uint64(29))) * _ODD


@kernel
def first_equals(worker: int, keys: Array) -> Array:
    """For each hashed key, the first place that holds it."""
    firsts, slots = take(worker, np.int32, len(keys)), 2
    while slots < 2 * len(keys):
        slots *= 2
    table = take_filled(worker, np.int32, slots, -1)
    for k in range(len(keys)):
        slot = np.int64(keys[k] >> np.uint64(24)) & slots - 1
        while table[slot] >= 0 and keys[table[slot]] != keys[k]:
            slot = slot + 1 & slots - 1
        table[slot] = firsts[k] = k if table[slot] < 0 else table[slot]
    return firsts  # type: ignore[no-any-return]


@kernel
def contracted(worker: int, graph: Graph, members: Array, starts: Array, labels: Array, weighted: bool) -> Graph:
    """See `_contract`."""
    result = _room(worker, graph, len(starts) - 1 if len(starts) else len(members), _entries(graph, members), weighted)
    entries = _contract(worker, graph, members, starts, labels, result)
    return Graph(result.indptr, result.indices[:entries], result.strengths[:entries])


@kernel
def induced(worker: int, graph: Graph, vertices: Array, labels: Array) -> Graph:
    """Without loops. `labels` holds -1 before and after, so parts that no edge joins can share it."""
    for k in range(len(vertices)):
        labels[vertices[k]] = k
    result = contracted(worker, graph, vertices, vertices[:0], labels, len(graph.strengths) > 0)
    for k in range(len(vertices)):
        labels[vertices[k]] = -1
    return result  # type: ignore[no-any-return]


@kernel
def with_halo(worker: int, graph: Graph, vertices: Array) -> tuple[Graph, Array]:
    """The edges at `vertices`, without loops; and the vertices of that graph: these, then their neighbours."""
    indptr, indices, own, room = graph.indptr, graph.indices, len(vertices), _entries(graph, vertices)
    members = take(worker, np.int32, min(own + room, len(indptr) - 1))
    ends, lists, none = _room(worker, graph, len(members), 2 * room, False)
    labels = take(worker, np.uint32, len(indptr) - 1)  # not cleared: a label counts only if `members` confirms it
    for i in range(own):
        labels[vertices[i]], members[i] = i, vertices[i]
    count, written, ends[0] = own, 0, 0
    for i in range(own):
        for k in range(indptr[vertices[i]], indptr[vertices[i] + 1]):
            label = int(np.int64(labels[indices[k]]))
            if label >= count or members[label] != indices[k]:
                label, count = count, count + 1
                labels[indices[k]], members[label], ends[count] = label, indices[k], 0
            lists[np.uint64(written)], written = label, written + (label != i)
            if label >= own:
                ends[label + 1] += 1
        ends[i + 1] = written
    for i in range(own, count):  # the end of each list of the halo starts at its beginning, and moves as it is filled
        length, ends[i + 1] = int(np.int64(ends[i + 1])), written
        written += length
    for i in range(own):
        for k in range(ends[i], ends[i + 1]):
            if lists[k] >= own:
                lists[ends[lists[k] + 1]] = i
                ends[lists[k] + 1] += 1
    return Graph(ends[: count + 1], lists[:written], none), members[:count]


@kernel
def _entries(graph: Graph, vertices: Array) -> int:
    entries = 0
    for k in range(len(vertices)):
        vertex = np.uint32(vertices[k])
        entries += int(np.int64(graph.indptr[vertex + 1]) - np.int64(graph.indptr[vertex]))
    return entries


@kernel
def _room(worker: int, like: Graph, rows: int, entries: int, weighted: bool) -> Graph:
    indptr, indices = take(worker, like.indptr, rows + 1), take(worker, like.indices, entries + 1)
    return Graph(indptr, indices, take(worker, np.float32, (entries + 1) * weighted))


@kernel
def _contract_into(worker: int, graph: Graph, members: Array, starts: Array, labels: Array, result: Graph) -> int:
    return int(_contract(worker, graph, members, starts, labels, result))


@routine
def _contract(worker: int, graph: Graph, members: Array, starts: Array, labels: Array, result: Graph) -> int:
    """For each group of members, its neighbours' labels, each once, but for its own.

    Without `starts` each member is a group, no two have one label, and those with a negative one lose their edges. If
    the result has room for strengths, an edge is as strong as those it stands for. Returns the number of entries.
    """
    top, count, result.indptr[0] = mark(worker), pieces_for(len(result.indices)), 0
    spill = _room(worker, graph, 0, len(result.indices), len(result.strengths) > 0) if count > 1 else result
    places, ends = take_filled(worker, np.int64, count + 1, 0), take_filled(worker, np.int64, count + 1, 0)
    in_parallel(worker, bound(_list_piece, (graph, members, starts, labels, result, spill, places, ends)), count)
    for k in range(count):
        ends[k + 1] += ends[k]
    if count > 1:
        in_parallel(worker, bound(_move_piece, (result, spill, places, ends)), count)
    rewind(worker, top)
    return int(ends[count])


@kernel
def _list_piece(
    worker: int,
    k: int,
    graph: Graph,
    members: Array,
    starts: Array,
    labels: Array,
    result: Graph,
    spill: Graph,
    places: Array,
    lengths: Array,
) -> None:
    """One of several pieces goes to the next free place in `spill`, since it is not yet known where it belongs."""
    count, own = len(places) - 1, result
    first, last = piece(k, count, len(result.indptr) - 1)
    if count > 1:
        room = _entries(graph, members[starts[first] : starts[last]] if len(starts) else members[first:last])
        own = _room(worker, graph, 0, room, len(result.strengths) > 0)
    own = Graph(result.indptr[first + 1 : last + 1], own.indices, own.strengths)
    if len(starts):
        length = _merge_lists(graph, members, starts, first, labels, take(worker, np.uint32, len(starts)), own)
    else:
        length = _filter_lists(graph, members[first:last], labels, own)
    lengths[k + 1] = length
    if count > 1:
        places[k] = fetch_and_add(places, count, length)
        copy(own.indices[:length], spill.indices[places[k] :])
        copy(own.strengths[:length], spill.strengths[places[k] :])


@kernel
def _move_piece(worker: int, k: int, result: Graph, spill: Graph, places: Array, ends: Array) -> None:
    (first, last), stop = piece(k, len(places) - 1, len(result.indptr) - 1), places[k] + ends[k + 1] - ends[k]
    for row in range(first, last):
        result.indptr[row + 1] += ends[k]
    copy(spill.indices[places[k] : stop], result.indices[ends[k] :])
    copy(spill.strengths[places[k] : stop], result.strengths[ends[k] :])


@kernel
def _merge_lists(
    graph: Graph, members: Array, starts: Array, first: int, labels: Array, marks: Array, result: Graph
) -> int:
    """`result.indptr` gets the ends of the lists."""
    (indptr, indices, strengths), (ends, lists, sums) = graph, result
    for k in range(len(marks)):
        marks[k] = 0
    written = 0
    for group in range(first, first + len(ends)):
        begun = written
        for member in range(starts[group], starts[group + 1]):
            vertex = members[member]
            for k in range(indptr[vertex], indptr[vertex + 1]):
                label = np.uint32(labels[indices[k]])
                if label == group:
                    continue
                if marks[label] <= begun:
                    lists[np.uint64(written)] = label
                    if len(sums):
                        sums[np.uint64(written)] = 0
                    marks[label] = written = written + 1
                if len(sums):
                    sums[np.uint64(marks[label] - 1)] += strengths[k] if len(strengths) else np.float32(1)
        ends[group - first] = written
    return written


@kernel
def _filter_lists(graph: Graph, vertices: Array, labels: Array, result: Graph) -> int:
    (indptr, indices, strengths), (ends, lists, kept) = graph, result
    written = np.uint64(0)
    for i in range(len(vertices)):
        vertex, own = vertices[i], labels[vertices[i]]
        for k in range(indptr[vertex], indptr[vertex + (own >= 0)]):
            label = labels[indices[k]]
            lists[written] = label  # and overwritten if unwanted, which is cheaper than a branch
            if len(kept):
                kept[written] = strengths[k] if len(strengths) else np.float32(1)
            written += np.uint64((label >= 0) & (label != own))
        ends[i] = written
    return np.int64(written)  # type: ignore[return-value]
