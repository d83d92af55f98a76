"""Nested dissection of a graph into a tree of separators over subdomains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..runtime.progress import Advance, unwatched
from ..runtime.threads import run_in_order
from . import geometry
from .coarsening import coarsened
from .embedding import embedding
from .flow import SEPARATOR
from .graph import Graph
from .planes import flat_cut
from .separators import Separators

_CLUSTER = 10.0  # nodes


@dataclass(frozen=True)
class Dissection:
    """Fronts are numbered children first, so an edge joins a front only to itself, its ancestors and descendants."""

    owners: np.ndarray  # (vertices,) the front that eliminates each
    children: list[tuple[int, ...]]  # none for a subdomain
    points: np.ndarray | None  # (vertices, d), where the graph was cut at all
    is_grid: bool  # every cut was flat
    embedded: bool  # the points come from the graph


@dataclass
class _Part:
    vertices: np.ndarray  # once it is cut, only its separator
    halves: list["_Part"] = field(default_factory=list)


def dissect(
    graph: Graph,
    weights: np.ndarray,
    points: np.ndarray | None,
    subdomain_size: float,
    threads: int,
    advance: Advance = unwatched,
) -> Dissection:
    """Cut until no part weighs more than `subdomain_size`: by planes while they are flat, and then by the graph."""
    if weights.sum() <= subdomain_size:
        return Dissection(np.zeros(len(graph), np.int32), [()], points, False, False)
    hubs = graph.hubs()
    graph = graph.without(hubs) if hubs.any() else graph
    root = _Part(np.flatnonzero(~hubs).astype(np.int32))
    work = len(graph) * np.ceil(np.log2(weights.sum() / subdomain_size))  # each vertex is cut once a level
    descend = partial(
        _descend,
        weights=weights,
        subdomain_size=subdomain_size,
        threads=threads,
        advance=lambda cut: advance(cut / work),
    )
    uncut, placed = [root], []
    if points is not None and geometry.fits(graph, points):
        axes = geometry.unit_axes(points)
        minima = np.array([geometry.neighbour_minima(graph, values) for values in axes])
        placed.append(geometry.wrapped(axes, minima))
        uncut = descend(uncut, partial(flat_cut, axes, minima))
    embedded = not placed
    if uncut:
        coarse = coarsened(graph, weights, _CLUSTER)
        beside = [lambda: placed.append(embedding(graph, coarse))] * embedded  # while the first cut holds one thread
        descend(uncut, Separators(graph, weights, coarse, int(weights.sum())).cut, beside=beside)
    owners, children = _numbered(_Part(np.flatnonzero(hubs), [root]) if hubs.any() else root, len(graph))
    return Dissection(owners, children, placed[0], not uncut, embedded)


def _descend(
    parts: list[_Part],
    cut: Callable[[np.ndarray], np.ndarray | None],
    weights: np.ndarray,
    subdomain_size: float,
    threads: int,
    advance: Advance,
    beside: Sequence[Callable[[], None]] = (),
) -> list[_Part]:
    """Cut the parts and their halves, level by level. Returns those that are too heavy, but that `cut` declined."""
    declined: set[int] = set()
    uncut = []

    def halve(part: _Part) -> None:
        if len(part.vertices) < 3 or weights.take(part.vertices).sum() <= subdomain_size:
            return
        if (sides := cut(part.vertices)) is None:
            declined.add(id(part))
            return
        advance(len(part.vertices))
        part.halves = [_Part(part.vertices[sides == side]) for side in (0, 1)]
        part.vertices = part.vertices[sides == SEPARATOR]

    while parts:
        _run_all([*beside, *(partial(halve, part) for part in parts)], threads)
        uncut += [part for part in parts if id(part) in declined]
        parts, beside = [half for part in parts for half in part.halves], ()
    return uncut


def _run_all(tasks: Sequence[Callable[[], None]], threads: int) -> None:
    run_in_order(lambda k: tasks[k](), [()] * len(tasks), threads)


def _numbered(root: _Part, n: int) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    parts, stack = [], [root]
    while stack:
        parts.append(stack.pop())
        stack += parts[-1].halves
    owners, numbers = np.empty(n, np.int32), {id(part): k for k, part in enumerate(reversed(parts))}
    for part in parts:
        owners[part.vertices] = numbers[id(part)]
    return owners, [tuple(numbers[id(half)] for half in part.halves) for part in reversed(parts)]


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


def depths_of(children: Sequence[tuple[int, ...]]) -> list[int]:
    depths = [0] * len(children)
    for k in reversed(range(len(children))):
        for child in children[k]:
            depths[child] = depths[k] + 1
    return depths
