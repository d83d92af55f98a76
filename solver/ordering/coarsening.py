"""Smaller graphs of the same shape, whose vertices are compact clusters."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.workers import working

from ..preprocess.graph import Array, Graph, contracted, grouped, quotient, sort_by_counting


class Coarsening(NamedTuple):
    labels: Array  # (fine vertices,) the cluster of each
    graph: Graph  # of the clusters, with the strengths of their edges


def coarsening_of(graph: Graph, weights: Array, factor: float) -> Coarsening:
    """`coarsened`, for Python."""
    labels = np.empty(len(weights), np.int32)
    with working() as worker:
        count = _cluster_into(worker, graph, weights, factor, labels)
    return Coarsening(labels, quotient(graph, *grouped(labels, count), labels, weighted=True))


@kernel
def coarsened(worker: int, graph: Graph, weights: Array, factor: float, seed: int) -> Coarsening:
    """Clusters of up to `factor` times the mean weight."""
    labels, members = take(worker, np.int32, len(weights)), take(worker, np.int32, len(weights))
    starts = take_filled(worker, np.int32, _cluster(worker, graph, weights, factor, seed, labels) + 2, 0)
    sort_by_counting(labels, members, starts)
    return Coarsening(labels, contracted(worker, graph, members, starts[:-1], labels, True))


@kernel
def _cluster_into(worker: int, graph: Graph, weights: Array, factor: float, labels: Array) -> int:
    return int(_cluster(worker, graph, weights, factor, 0, labels))


@routine
def _cluster(worker: int, graph: Graph, weights: Array, factor: float, seed: int, labels: Array) -> int:
    """Each vertex joins the cluster with room that pulls it most, or starts one with a free neighbour."""
    (indptr, indices, strengths), n, count, total = graph, len(labels), 0, 0
    for vertex in range(n):
        labels[vertex], total = -1, total + weights[vertex]
    loads, pulls = take_filled(worker, np.float32, n + 1, 0), take_filled(worker, np.float32, n + 1, 0)
    met, limit = take(worker, np.int32, n + 1), factor * total / max(n, 1)
    for turn in range((n + 255) & -256):
        vertex = (turn & -256) | ((turn * (157 + 2 * seed) + seed) & 255)  # scattered, but within the cache
        if vertex >= n or labels[vertex] >= 0:
            continue
        found, free, most, room = 0, -1, 0.0, limit - weights[vertex]
        for k in range(indptr[vertex], indptr[vertex + 1]):
            other, strength = indices[k], strengths[k] if len(strengths) else np.float32(1)
            label = labels[other]
            if label >= 0:
                met[found], found = label, found + (pulls[label] == 0)
                pulls[label] += strength
            elif other != vertex and weights[other] <= room and strength > most:
                free, most = other, float(strength)
        best = -1
        for k in range(found):
            label = met[k]
            if loads[label] <= room and pulls[label] >= most:
                best, most = label, pulls[label]
            pulls[label] = 0
        if best < 0:
            best, count = count, count + 1
            if free >= 0:
                labels[free], loads[best] = best, weights[free]
        labels[vertex] = best
        loads[best] += weights[vertex]
    return count
