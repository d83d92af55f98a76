"""Nested dissection of a graph into a tree of separators over subdomains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..runtime.progress import Advance, unwatched
from ..runtime.threads import run_in_order
from . import geometry
from .bodies import bodies_of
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

    members: list[np.ndarray]  # by front, its vertices
    children: list[tuple[int, ...]]  # none for a subdomain
    body_of: list[int | None]  # by front; None for a root that joins bodies
    is_grid: list[bool]  # by body: every cut was flat
    points: np.ndarray | None  # (vertices, d), where there are several fronts
    embedded: bool  # the points come from the graph

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self.members)])


@dataclass
class _Part:
    vertices: np.ndarray  # once it is cut, only its separator
    halves: list["_Part"] = field(default_factory=list)


def dissect(
    graph: Graph,
    weights: np.ndarray,
    points: np.ndarray | None,
    subdomain_size: float,
    excluded: np.ndarray,
    rooted: bool = False,
) -> Dissection:
    """Cut until no part weighs more than `subdomain_size`: by planes while they are flat, and then by the graph."""
    if weights.sum(where=~excluded) <= subdomain_size and not rooted and not excluded.any():
        return Dissection([np.arange(len(weights), dtype=np.int32)], [()], [0], [False], None, False)
    heavy, packs = bodies_of(graph, weights, excluded, subdomain_size)
    descend = partial(_descend, weights=weights, subdomain_size=subdomain_size, threads=1, advance=unwatched)
    roots, placed = [_Part(vertices) for vertices in heavy + packs], []
    uncut = [[root] for root in roots[: len(heavy)]]
    if points is not None and geometry.fits(graph, points):
        axes = geometry.unit_axes(points)
        minima = np.array([geometry.neighbour_minima(graph, values) for values in axes])
        placed.append(geometry.wrapped(axes, minima))
        uncut = [descend(parts, partial(flat_cut, axes, minima)) for parts in uncut]
    embedded = not placed
    if any(uncut) or embedded:
        coarse = coarsened(graph, weights, _CLUSTER)
        placed += [embedding(graph, coarse)] if embedded else []
        descend(sum(uncut, []), Separators(graph, weights, coarse, int(weights.sum())).cut)
    tree = Dissection([], [], [], [not parts for parts in uncut] + [False] * bool(packs), placed[0], embedded)

    def add(part: _Part, body: int | None, below: tuple[int, ...] = ()) -> int:
        tree.children.append(below or tuple(add(half, body) for half in part.halves))
        tree.members.append(part.vertices)
        tree.body_of.append(body)
        return len(tree.children) - 1

    tops = tuple(add(root, min(k, len(heavy))) for k, root in enumerate(roots))
    if rooted or len(tops) > 1:
        add(_Part(np.zeros(0, np.int32)), None, tops)
    return tree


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


def amalgamated(tree: Dissection, wanted: np.ndarray, most: Sequence[float]) -> Dissection:
    """From the bottom up, let separator k absorb the `wanted` ones just below it, if together they have at most
    `most[k]` vertices. Their updates then need no compression of their own."""
    members, children, grown, gone = list(tree.members), list(tree.children), set(), set()
    for k, below in enumerate(tree.children):
        absorbed = [c for c in below if tree.children[c] and c not in grown and wanted[c]]
        if absorbed and sum(len(members[c]) for c in (k, *absorbed)) <= most[k]:
            children[k] = tuple(lower for c in below for lower in (children[c] if c in absorbed else (c,)))
            members[k] = np.sort(np.concatenate([members[c] for c in (k, *absorbed)]))
            gone.update(absorbed)
            grown.add(k)
    kept = {k: number for number, k in enumerate(k for k in range(len(children)) if k not in gone)}
    children = [tuple(kept[c] for c in children[k]) for k in kept]
    return replace(tree, members=[members[k] for k in kept], children=children, body_of=[tree.body_of[k] for k in kept])


def depths_of(children: Sequence[tuple[int, ...]]) -> list[int]:
    depths = [0] * len(children)
    for k in reversed(range(len(children))):
        for child in children[k]:
            depths[child] = depths[k] + 1
    return depths
