"""Eliminating one front: merge the children's updates, factor, and compress the front's own update."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import frontal_h
from frontal_h import BlockProgram

from ..report import FrontRecord, Phases
from ..strategy.record import Strategy
from .closure import Closure
from .dense import dense_update
from .factored import FactoredBlock, Inverse
from .merging import FrontBlocks, Update
from .separator import factor_separator
from .subdomain import factor_subdomain
from .tasks import FrontTask

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]
_PROGRAMS = ("inverse", "lower", "upper")


@dataclass(frozen=True)
class Front:
    """The factors that the sweeps need. s stands for the rows start:stop, and b for `boundary`."""

    start: int
    stop: int
    boundary: np.ndarray
    inverse: Inverse  # F_ss⁻¹
    lower: BlockProgram  # F_bs
    upper: BlockProgram  # F_sb; under a symmetry it shares the storage of `lower`
    mending: np.ndarray | None  # columns N such that F_ss⁻¹ + N Nᴴ is positive definite, if it is not

    @property
    def nbytes(self) -> int:
        upper = 0 if self.upper.steps.table is self.lower.steps.table else self.upper.nbytes
        mending = 0 if self.mending is None else self.mending.nbytes
        return self.boundary.nbytes + self.inverse.nbytes + self.lower.nbytes + upper + mending

    def state(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name).state() for name in _PROGRAMS}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Front":
        programs: dict[str, Any] = {name: BlockProgram.from_state(state[name]) for name in _PROGRAMS}
        return cls(**state | programs)


def eliminate(
    task: FrontTask, updates: Sequence[Update], strategy: Strategy, share: Sharing | None = None
) -> tuple[Front, Update, FrontRecord]:
    shape, phases = task.shape, Phases()
    with phases.timing("merging"):
        blocks = FrontBlocks(task, updates, strategy)
        (lower, upper), passing = blocks.couplings(), blocks.passing()
    factored = _factored(task, blocks, strategy, phases)
    closure = Closure.of(passing, lower, factored.inverse, upper)
    update, samples = _stored_update(share(closure) if share else closure, task, strategy, phases)
    front = Front(shape.start, shape.stop, shape.boundary, factored.inverse, lower, upper, factored.mending)
    largest_tile = int(np.diff(shape.tiles).max(initial=0)) if shape.children else 0
    record = FrontRecord(
        depth=shape.depth,
        rows=shape.size,
        boundary=len(shape.boundary),
        is_subdomain=not shape.children,
        samples=samples,
        largest_dense=max(largest_tile, len(shape.boundary) * (task.plan is None)),
        nbytes=front.nbytes,
        update_bytes=update.matrix.nbytes,
        perturbed=factored.perturbed,
        indefinite=factored.indefinite,
        mended=factored.mending is not None,
        phases=phases,
    )
    return front, update, record


def _factored(task: FrontTask, blocks: FrontBlocks, strategy: Strategy, phases: Phases) -> FactoredBlock:
    """F_ss: a subdomain's by a backend, and a separator's in tiles."""
    shape = task.shape
    if shape.size and not shape.children:
        with phases.timing("factoring subdomains"):
            return factor_subdomain(task.own.tocsc(), strategy, alone=len(shape.boundary) == 0)
    with phases.timing("factoring separators") as phase:
        factored = factor_separator(blocks.own(), np.unique(shape.tiles), strategy)  # an empty one has no tile
        phase.flops += factored.flops
    return factored


def _stored_update(closure: Closure, task: FrontTask, strategy: Strategy, phases: Phases) -> tuple[Update, int]:
    """The update, and the samples that peeling it took."""
    shape, start = task.shape, time.perf_counter()
    matrix: BlockProgram | np.ndarray
    if task.plan is None:
        matrix, samples, net_seconds = dense_update(closure, strategy.symmetry), 0, 0.0
    else:
        seed = strategy.seed * 2**32 + shape.number
        peeled = frontal_h.peel(closure, task.plan, atol=strategy.tol, symmetry=strategy.symmetry, seed=seed)
        matrix, samples, net_seconds = peeled.program, peeled.samples, peeled.report.net_seconds
        phases.add("peeling", net_seconds)
    name = "sampling fronts" if shape.children else "sampling subdomains"
    phases.add(name, time.perf_counter() - start - net_seconds, closure.flops)
    return Update(shape.boundary, matrix), samples
