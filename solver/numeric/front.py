"""Eliminating one front: merge the children's updates, factor, and compress the front's own update."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import frontal_h

from ..report import FrontRecord, Phases
from ..runtime.threads import run_shared
from ..strategy.record import Strategy
from .closure import Closure
from .factored import Factored
from .forming import dense_update
from .fronts import BlockFront, Front, bytes_of
from .kernels.diagonal import SKETCH
from .kernels.packed import Packed, strip_width
from .merging import FrontBlocks, Update
from .rounding import rounded
from .separator import TiledFactors
from .subdomain import factor_subdomain
from .tasks import FrontTask
from .whole_front import eliminate_whole

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]


def eliminate(
    task: FrontTask, updates: list[Update], slots: np.ndarray, strategy: Strategy, share: Sharing | None = None
) -> tuple[Front, Update, FrontRecord]:
    """`slots` are those of the rows that its children delayed, its own, and its boundary's. Empties `updates`."""
    shape, phases = task.shape, Phases()
    is_subdomain = bool(shape.size and not shape.children)
    with phases.timing("factoring subdomains" if is_subdomain else "factoring separators") as phase:
        factored = (
            factor_subdomain(task, slots, strategy)
            if is_subdomain
            else _factor_separator(task, updates, slots, strategy)
        )
        phase.flops += factored.flops * strategy.flops_a_flop
    updates.clear()
    matrix, samples = _stored_update(factored.update, task, strategy, share, phases)
    # A backend's two triangles may not be mirrors, and rounding them apart would spoil M's symmetry.
    front = factored.front if is_subdomain and strategy.backend else rounded(factored.front, strategy)
    whole = (
        len(slots)
        if shape.children and strategy.tol == 0
        else int(np.diff(shape.tiles).max(initial=0)) * bool(shape.children)
    )
    record = FrontRecord(
        depth=shape.depth,
        rows=shape.size,
        boundary=len(shape.boundary),
        is_subdomain=not shape.children,
        samples=samples,
        largest_dense=max(whole, matrix.order if isinstance(matrix, Packed) else 0),
        nbytes=bytes_of(front),
        update_bytes=matrix.nbytes,
        perturbed=factored.perturbed,
        weakest=factored.weakest,
        indefinite=factored.indefinite,
        mended=factored.front.mending is not None,
        phases=phases,
    )
    return front, Update(shape.boundary, matrix, factored.delayed), record


def _factor_separator(task: FrontTask, updates: Sequence[Update], slots: np.ndarray, strategy: Strategy) -> Factored:
    blocks, b = FrontBlocks(task, updates, strategy), len(task.shape.boundary)
    if strategy.tol == 0:
        return Factored.triangular(eliminate_whole(blocks, strategy), slots, b, strategy)
    s, bounds = blocks.summed, np.unique(task.shape.tiles).astype(np.int64)  # an empty one has no tile
    if task.plan is None:
        below = s + np.append(np.arange(0, b, strip_width(b)), b)[1:]
        tiles = TiledFactors(blocks.leading(s + b), np.append(bounds, below), len(bounds) - 1, strategy)
        front, update = tiles.solves().front(slots), tiles.update()
        return Factored(front, update, tiles.tally)
    (lower, upper), terms, count = blocks.couplings(), blocks.leading(s), len(bounds) - 1
    if strategy.kind != "definite":  # random sums of the boundary's rows show what a small pivot would do to them
        weights = (np.random.default_rng(0).standard_normal((b, SKETCH)) / np.sqrt(SKETCH)).astype(strategy.dtype)
        terms, bounds = (
            replace(terms, extra=(lower.transposed() @ weights, upper @ weights)),
            np.append(bounds, s + SKETCH),
        )
    tiles = TiledFactors(terms, bounds, count, strategy)
    (inverse, mending), start = tiles.solves().inverse(s), int(slots[0]) if s else 0
    block_front = BlockFront(start, start + s, slots[s:].copy(), inverse, lower, upper, mending)
    return Factored(block_front, Closure.of(blocks.passing(), lower, inverse, upper), tiles.tally)


def _stored_update(
    update: Packed | Closure, task: FrontTask, strategy: Strategy, share: Sharing | None, phases: Phases
) -> tuple[Packed | frontal_h.BlockProgram, int]:
    """The update, and the samples that peeling it took."""
    if isinstance(update, Packed):
        return update, 0
    closure, start = share(update) if share else update, time.perf_counter()
    matrix: Packed | frontal_h.BlockProgram
    if task.plan is None:
        matrix, samples, net_seconds = dense_update(closure, strategy.symmetry), 0, 0.0
    else:
        seed = strategy.seed * 2**32 + task.shape.number
        peeled = frontal_h.peel(
            closure, task.plan, atol=strategy.tol, symmetry=strategy.symmetry, seed=seed, run=run_shared
        )
        matrix, samples, net_seconds = peeled.program, peeled.samples, peeled.report.net_seconds
        phases.add("peeling", net_seconds)
    name = "sampling fronts" if task.shape.children else "sampling subdomains"
    phases.add(name, time.perf_counter() - start - net_seconds, closure.flops)
    return matrix, samples
