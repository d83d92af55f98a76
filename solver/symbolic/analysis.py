"""From a pattern and its points to an assembly tree, in two steps, between which the strategy sees the bodies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ordering.clusters import tiled
from ..ordering.dissection import Dissection, amalgamated, dissect
from ..ordering.geometry import isotropic
from ..ordering.graph import Graph, grouped
from ..ordering.nodes import node_labels
from ..ordering.subdomains import SubdomainOrders
from ..preprocess.values import Values
from ..runtime.progress import Advance, unwatched
from ..runtime.threads import run_in_order
from .assembly_tree import AssemblyTree, Body
from .boundaries import boundaries

_LARGEST_NODE = 64  # unknowns


@dataclass(frozen=True)
class Amalgamation:
    """Which of a body's separators their parents absorb."""

    boundary_above: float  # unknowns
    most_nodes: float  # in the separator that results


@dataclass(frozen=True)
class Dissected:
    """A matrix whose graph of nodes has been cut."""

    values: Values
    graph: Graph
    labels: np.ndarray  # (n,) each unknown's node
    nodes: Graph
    weights: np.ndarray  # (nodes,) unknowns
    pick: slice | np.ndarray  # one unknown of each node
    tree: Dissection
    widths: np.ndarray  # (fronts,) the unknowns in each boundary
    points: np.ndarray | None
    bodies: tuple[Body, ...]


@dataclass(frozen=True)
class _Arrangement:
    """The nodes within their fronts."""

    ranks: np.ndarray  # (nodes,) the place of each in its front
    tiles: np.ndarray  # (nodes,) the number of its tile there
    costs: list[tuple[int, int]]  # by front, the fill and the flops of a subdomain


def dissected(
    values: Values, points: np.ndarray | None, subdomain_size: float, advance: Advance = unwatched
) -> Dissected:
    """`advance` is told each share of the whole analysis that is done."""
    graph = Graph.of(values.A, values.facts.symmetric_pattern, values.scaling.pivot_rows)
    labels = node_labels(graph, points, int(min(subdomain_size / 4, _LARGEST_NODE)))
    weights = np.bincount(labels).astype(np.int32)
    nodes, pick = _contracted(graph, labels, len(weights))
    advance(0.1)
    places = None if points is None else points[pick]
    tree = dissect(nodes, weights, places, subdomain_size, 1, lambda share: advance(0.5 * share))
    body, widths = _outline(nodes, weights, tree)
    return Dissected(values, graph, labels, nodes, weights, pick, tree, widths, points, (body,))


def assembly_tree(cut: Dissected, by_body: Sequence[Amalgamation], advance: Advance = unwatched) -> AssemblyTree:
    scaling, points, labels, weights = cut.values.scaling, cut.points, cut.labels, cut.weights
    tree = amalgamated(cut.tree, cut.widths > by_body[0].boundary_above, by_body[0].most_nodes)
    if tree.points is not None and len(tree.children) > 1:
        points = tree.points if cut.nodes is cut.graph else tree.points[labels]
        points = isotropic(points, cut.values.A, scaling.pivot_rows, tree.embedded)
        tree = replace(tree, points=points[cut.pick])
    arrangement = _arranged(cut.nodes, weights, tree, 1, lambda share: advance(0.3 * share))
    order, fronts = _fronts(cut.graph, labels, scaling.partners, tree, arrangement)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    advance(1)
    rest = cut.bodies, points, tree.embedded, _components(labels, weights), scaling.pivot_rows, scaling.partners
    return AssemblyTree(order, position, *fronts, np.array(arrangement.costs), np.zeros(len(tree.children), int), *rest)


def _tile(separator: int) -> int:
    """Rows. It balances the dense diagonal tiles against the number of the others."""
    return max(128, int(2.2 * np.sqrt(separator)))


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


def _outline(nodes: Graph, weights: np.ndarray, tree: Dissection) -> tuple[Body, np.ndarray]:
    """Also the unknowns in each front's boundary."""
    rows = boundaries(nodes, tree.owners, tree.children, np.arange(len(nodes)))
    widths = np.array([weights[boundary].sum() for boundary in rows])
    thickness = np.count_nonzero(tree.owners == len(widths) - 1) / max(len(nodes), 1) ** (2 / 3)
    node_size = float(weights.mean()) if len(weights) else 1.0
    return Body(int(weights.sum()), node_size, float(thickness), float(widths.max()), tree.is_grid), widths


def _arranged(nodes: Graph, weights: np.ndarray, tree: Dissection, threads: int, advance: Advance) -> _Arrangement:
    """Subdomains are ordered for little fill, and separators into compact tiles."""
    (ranks, tiles), costs = np.zeros((2, len(nodes)), np.int32), [(0, 0)] * len(tree.children)
    (members, starts), ordered = grouped(tree.owners, len(costs)), SubdomainOrders(nodes, weights, tree.is_grid)

    def arrange(k: int) -> None:
        vertices = members[starts[k] : starts[k + 1]]
        if tree.children[k]:
            assert tree.points is not None
            loads = weights[vertices]
            order, numbers = tiled(tree.points[vertices], loads, _tile(int(loads.sum())))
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
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The unknowns in their order of elimination, and the fronts that divide it."""
    sizes = np.bincount(tree.owners, minlength=len(tree.children))
    turns = (sizes.cumsum() - sizes).astype(np.int32)[tree.owners] + arrangement.ranks
    labels, late = _delayed(labels, turns, partners)
    order = grouped(2 * turns.take(labels) + late, 2 * len(turns))[0]
    owners, tiles = tree.owners.take(labels), arrangement.tiles.take(labels)
    bounds = np.r_[0, np.bincount(owners, minlength=len(sizes)).cumsum()].tolist()
    rows, edges, parents = boundaries(graph, owners, tree.children, order), [], np.full(len(sizes), len(sizes))
    places = [np.arange(len(rows[-1]))] * len(sizes)
    for k, (start, stop, below) in enumerate(zip(bounds, bounds[1:], tree.children)):
        changes = 1 + np.flatnonzero(np.diff(tiles[order[start : stop if below else start]]))
        edges.append(np.unique(np.concatenate([[0], changes, [stop - start]])))
        for child in below:
            parents[child], own = k, rows[child]
            places[child] = np.where(own < stop, own - start, stop - start + rows[k].searchsorted(own))
    offsets = [np.r_[0, np.cumsum(list(map(len, lists)))] for lists in (rows, edges)]
    joined = (np.concatenate(lists, dtype=np.int32) for lists in (rows, places))
    return order, (np.array(bounds), parents, offsets[0], *joined, offsets[1], np.concatenate(edges))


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
