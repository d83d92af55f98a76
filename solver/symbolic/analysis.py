"""From a pattern and its points to an assembly tree, in two steps, between which the strategy sees the bodies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ordering.dissection import Dissection, amalgamated, dissect
from ..ordering.fronts import in_compact_runs, ordered_fronts, tile_size
from ..ordering.geometry import isotropic
from ..ordering.nodes import Nodes, nodes_of
from ..preprocess.graph import Graph, dense_rows, grouped, subgraph
from ..preprocess.scaling import Scaling
from ..preprocess.values import Values
from ..runtime.progress import Advance, unwatched
from .assembly_tree import NO_BODY, AssemblyTree, Body
from .boundaries import Boundaries

Array = np.ndarray
_LARGEST_NODE = 64  # unknowns


@dataclass(frozen=True)
class Amalgamation:
    """Which of a body's separators their parents absorb."""

    boundary_above: float  # unknowns
    most_nodes: float  # in the separator that results


@dataclass(frozen=True)
class Dissected:
    """A matrix whose graph of nodes has been cut. Nothing here depends on its values."""

    graph: Graph
    dense: Array  # the unknowns with a dense row or column, which are in no node
    interface: Array
    nodes: Nodes  # of the other unknowns
    tree: Dissection
    body_of: Array  # (fronts,)
    widths: Array  # (fronts,) the unknowns in each boundary, without the dense ones
    points: Array | None
    bodies: tuple[Body, ...]


def dissected(
    graph: Graph,
    points: Array | None,
    subdomain_size: float,
    advance: Advance = unwatched,
    interface: Array | None = None,
) -> Dissected:
    """`advance` is told each share of the whole analysis that is done. The `interface` is ordered last."""
    interface = np.array([] if interface is None else interface, np.int32)
    is_last = np.zeros(len(graph.indptr) - 1, bool)
    is_last[interface] = True
    is_dense = dense_rows(np.diff(graph.indptr)) & (len(is_last) - len(interface) > subdomain_size)
    dense = np.flatnonzero(is_dense).astype(np.int32)
    kept = np.flatnonzero(~is_dense) if len(dense) else slice(None)
    sparse, places = subgraph(graph, ~is_dense) if len(dense) else graph, None if points is None else points[kept]
    nodes = nodes_of(sparse, places, int(min(subdomain_size / 4, _LARGEST_NODE)), is_last[kept])
    advance(0.1)
    excluded, rooted = nodes.of_firsts(is_last[kept]), not is_last[dense].all()
    tree = dissect(nodes.graph, nodes.weights, nodes.of_firsts(places), subdomain_size, excluded, rooted)
    advance(0.5)
    order = np.concatenate([*tree.members, np.flatnonzero(excluded)], dtype=np.int32)
    widths = Boundaries(nodes.graph, order, tree.starts, tree.children).widths(nodes.weights).sum(axis=0)
    body_of = np.array([NO_BODY if body is None else body for body in tree.body_of])
    bodies = _bodies(tree, body_of, nodes.weights, widths)
    return Dissected(graph, dense, interface, nodes, tree, body_of, widths, points, bodies)


def assembly_tree(
    cut: Dissected,
    values: Values,
    by_body: Sequence[Amalgamation],
    advance: Advance = unwatched,
    compressed: bool = False,
) -> AssemblyTree:
    """If it may be `compressed`, the interface is put in an order whose runs are compact."""
    scaling, nodes = values.scaling, cut.nodes
    rules = [Amalgamation(np.inf, -1) if body == NO_BODY else by_body[body] for body in cut.body_of.tolist()]
    tree = amalgamated(cut.tree, cut.widths > [r.boundary_above for r in rules], [r.most_nodes for r in rules])
    body_of = np.array([NO_BODY if body is None else body for body in tree.body_of])
    points, node_points = _points(cut, values)
    if compressed and points is not None and len(cut.interface):
        cut = replace(cut, interface=in_compact_runs(cut.interface, points))
    sequence, begins_tile, costs = ordered_fronts(nodes.graph, nodes.weights, tree, node_points)
    advance(0.3)
    order, starts, tile_rows = _rows(cut, scaling, sequence, tree.starts, np.flatnonzero(begins_tile))
    found = Boundaries(cut.graph, order, starts, tree.children)
    fronts = starts, found.parents, *found.listed(), *_tiles(starts, tile_rows), costs, body_of
    components = _for_all(cut, nodes.components(), 0)
    advance(1)
    rest = cut.bodies, points, tree.embedded, components, scaling.pivot_rows, scaling.partners
    return AssemblyTree(order, found.position, *fronts, *rest)


def _bodies(tree: Dissection, body_of: Array, weights: Array, widths: Array) -> tuple[Body, ...]:
    sizes, bodies = np.diff(tree.starts), []
    loads = np.array([weights.take(members).sum() for members in tree.members])
    is_separator = np.array(list(map(bool, tree.children)))
    separators, fills = sizes * is_separator, loads * (loads / 2 + widths) * is_separator
    fronts, starts = grouped(np.where(body_of == NO_BODY, len(tree.is_grid), body_of), len(tree.is_grid) + 1)
    for own, is_grid in zip(np.split(fronts, starts[1:-1]), tree.is_grid):
        unknowns, count = int(loads[own].sum()), int(sizes[own].sum())
        thickness = int(separators[own].max() or count) / max(count, 1) ** (2 / 3)
        node_size, fill = unknowns / count if count else 1.0, float(fills[own].sum() / max(unknowns, 1))
        bodies.append(Body(unknowns, node_size, thickness, float(widths[own].max()), is_grid, fill))
    return tuple(bodies)


def _for_all(cut: Dissected, by_sparse: Array, of_dense: Array | int) -> Array:
    """By unknown, from what the sparse ones and the dense ones have."""
    return np.insert(by_sparse, cut.dense - np.arange(len(cut.dense)), of_dense, 0) if len(cut.dense) else by_sparse


def _points(cut: Dissected, values: Values) -> tuple[Array | None, Array | None]:
    """By unknown and by node. A dense row has no place of its own, and takes that of an unknown that it touches."""
    nodes, points, graph = cut.nodes, cut.tree.points, cut.graph
    if points is None:
        return cut.points, None
    points = points if len(points) == len(nodes.labels) else points.T.take(nodes.labels, axis=1).T
    touched = graph.indices[graph.indptr[cut.dense] + (graph.indptr[cut.dense + 1] - graph.indptr[cut.dense]) // 2]
    points = _for_all(cut, points, points[np.minimum(touched - cut.dense.searchsorted(touched), len(points) - 1)])
    stretch = isotropic(points, values.A, values.scaling.pivot_rows, cut.tree.embedded, cut.dense)
    return (points, cut.tree.points) if stretch is None else (points @ stretch, cut.tree.points @ stretch)


def _rows(cut: Dissected, scaling: Scaling, sequence: Array, starts: Array, tiles: Array) -> tuple[Array, Array, Array]:
    """From the order of the nodes to that of the unknowns, with the starts of the fronts and the tiles in each."""
    partners, labels, n = scaling.partners, cut.nodes.labels, len(scaling.rows)
    if len(sequence) == n and partners is None:
        return sequence, starts, tiles
    dense = np.setdiff1d(cut.dense, cut.interface)
    end, of_nodes = len(sequence) + len(dense), np.empty(len(cut.nodes.weights), np.int32)
    of_nodes[sequence] = np.arange(len(sequence), dtype=np.int32)
    turns = _for_all(cut, of_nodes.take(labels), 0)
    turns[dense], turns[cut.interface] = np.arange(len(sequence), end), end + np.arange(len(cut.interface))
    order, rows = grouped(_delayed(turns, partners, end), 2 * (end + len(cut.interface)))
    tiles = np.r_[tiles, len(sequence) : end : tile_size(len(dense))]
    return order, rows[2 * np.r_[starts[:-1], end]].astype(np.int64), rows[2 * tiles]


def _delayed(turns: Array, partners: Array | None, end: int) -> Array:
    """Twice each unknown's turn, or just after that of the partner that lends it a pivot, if that is no earlier.

    Any ancestor may take an unknown, but not the interface, whose turns begin at `end`.
    """
    keys = 2 * turns
    if partners is not None:
        weak = np.flatnonzero(partners >= 0)
        lent = turns[partners[weak]]
        late = (turns[weak] <= lent) & (lent < end)
        keys[weak[late]] = 2 * lent[late] + 1
    return keys


def _tiles(starts: Array, rows: Array) -> tuple[Array, Array]:
    """Each front's edges, from the rows at which a tile begins."""
    fronts, rows, span = np.arange(len(starts)), rows[rows < starts[-1]], starts[-1] + 1
    owners = starts.searchsorted(rows, side="right") - 1
    ends = fronts[:-1] * span
    keys = np.unique(np.r_[ends, ends + np.diff(starts), owners * span + rows - starts[owners]])
    return keys.searchsorted(fronts * span), keys % span
