"""Fill-reducing orders for subdomains."""

import hashlib
from collections.abc import Callable

import numpy as np

from .coarsening import coarsened
from .counts import Ordering, counted
from .flow import SEPARATOR
from .graph import Graph
from .levels import level_set_order
from .minimum_fill import NEVER, minimum_fill_order
from .separators import Separators

_LEAST_DEGREE, _GRID_DEGREE = 3.5, 6  # the mean in a flat grid, and the most in a solid one
_GRID_FILL = 5.0  # times n^(4/3): what the best dissections reach on a cube
_GREEDY_UP_TO = 2_000  # unknowns; dissecting further saves less time than it takes
_GREEDY_ON_A_GRID = 1_000  # where one order serves many subdomains
_FEWEST_VERTICES = 100  # that are dissected
_THICKEST = 0.2  # share of a piece in its separator; above it there is no mesh, and a greedy order is better
_CLUSTER = 8.0  # vertices


class SubdomainOrders:
    """Orders each distinct subgraph only once: on a structured mesh most subdomains are alike."""

    def __init__(self, graph: Graph, weights: np.ndarray, is_grid: bool = False) -> None:
        self._graph, self._weights, self._unknowns = graph, weights, int(weights.sum())
        self._greedy = _GREEDY_ON_A_GRID if is_grid else _GREEDY_UP_TO
        self._known: dict[bytes, Ordering] = {}

    def __call__(self, vertices: np.ndarray) -> Ordering:
        """The order holds places in `vertices`."""
        if (
            self._is_stencil(vertices)
            and np.diff((inner := self._graph.induced(vertices)).indptr).max() <= _GRID_DEGREE
        ):
            quick = self._once(_by_levels, inner, self._weights.take(vertices), len(vertices))
            if quick.fill <= _GRID_FILL * len(vertices) ** (4 / 3) * self._weights[vertices].mean() ** 2:
                return quick
        subgraph, reached = self._graph.with_halo(vertices)
        return self._once(self._by_fill, subgraph, self._weights.take(reached), len(vertices))

    def _is_stencil(self, vertices: np.ndarray) -> bool:
        """A guess from a sample, in which a vertex may count as its own neighbour."""
        sample = vertices[:: len(vertices) // 101 + 1]
        degrees = self._graph.indptr[sample + 1] - self._graph.indptr[sample]
        return len(sample) > 0 and degrees.mean() > _LEAST_DEGREE and degrees.max() <= _GRID_DEGREE + 1

    def _once(
        self, method: Callable[[Graph, np.ndarray, int], Ordering], graph: Graph, weights: np.ndarray, own: int
    ) -> Ordering:
        digest = hashlib.sha256(f"{method.__name__} {own} {len(graph)}".encode())
        for array in (graph.indptr, graph.indices[: graph.indptr[own]], weights):
            digest.update(array.data)
        if (key := digest.digest()) not in self._known:
            self._known[key] = method(graph, weights, own)
        return self._known[key]

    def _by_fill(self, graph: Graph, weights: np.ndarray, own: int) -> Ordering:
        """For the first `own` vertices. The others are their halo, whose rows count as fill too."""
        if len(graph.indices) == 0:
            return counted(graph, weights, np.arange(own, dtype=np.int32))
        hubs = graph.hubs()
        plain = graph.without(hubs) if hubs.any() else graph
        stages = self._stages(plain, weights, own)
        stages[:own][hubs[:own]] = 1
        return counted(graph, weights, minimum_fill_order(plain, weights, stages))

    def _stages(self, graph: Graph, weights: np.ndarray, own: int) -> np.ndarray:
        """Dissect until the pieces are small enough for a greedy order. A separator's stage is minus its depth."""
        stages, separators = np.full(len(graph), NEVER, np.int32), None
        stages[:own], pieces = -NEVER, [(np.arange(own, dtype=np.int32), 0)]
        while pieces:
            vertices, depth = pieces.pop()
            if len(vertices) < _FEWEST_VERTICES or weights.take(vertices).sum() <= self._greedy:
                continue
            separators = separators or Separators(graph, weights, coarsened(graph, weights, _CLUSTER), self._unknowns)
            sides = separators.cut(vertices)
            if sides is not None and np.count_nonzero(sides == SEPARATOR) < _THICKEST * len(vertices):
                stages[vertices[sides == SEPARATOR]] = -depth
                pieces += [(vertices[sides == side], depth + 1) for side in (0, 1)]
        return stages


def _by_levels(graph: Graph, weights: np.ndarray, own: int) -> Ordering:
    return counted(graph, weights, level_set_order(graph))
