"""Where the unknowns of an analysis or a factorization lie, and in which separators: what its picture needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..factorization import Factorization, factors_in
from ..inputs import checked_coordinates
from ..ordering.dissection import depths_of, dissect
from ..preprocess.graph import dense_rows, graph_of, subgraph
from .analysis import Analysis, analysed_in


def separators_of(source: Any, coords: Any, levels: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """By unknown, a point and the depth of its separator, or -1. Also whether the factors are cut that way."""
    A, points, depths = _known(source)
    if (n := A.shape[0]) == 0:
        raise ValueError("The matrix is empty, so there is nothing to draw.")
    points, as_factored = points if coords is None else checked_coordinates(coords, n), bool((depths >= 0).any())
    if points is None or not as_factored:
        graph, size = graph_of(A, symmetric_pattern=False), min(n / 2 ** (levels - 0.5), n - 0.5)
        dense = dense_rows(np.diff(graph.indptr))  # they take the place of the next unknown
        graph, own = subgraph(graph, ~dense), np.minimum(np.cumsum(~dense) - ~dense, (m := n - dense.sum()) - 1)
        places = None if points is None else points[~dense]
        tree = dissect(graph, np.ones(m, np.int32), places, max(size, 0.5), np.zeros(m, bool), rooted=True)
        points = tree.points[own] if points is None and tree.points is not None else points
        if not as_factored:
            fronts = list(zip(map(len, tree.members), tree.children))
            depths = np.maximum(_by_unknown(fronts, np.concatenate(tree.members)) - 1, -1)[own]
    assert points is not None
    return points, depths, as_factored


def _known(source: Any) -> tuple[sp.csr_array, np.ndarray | None, np.ndarray]:
    if isinstance(source, Analysis):
        symbolic = analysed_in(source).symbolic
        fronts = [(front.size, front.children) for front in symbolic.tree.fronts]
        return symbolic.pattern, symbolic.tree.points, _by_unknown(fronts, symbolic.tree.order)
    if isinstance(source, Factorization):
        factors = factors_in(source)
        return factors.A.to_csr(), None, _by_unknown(factors.substitution.outline, factors.transformation.unknowns)
    raise TypeError(f"analysis must come from analyze, factorize or load, not be a {type(source).__name__}.")


def _by_unknown(tree: Sequence[tuple[int, tuple[int, ...]]], order: np.ndarray) -> np.ndarray:
    (sizes, children), depths = zip(*tree), np.empty(len(order), int)
    depths[order] = _separator_depths(children).repeat(sizes)
    return depths


def _separator_depths(children: Sequence[tuple[int, ...]]) -> np.ndarray:
    return np.where(list(map(bool, children)), depths_of(children), -1)
