"""The lightest set of vertices that parts the sources of a graph from its sinks, by a maximum flow.

Vertex v is an entrance 2v and an exit 2v + 1, joined by an arc as wide as its weight. Edges have no limit. What
flows into v is kept in slots, one for each unit of its weight, so nothing is stored for the edges.
"""

from typing import Any

import numpy as np

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import checkpoint

from ..preprocess.graph import Array, Graph

SEPARATOR = 2
SOURCE, SINK, INNER = 0, 1, 2
_FAR = 2**30
_LONG = 50_000  # vertices, from which Ctrl-C is let through after each round
_DETOURS = 2  # how often in a round a dead end may try again from farther away


@kernel
def lightest_cut(worker: int, graph: Graph, weights: Array, roles: Array, sides: Array) -> None:
    """Sides: 0 with the sources, 1 with the sinks, or SEPARATOR. Of equal cuts, it is the nearest to the sinks."""
    n, unit = len(roles), 0
    for v in range(n):  # the flow moves one unit at a time, so that is the greatest common divisor
        rest = int(np.int64(weights[v]))
        while rest and unit != 1:
            unit, rest = rest, unit % rest
    slots, spare = take_filled(worker, np.int32, n + 1, 0), take(worker, np.int32, n)
    for v in range(n):
        spare[v] = weights[v] // unit
        slots[v + 1] = slots[v] + spare[v]
    by_slot, by_node = take_matrix(worker, np.int32, 3, slots[n]), take_matrix(worker, np.int32, 4, 2 * n + 1)
    senders, amounts = by_slot[0], take_filled(worker, np.int32, np.int64(slots[n]), 0)
    distances, queue, cursors = by_node[0], by_node[1], by_node[2]
    while _measure(graph, roles, slots, senders, amounts, spare, distances, queue, cursors, by_slot[1], by_slot[2]):
        _augment(graph, roles, slots, senders, amounts, spare, distances, queue, cursors, by_node[3])
        if n > _LONG:
            checkpoint(worker)
    for v in range(n):
        sides[v] = 1 if distances[2 * v] < _FAR else SEPARATOR if distances[2 * v + 1] < _FAR else 0


@kernel
def _measure(
    graph: Graph,
    roles: Array,
    slots: Array,
    senders: Array,
    amounts: Array,
    spare: Array,
    distances: Array,
    queue: Array,
    heads: Array,
    links: Array,
    receivers: Array,
) -> bool:
    """Distances to the sinks along arcs with room. Returns whether a source has one."""
    indptr, indices = graph.indptr, graph.indices
    queued, done, reached = 0, 0, False
    for u in range(len(roles)):
        distances[2 * u], distances[2 * u + 1], heads[u] = _FAR, _FAR, -1
        if roles[u] == SINK:
            distances[2 * u + 1], queue[queued], queued = 0, 2 * u + 1, queued + 1
    for u in range(len(roles)):  # list the slots by their senders
        for slot in range(slots[u], slots[u + 1]):
            if amounts[slot]:
                links[slot], receivers[slot], heads[senders[slot]] = heads[senders[slot]], u, slot
    while done < queued:
        node, done = np.uint32(queue[done]), done + 1
        v, distance = node >> 1, distances[node] + 1
        if node & 1:
            if spare[v] and distances[2 * v] == _FAR:
                distances[2 * v], queue[queued], queued = distance, 2 * v, queued + 1
            slot = heads[v]
            while slot >= 0:
                before = 2 * receivers[slot]
                if distances[before] == _FAR:
                    distances[before], queue[queued], queued = distance, before, queued + 1
                slot = links[slot]
        elif roles[v] == SOURCE:
            reached = True
        else:
            if spare[v] < slots[v + 1] - slots[v] and distances[2 * v + 1] == _FAR:
                distances[2 * v + 1], queue[queued], queued = distance, 2 * v + 1, queued + 1
            for k in range(indptr[v], indptr[v + 1]):
                before = 2 * indices[k] + 1
                if distances[before] == _FAR:
                    distances[before], queue[queued], queued = distance, before, queued + 1
    return reached


@kernel
def _augment(
    graph: Graph,
    roles: Array,
    slots: Array,
    senders: Array,
    amounts: Array,
    spare: Array,
    distances: Array,
    path: Array,
    cursors: Array,
    tries: Array,
) -> None:
    """From every source, send units along paths of falling distance. `cursors` holds the arc each node is at."""
    indptr, indices = graph.indptr, graph.indices
    for k in range(len(tries)):
        cursors[k] = tries[k] = 0
    for source in range(len(roles)):
        depth, path[0] = 0, 2 * source
        while roles[source] == SOURCE and spare[source] and distances[2 * source] < _FAR:
            node = np.uint32(path[depth])
            v, wanted, arc = node >> 1, distances[node] - 1, np.int64(cursors[node])
            onward: Any = -1
            if wanted < 0:
                for step in range(depth, 0, -1):  # from the end, so that a slot is freed before one is needed
                    tail, head = path[step - 1] >> 1, path[step] >> 1
                    if tail == head:
                        spare[tail] += -1 if path[step] & 1 else 1
                    elif path[step] & 1:
                        amounts[slots[tail] + cursors[2 * tail]] = 0
                    else:
                        slot = slots[head]
                        while amounts[slot]:
                            slot += 1
                        senders[slot], amounts[slot] = tail, 1
                depth = 0
                continue
            if node & 1:
                for k in range(indptr[v] + arc, indptr[v + 1]):
                    if distances[2 * indices[np.uint64(k)]] == wanted and roles[indices[k]] != SOURCE:
                        onward, arc = 2 * indices[k], k - indptr[v]
                        break
                if onward < 0 and spare[v] < slots[v + 1] - slots[v] and distances[2 * v] == wanted:
                    onward = 2 * v if roles[v] != SOURCE else -1
            elif spare[v] and distances[2 * v + 1] == wanted:
                onward = 2 * v + 1
            else:
                for slot in range(slots[v], slots[v + 1]):
                    if amounts[slot] and distances[2 * senders[slot] + 1] == wanted:
                        onward, arc = 2 * senders[slot] + 1, slot - slots[v]
                        break
            if onward >= 0:
                cursors[node], path[depth + 1], depth = arc, onward, depth + 1
            else:
                distances[node] = wanted + 3 if tries[node] < _DETOURS else _FAR
                cursors[node], tries[node], depth = 0, tries[node] + 1, max(depth - 1, 0)
