"""Nested dissection of a graph into a tree of separators over subdomains."""

from dataclasses import dataclass, replace

import numpy as np

from . import geometry
from .cuts import SEPARATOR, cost, covered, metis_cut, plane_cut
from .graph import Graph

_CLEAR_WIN = 0.85  # METIS is slow, so it is asked again below a cut only if it won that one by this much
_SUSPECT = 1.5  # and where a plane cuts this much worse than the cut above, for its size


@dataclass(frozen=True)
class Dissection:
    """Fronts are numbered children first, so an edge joins a front only to itself, its ancestors and descendants."""

    owners: np.ndarray  # (vertices,) the front that eliminates each
    children: list[tuple[int, ...]]  # none for a subdomain
    points: np.ndarray | None  # (vertices, d), where the graph was cut at all
    is_grid: bool  # every cut was flat
    embedded: bool  # the points come from the graph


def dissect(graph: Graph, weights: np.ndarray, points: np.ndarray | None, subdomain_size: float) -> Dissection:
    """Cut until no part weighs more than `subdomain_size`, by a plane or by METIS, whichever cuts better."""
    n = len(graph)
    owners, labels = np.zeros(n, np.int32), np.full(n, -1, np.int32)
    if weights.sum() <= subdomain_size:
        return Dissection(owners, [()], points, False, False)
    # A vertex that touches a large share of the others belongs in every separator, and ruins every distance.
    hubs = np.diff(graph.indptr) > max(10 * np.sqrt(n), 20 * len(graph.indices) / n)
    if hubs.any():
        kept = np.where(hubs, -1, np.arange(n)).astype(np.int32)
        graph = graph.relabelled(np.flatnonzero(~hubs), np.r_[0, np.cumsum(~hubs)], kept, n)
    embedded = points is None or not geometry.fits(graph, points)
    if points is not None and not embedded:
        centred = points.T - np.median(points[:: n // 1000 + 1], axis=0)[:, None]
        axes = np.ascontiguousarray(centred / abs(centred).max(), np.float32)
    else:
        axes = geometry.embedding(graph)
    minima = np.array([geometry.neighbour_minima(graph, values) for values in axes])
    children: list[tuple[int, ...]] = []
    flatness: list[bool] = []
    thorough = bool(weights.mean() > 1.5)  # with several unknowns a node, METIS is cheap beside the factorization

    def front(vertices: np.ndarray, below: tuple[int, ...]) -> int:
        owners[vertices] = len(children)
        children.append(below)
        return len(children) - 1

    def subtree(vertices: np.ndarray, opinions: int, thickness_above: float) -> int:
        if len(vertices) < 3 or weights[vertices].sum() <= subdomain_size:
            return front(vertices, ())
        sides, flat = plane_cut(axes, minima, vertices)
        flatness.append(flat)
        if not flat or cost(sides) == np.inf:
            sides, opinions = _improved(graph.induced(vertices, labels), sides, opinions + thorough, thickness_above)
        if cost(sides) == np.inf:
            return front(vertices, ())
        below = tuple(subtree(vertices[sides == side], opinions, _thickness(sides)) for side in (0, 1))
        return front(vertices[sides == SEPARATOR], below)

    root = subtree(np.flatnonzero(~hubs).astype(np.int32), 1, 0.0)
    if hubs.any():
        front(np.flatnonzero(hubs), (root,))
    return Dissection(owners, children, geometry.wrapped(axes, minima), all(flatness), embedded)


def amalgamated(tree: Dissection, wanted: np.ndarray, most: float) -> Dissection:
    """From the bottom up, let a separator absorb the `wanted` ones just below it, if together they have at most
    `most` vertices. Their updates then need no compression of their own."""
    sizes, count = np.bincount(tree.owners, minlength=len(tree.children)), len(tree.children)
    children, host, grown = list(tree.children), np.arange(count), set()
    for k, below in enumerate(tree.children):
        absorbed = [c for c in below if tree.children[c] and c not in grown and wanted[c]]
        if absorbed and sizes[k] + sizes[absorbed].sum() <= most:
            children[k] = tuple(lower for c in below for lower in (children[c] if c in absorbed else (c,)))
            host[absorbed] = k
            grown.add(k)
    kept = host == np.arange(count)
    numbers = (kept.cumsum() - 1).astype(np.int32)
    renumbered = [tuple(int(numbers[c]) for c in children[k]) for k in np.flatnonzero(kept)]
    return replace(tree, owners=numbers[host][tree.owners], children=renumbered)


def _thickness(sides: np.ndarray) -> float:
    """About 1 for a cut through a cube of any size."""
    return float(cost(sides) / len(sides) ** (2 / 3))


def _improved(graph: Graph, plane: np.ndarray, opinions: int, thickness_above: float) -> tuple[np.ndarray, int]:
    """The better of the thinned plane and METIS's cut, and for how many more levels METIS is to be asked."""
    plane = covered(graph, plane > 0)
    if opinions == 0 and _thickness(plane) < _SUSPECT * thickness_above:
        return plane, 0
    other = metis_cut(graph)
    remaining = 2 if cost(other) < _CLEAR_WIN * cost(plane) else max(opinions - 1, 0)
    return min(plane, other, key=cost), remaining
