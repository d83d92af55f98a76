"""Nested dissection of a graph into a tree of separators over subdomains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import bound, checkpoint, in_parallel
from frontal_kernels.workers import results_of, working

from ..preprocess.graph import Array, Graph, copy, total_of
from .bodies import bodies_of
from .coarsening import Coarsening, coarsening_of
from .embedding import embedding
from .flow import SEPARATOR
from .geometry import fits, placed
from .planes import Planes, flat_cut
from .separators import LARGE_SHARE, OUTSIDE, Cutter, vertex_separator

_CLUSTER = 10.0  # nodes
CUT, DECLINED = 1, 2


@dataclass(frozen=True)
class Dissection:
    """Fronts are numbered children first, so an edge joins a front only to itself, its ancestors and descendants."""

    members: list[Array]  # by front, its vertices
    children: list[tuple[int, ...]]  # none for a subdomain
    body_of: list[int | None]  # by front; None for a root that joins bodies
    is_grid: list[bool]  # by body: every cut was flat
    points: Array | None  # (vertices, d), where there are several fronts
    embedded: bool  # the points come from the graph

    @property
    def starts(self) -> Array:
        return np.cumsum([0, *map(len, self.members)])


class Parts(NamedTuple):
    """A part is a run of `vertices`. A cut sorts it into its low side, its high side and its separator."""

    vertices: Array
    marks: Array  # int8: CUT where a high side begins, DECLINED where a heavy part begins that was not cut
    cuts: Array  # (vertices, 4) int32; at a CUT, the starts of its part and separator, their end, and its depth
    heaviest: float  # that a part may stay
    fewest: int  # vertices that are cut
    thickest: float  # share of them in a separator


def dissect(
    graph: Graph, weights: Array, points: Array | None, subdomain_size: float, excluded: Array, rooted: bool = False
) -> Dissection:
    """Cut each body until no part weighs more than `subdomain_size`: by planes while they are flat, then by the graph.

    The `excluded` vertices are in no front. An empty root joins the bodies, or stands above one if it is `rooted`.
    """
    n, total = len(weights), int(weights.sum())
    if total <= subdomain_size and not rooted and not excluded.any():
        return Dissection([np.arange(n, dtype=np.int32)], [()], [0], [False], None, False)
    (vertices, ends, heavy), (planes, points) = results_of(
        lambda: bodies_of(graph, weights, excluded, subdomain_size),
        lambda: placed(graph, points) if points is not None and fits(graph, points) else (None, None),
    )
    embedded = planes is None
    parts = Parts(vertices, np.zeros(n, np.int8), np.empty((n, 4), np.int32), float(subdomain_size), 3, 1.0)
    uncut, no_labels = list(zip(ends, ends[1 : heavy + 1])), np.zeros(0, np.int32)
    cutter = Cutter(graph, weights, Coarsening(no_labels, graph), LARGE_SHARE * total, np.zeros(0, np.int8), no_labels)
    if not embedded:
        _cut_all(uncut, parts, planes, cutter)
        uncut = [run for run in _leaves(uncut, parts) if parts.marks[run[0]] & DECLINED]
    if uncut or embedded:
        coarse, no_planes = coarsening_of(graph, weights, _CLUSTER), Planes(*np.zeros((2, 0, 0), np.float32))
        cutter = cutter._replace(coarse=coarse, sides=np.full(n, OUTSIDE, np.int8), labels=np.full(n, -1, np.int32))
        _, points = results_of(
            lambda: _cut_all(uncut, parts, no_planes, cutter), lambda: embedding(graph, coarse) if embedded else points
        )
    uneven = set(np.searchsorted(ends, [stop for _, stop in uncut]) - 1)
    is_grid = [body not in uneven for body in range(heavy)] + [False] * (heavy < len(ends) - 1)
    return Dissection(*_fronts(parts, ends, heavy, rooted), is_grid, points, embedded)


def _cut_all(runs: list[tuple[int, int]], parts: Parts, planes: Planes, cutter: Cutter) -> None:
    if runs:
        with working() as worker:
            cut_all(worker, np.array([(*run, 0) for run in runs], np.int64), parts, planes, cutter)


def _cuts(parts: Parts) -> dict[tuple[int, int], tuple[int, int]]:
    """By a part's start and stop, where its high side and its separator begin."""
    middles = np.flatnonzero((parts.marks & CUT).view(bool))
    return {(row[0], row[2]): (middle, row[1]) for middle, row in zip(middles.tolist(), parts.cuts[middles].tolist())}


def _leaves(runs: list[tuple[int, int]], parts: Parts) -> list[tuple[int, int]]:
    cuts = _cuts(parts)
    halves = [half for (start, _), (middle, end) in cuts.items() for half in ((start, middle), (middle, end))]
    return [run for run in runs + halves if run not in cuts]


def _fronts(parts: Parts, ends: list[int], heavy: int, rooted: bool) -> tuple[list, list, list]:
    """The members, children and body of each."""
    cuts, fronts = _cuts(parts), list[tuple[Array, tuple[int, ...], int | None]]()

    def add(start: int, stop: int, body: int) -> int:
        middle, separator = cuts.get((start, stop), (start, start))
        below = (add(start, middle, body), add(middle, separator, body)) if middle > start else ()
        fronts.append((parts.vertices[separator:stop], below, body))
        return len(fronts) - 1

    tops = tuple(add(start, stop, min(k, heavy)) for k, (start, stop) in enumerate(zip(ends, ends[1:])))
    if rooted or len(tops) > 1:
        fronts.append((parts.vertices[:0], tops, None))
    members, children, body_of = map(list, zip(*fronts))
    return members, children, body_of


@kernel
def cut_all(worker: int, runs: Array, parts: Parts, planes: Planes, cutter: Cutter) -> None:
    """`runs` has a row (start, stop, depth) for each part. They are cut by `planes` if there are any."""
    in_parallel(worker, bound(_descend, (runs, parts, planes, cutter)), len(runs))


@routine
def _descend(worker: int, k: int, runs: Array, parts: Parts, planes: Planes, cutter: Cutter) -> int:
    start, stop, depth = runs[k, 0], runs[k, 1], runs[k, 2]
    vertices, top = parts.vertices[start:stop], mark(worker)
    if len(vertices) < parts.fewest or total_of(cutter.weights, vertices) <= parts.heaviest:
        return 0
    checkpoint(worker)
    sides, lows, highs = take(worker, np.int8, len(vertices)), 0, 0
    if len(planes.axes):
        parted = flat_cut(worker, planes, vertices, sides)
    else:
        parted = vertex_separator(worker, cutter, vertices, sides) > 0
    if parted:
        for i in range(len(sides)):
            lows, highs = lows + (sides[i] == 0), highs + (sides[i] == 1)
    if len(sides) - lows - highs >= parts.thickest * len(sides):
        parts.marks[start] |= DECLINED
        return 0
    _sort_by_side(worker, vertices, sides, lows, highs)
    rewind(worker, top)
    middle, separator, halves = start + lows, start + lows + highs, take_matrix(worker, np.int64, 2, 3)
    parts.marks[middle], cut = CUT, parts.cuts[middle]
    cut[0], cut[1], cut[2], cut[3] = start, separator, stop, depth
    halves[0, 0], halves[0, 1], halves[1, 0], halves[1, 1] = start, middle, middle, separator
    halves[0, 2] = halves[1, 2] = depth + 1
    in_parallel(worker, bound(_descend, (halves, parts, planes, cutter)), 2)
    return 0


@kernel
def _sort_by_side(worker: int, vertices: Array, sides: Array, lows: int, highs: int) -> None:
    rest, low, high, separator = take(worker, np.int32, len(sides) - lows), 0, 0, highs
    for k in range(len(sides)):
        if sides[k] == 0:
            vertices[np.uint64(low)], low = vertices[k], low + 1
        elif sides[k] == SEPARATOR:
            rest[np.uint64(separator)], separator = vertices[k], separator + 1
        else:
            rest[np.uint64(high)], high = vertices[k], high + 1
    copy(rest, vertices[lows:])


def amalgamated(tree: Dissection, wanted: Array, most: Sequence[float]) -> Dissection:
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
