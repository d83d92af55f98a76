"""The order of elimination and the rows of every front: what matrices of one pattern can share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..ordering.clusters import tiled
from ..ordering.dissection import Dissection, amalgamated, depths_of, dissect
from ..ordering.geometry import isotropic
from ..ordering.graph import Graph, grouped
from ..ordering.nodes import node_labels
from ..ordering.subdomains import SubdomainOrders
from ..preprocess.scaling import Scaling
from ..preprocess.values import Values
from ..runtime.progress import Advance, unwatched
from ..runtime.threads import run_in_order
from .boundaries import boundaries

_LARGEST_NODE = 64  # unknowns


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
    flops: int  # the multiply-adds that make it; twice as many make both factors of an unsymmetric block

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
    embedded: bool = False  # the graph was cut, and no coordinates fitted it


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
    components: np.ndarray  # (n,) by unknown, its place in its node; as good as any where nodes differ
    outline: Outline
    pivot_rows: np.ndarray | None  # of the `Scaling` that it was built for
    partners: np.ndarray | None  # likewise

    @property
    def tree(self) -> tuple[tuple[int, tuple[int, ...]], ...]:
        """The size and the children of each front."""
        return tuple((front.size, front.children) for front in self.fronts)

    def has_pivots_of(self, scaling: Scaling) -> bool:
        pairs = (self.pivot_rows, scaling.pivot_rows), (self.partners, scaling.partners)
        return all(kept is new or np.array_equal(np.asarray(kept), np.asarray(new)) for kept, new in pairs)


@dataclass(frozen=True)
class _Arrangement:
    """The nodes within their fronts."""

    ranks: np.ndarray  # (nodes,) the place of each in its front
    tiles: np.ndarray  # (nodes,) the number of its tile there
    costs: list[tuple[int, int]]  # by front, the fill and the flops of a subdomain


def build_structure(
    values: Values, points: np.ndarray | None, cutting: Cutting, threads: int = 1, advance: Advance = unwatched
) -> Structure:
    """The result does not depend on the number of threads. `advance` is told each share of the work that is done."""
    pivot_rows, partners = values.scaling.pivot_rows, values.scaling.partners
    graph = Graph.of(values.A, values.facts.symmetric_pattern, pivot_rows)
    labels = node_labels(graph, points, int(min(cutting.subdomain_size / 4, _LARGEST_NODE)))
    n, weights = len(graph), np.bincount(labels).astype(np.int32)
    nodes, pick = _contracted(graph, labels, len(weights))
    advance(0.1)
    places = None if points is None else points[pick]
    tree = dissect(nodes, weights, places, cutting.subdomain_size, threads, lambda share: advance(0.5 * share))
    outline, widths = _outline(nodes, weights, tree)
    tree = amalgamated(tree, widths > cutting.merge_above(outline), cutting.largest_merged(outline))
    if tree.points is not None and len(tree.children) > 1:
        points = isotropic(tree.points if nodes is graph else tree.points[labels], values.A, pivot_rows, tree.embedded)
        tree = replace(tree, points=points[pick])
    arrangement = _arranged(nodes, weights, tree, cutting, threads, lambda share: advance(0.3 * share))
    order, fronts = _fronts(graph, labels, partners, tree, arrangement)
    position = np.empty_like(order)
    position[order] = np.arange(n)
    advance(1)
    return Structure(order, position, fronts, points, _components(labels, weights), outline, pivot_rows, partners)


def _contracted(graph: Graph, labels: np.ndarray, count: int) -> tuple[Graph, slice | np.ndarray]:
    """The graph of the nodes, and what picks one unknown of each."""
    if count == len(graph):
        return graph, slice(None)
    pick = np.empty(count, np.int32)
    pick[labels] = np.arange(len(graph))
    return graph.quotient(labels, weighted=False), pick


def _components(labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    places = np.zeros(len(labels), np.int8)
    if len(weights) < len(labels):
        members, starts = grouped(labels, len(weights))
        places[members] = (np.arange(len(labels)) - starts[:-1].repeat(weights)) % np.bincount(weights).argmax()
    return places


def _outline(nodes: Graph, weights: np.ndarray, tree: Dissection) -> tuple[Outline, np.ndarray]:
    """Also the unknowns in each front's boundary."""
    rows = boundaries(nodes, tree.owners, tree.children, np.arange(len(nodes)))
    widths = np.array([weights[boundary].sum() for boundary in rows])
    thickness = np.count_nonzero(tree.owners == len(widths) - 1) / max(len(nodes), 1) ** (2 / 3)
    node_size = float(weights.mean()) if len(weights) else 1.0
    return Outline(node_size, float(thickness), float(widths.max()), tree.is_grid, tree.embedded), widths


def _arranged(
    nodes: Graph, weights: np.ndarray, tree: Dissection, cutting: Cutting, threads: int, advance: Advance
) -> _Arrangement:
    """Subdomains are ordered for little fill, and separators into compact tiles."""
    (ranks, tiles), costs = np.zeros((2, len(nodes)), np.int32), [(0, 0)] * len(tree.children)
    (members, starts), ordered = grouped(tree.owners, len(costs)), SubdomainOrders(nodes, weights, tree.is_grid)

    def arrange(k: int) -> None:
        vertices = members[starts[k] : starts[k + 1]]
        if tree.children[k]:
            assert tree.points is not None
            loads = weights[vertices]
            order, numbers = tiled(tree.points[vertices], loads, cutting.tile(int(loads.sum())))
            tiles[vertices[order]] = numbers
        else:
            ordering = ordered(vertices)
            order, costs[k] = ordering.order, (ordering.fill, ordering.flops)
        ranks[vertices.take(order)] = np.arange(len(order))
        advance(1 / len(costs))

    run_in_order(arrange, [()] * len(costs), threads)
    return _Arrangement(ranks, tiles, costs)


def _fronts(
    graph: Graph, labels: np.ndarray, partners: np.ndarray | None, tree: Dissection, arrangement: _Arrangement
) -> tuple[np.ndarray, tuple[FrontShape, ...]]:
    """The unknowns in their order of elimination, and the fronts that divide it."""
    sizes = np.bincount(tree.owners, minlength=len(tree.children))
    turns = (sizes.cumsum() - sizes).astype(np.int32)[tree.owners] + arrangement.ranks
    labels, late = _delayed(labels, turns, partners)
    order = grouped(2 * turns.take(labels) + late, 2 * len(turns))[0]
    owners, tiles = tree.owners.take(labels), arrangement.tiles.take(labels)
    bounds = np.r_[0, np.bincount(owners, minlength=len(sizes)).cumsum()].tolist()
    rows, depths, fronts = boundaries(graph, owners, tree.children, order), depths_of(tree.children), []
    for k, (start, stop, below) in enumerate(zip(bounds, bounds[1:], tree.children)):
        changes = 1 + np.flatnonzero(np.diff(tiles[order[start : stop if below else start]]))
        edges = np.concatenate([[0], changes, [stop - start]])
        fronts.append(FrontShape(k, start, stop, rows[k], below, depths[k], edges, *arrangement.costs[k]))
    return order, tuple(fronts)


def _delayed(labels: np.ndarray, turns: np.ndarray, partners: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate no unknown before the partner that lends it a pivot. Any ancestor may take an unknown.

    Returns the node with which each unknown goes, and whether it comes after that node's others.
    """
    late = np.zeros(len(labels), bool)
    if partners is not None:
        weak = np.flatnonzero(partners >= 0)
        weak = weak[turns[labels[weak]] <= turns[labels[partners[weak]]]]
        labels = labels.copy()
        labels[weak], late[weak] = labels[partners[weak]], True
    return labels, late
