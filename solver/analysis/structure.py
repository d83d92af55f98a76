"""The order of elimination and the rows of every front: what matrices of one pattern can share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import frontal_h

from .boundaries import boundaries
from .dissection import Dissection, amalgamated, dissect
from .geometry import isotropic
from .graph import Graph, node_starts
from .ordering import SubdomainOrders
from .scaling import Scaling
from .values import Values


@dataclass(frozen=True)
class FrontShape:
    """Rows are positions in the order of elimination."""

    number: int
    start: int  # it eliminates the rows start:stop
    stop: int
    boundary: np.ndarray  # ascending: the later rows that its subtree touches
    children: tuple[int, ...]
    depth: int  # below the root
    tiles: np.ndarray  # a separator's clusters: where each begins among its own rows, and where the last ends
    fill: int  # the entries of a subdomain's triangular factor

    @property
    def size(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Outline:
    """What the first dissection shows of the body, in unknowns."""

    node_size: float  # the mean number at a node
    thickness: float  # the first separator, over that of a cube with as many nodes
    largest_boundary: float
    is_grid: bool  # every cut was flat


@dataclass(frozen=True)
class Cutting:
    """How finely to cut. The strategy decides it."""

    subdomain_size: float  # the most unknowns in one
    merge_above: Callable[[Outline], float]  # a separator with a larger boundary may be absorbed by its parent
    largest_merged: Callable[[Outline], float]  # in nodes
    tile: Callable[[int], int]  # the rows of a tile, from those of its separator


@dataclass(frozen=True)
class Structure:
    order: np.ndarray  # (n,) position k holds unknown order[k]
    position: np.ndarray  # (n,) its inverse
    fronts: tuple[FrontShape, ...]  # children first
    points: np.ndarray | None  # (n, d) by unknown
    outline: Outline
    pivot_rows: np.ndarray | None  # of the `Scaling` that it was built for
    partners: np.ndarray | None  # likewise

    def has_pivots_of(self, scaling: Scaling) -> bool:
        pairs = (self.pivot_rows, scaling.pivot_rows), (self.partners, scaling.partners)
        return all(kept is new or np.array_equal(np.asarray(kept), np.asarray(new)) for kept, new in pairs)


def build_structure(values: Values, points: np.ndarray | None, cutting: Cutting) -> Structure:
    pivot_rows, partners = values.scaling.pivot_rows, values.scaling.partners
    A = values.A if pivot_rows is None else values.A[pivot_rows]
    graph = Graph.of(A, values.facts.symmetric_pattern and pivot_rows is None)
    starts = node_starts(graph, points)
    n, weights, nodes = len(graph), np.diff(starts), graph.contracted(starts)
    grouped = len(weights) < n
    tree = dissect(
        nodes, weights, points[starts[:-1]] if grouped and points is not None else points, cutting.subdomain_size
    )
    outline, widths = _outline(nodes, tree, node_size=n / len(weights) if n else 1.0)
    tree = amalgamated(tree, widths > cutting.merge_above(outline), cutting.largest_merged(outline))
    ranks, fills = _ranks_in_subdomains(nodes, tree.owners, tree.children)

    points = tree.points.repeat(weights, axis=0) if grouped and tree.points is not None else tree.points
    if points is not None and len(fills) > 1:
        points = isotropic(points, A, tree.embedded)
    owners, ranks = tree.owners.repeat(weights), ranks.repeat(weights)
    if partners is not None:
        _delay(owners, ranks, partners)
    order, bounds, tiles = _ordered(owners, ranks, tree.children, points, cutting)

    position = np.empty_like(order)
    position[order] = np.arange(n)
    rows, depths = boundaries(graph, owners, tree.children, order), _depths(tree.children)
    fronts = tuple(
        FrontShape(k, bounds[k], bounds[k + 1], rows[k], below, depths[k], tiles[k], int(fill * outline.node_size**2))
        for k, (below, fill) in enumerate(zip(tree.children, fills))
    )
    return Structure(order, position, fronts, points, outline, pivot_rows, partners)


def _outline(nodes: Graph, tree: Dissection, node_size: float) -> tuple[Outline, np.ndarray]:
    """Also the unknowns in each front's boundary."""
    rows = boundaries(nodes, tree.owners, tree.children, np.arange(len(nodes)))
    widths = node_size * np.array([len(boundary) for boundary in rows])
    thickness = np.count_nonzero(tree.owners == len(widths) - 1) / max(len(nodes), 1) ** (2 / 3)
    return Outline(node_size, float(thickness), float(widths.max()), tree.is_grid), widths


def _ordered(
    owners: np.ndarray, ranks: np.ndarray, children: list[tuple[int, ...]], points: np.ndarray | None, cutting: Cutting
) -> tuple[np.ndarray, list[int], list[np.ndarray]]:
    """The unknowns front by front, where each front begins among them, and its tiles."""
    order = np.argsort(owners.astype(np.int64) * (2 * len(owners) + 2) + ranks, kind="stable").astype(np.int32)
    bounds = np.r_[0, np.bincount(owners, minlength=len(children)).cumsum()].tolist()
    tiles = [
        _cluster(order[start:stop], points, cutting.tile(stop - start))
        if below and points is not None
        else np.array([0, stop - start])
        for start, stop, below in zip(bounds, bounds[1:], children)
    ]
    return order, bounds, tiles


def _ranks_in_subdomains(
    nodes: Graph, owners: np.ndarray, children: list[tuple[int, ...]]
) -> tuple[np.ndarray, list[int]]:
    """Each node's place in its subdomain's order, doubled to leave gaps; and each front's fill."""
    ranks, labels = np.zeros(len(nodes), np.int32), np.full(len(nodes), -1, np.int32)
    members = np.split(np.argsort(owners, kind="stable"), np.bincount(owners, minlength=len(children)).cumsum()[:-1])
    ordered, fills = SubdomainOrders(), [0] * len(children)
    for k, vertices in enumerate(members):
        if not children[k]:
            order, fills[k] = ordered(nodes.induced(vertices, labels))
            ranks[vertices[order]] = 2 * np.arange(len(order))
    return ranks, fills


def _delay(owners: np.ndarray, ranks: np.ndarray, partners: np.ndarray) -> None:
    """Eliminate no unknown before the partner that lends it a pivot. Any ancestor may take an unknown."""
    weak = np.flatnonzero(partners >= 0)
    lender = partners[weak]
    early = (owners[weak] < owners[lender]) | ((owners[weak] == owners[lender]) & (ranks[weak] <= ranks[lender]))
    weak, lender = weak[early], lender[early]
    owners[weak], ranks[weak] = owners[lender], ranks[lender] + 1


def _cluster(unknowns: np.ndarray, points: np.ndarray, tile: int) -> np.ndarray:
    """Sort a separator's unknowns into compact tiles, in place. Returns their bounds."""
    size = len(unknowns)
    if size <= 1.5 * tile:
        return np.array([0, size])
    tree = frontal_h.plan(points[unknowns], leaf_size=tile, boxes="even").tree
    unknowns[:] = unknowns[tree.order]
    return np.r_[tree.levels[-1].starts, size]


def _depths(children: list[tuple[int, ...]]) -> list[int]:
    depths = [0] * len(children)
    for k in reversed(range(len(children))):
        for child in children[k]:
            depths[child] = depths[k] + 1
    return depths
