"""The order of the nodes within each front: for little fill in a subdomain, and into compact tiles in a separator."""

import numpy as np

from frontal_kernels.workers import run_shared

from .clusters import tiled
from .dissection import Dissection
from .graph import Graph
from .subdomains import SubdomainOrders


def tile_size(separator: int) -> int:
    return max(128, int(2.2 * np.sqrt(separator)))


def ordered_fronts(graph: Graph, weights: np.ndarray, tree: Dissection, points: np.ndarray | None) -> tuple:
    sequence, starts = np.concatenate(tree.members), tree.starts
    begins, costs = np.zeros(len(sequence), bool), np.zeros((len(tree.children), 2), np.int64)
    ordered = [SubdomainOrders(graph, weights, is_grid) for is_grid in (False, True)]

    def arrange(k: int) -> None:
        if len(vertices := tree.members[k]) == 0:
            return
        if tree.children[k]:
            order, numbers = tiled(points[vertices], weights[vertices], tile_size(int(weights[vertices].sum())))
            begins[starts[k] + 1 : starts[k + 1]] = np.diff(numbers)
        else:
            ordering = ordered[tree.is_grid[tree.body_of[k]]](vertices)
            order, costs[k] = ordering.order, (ordering.fill, ordering.flops)
        sequence[starts[k] : starts[k + 1]] = vertices[order]

    run_shared(arrange, len(costs))
    return sequence, begins, costs
