"""Smaller graphs of the same shape, whose vertices are compact clusters."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.jit import kernel

from .graph import Graph, Lists


@dataclass(frozen=True)
class Coarsening:
    labels: np.ndarray  # (fine vertices,) the cluster of each
    graph: Graph  # of the clusters, with the strengths of their edges


def coarsened(graph: Graph, weights: np.ndarray, factor: float, seed: int = 0) -> Coarsening:
    """Clusters of up to `factor` times the mean weight."""
    n = len(graph)
    labels, scratch = np.full(n, -1, np.int32), np.zeros((2, n + 1), np.float32)
    limit = factor * float(weights.sum()) / max(n, 1)
    _cluster(graph.lists, graph.strengths, weights, limit, seed, labels, *scratch, np.empty(n + 1, np.int32))
    return Coarsening(labels, graph.quotient(labels, weighted=True))


@kernel
def _cluster(
    lists: Lists,
    strengths: np.ndarray,
    weights: np.ndarray,
    limit: float,
    seed: int,
    labels: np.ndarray,
    loads: np.ndarray,
    pulls: np.ndarray,
    met: np.ndarray,
) -> None:
    """Each vertex joins the cluster with room that pulls it most, or starts one with a free neighbour."""
    indptr, indices = lists
    n, count = len(labels), 0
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
