"""Eliminating one front: merge the children's updates, factor, and compress the front's own update."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import frontal_h
from frontal_h import BlockProgram

from ..report import FrontRecord, Phases
from .closure import Closure
from .dense import dense_update
from .panel import tiled
from .separator import TILE_TOLERANCE, factor_separator
from .settings import Settings
from .subdomain import Inverse, factor_subdomain
from .tasks import FrontTask

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]
_PROGRAMS = ("inverse", "lower", "upper")


@dataclass(frozen=True)
class Update:
    """What a subtree adds to the rows of its boundary: all that its parent ever learns of it."""

    rows: np.ndarray
    matrix: BlockProgram
    is_dense: bool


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
        upper = 0 if self.upper.steps is self.lower.steps else self.upper.nbytes
        mending = 0 if self.mending is None else self.mending.nbytes
        return self.boundary.nbytes + self.inverse.nbytes + self.lower.nbytes + upper + mending

    def state(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name).state() for name in _PROGRAMS}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Front":
        programs: dict[str, Any] = {name: BlockProgram.from_state(state[name]) for name in _PROGRAMS}
        return cls(**state | programs)


def eliminate(
    task: FrontTask, updates: Sequence[Update], settings: Settings, share: Sharing | None = None
) -> tuple[Front, Update, FrontRecord]:
    shape, phases = task.shape, Phases()
    s, b = shape.size, len(shape.boundary)
    own_rows = [np.where(update.rows < shape.stop, update.rows - shape.start, -1) for update in updates]
    later_rows = [
        np.where(update.rows < shape.stop, -1, shape.boundary.searchsorted(update.rows)) for update in updates
    ]

    with phases.timing("merging"):
        entries = BlockProgram.from_matrix(task.upper.astype(settings.dtype))
        upper = _coupling(entries, updates, own_rows, later_rows, settings)
        if task.lower is None:
            lower = upper.transposed(settings.hermitian)
        else:
            entries = BlockProgram.from_matrix(task.lower.astype(settings.dtype))
            lower = _coupling(entries, updates, later_rows, own_rows, settings)
        passing = [update.matrix.placed(rows, rows, (b, b)) for update, rows in zip(updates, later_rows)]

    inverse: Inverse
    if shape.children or s == 0:
        with phases.timing("factoring separators") as phase:
            terms = [update.matrix.placed(rows, rows, (s, s)) for update, rows in zip(updates, own_rows)]
            terms.append(BlockProgram.from_matrix(task.own.astype(settings.dtype)))
            separator = factor_separator(terms, np.unique(shape.tiles), settings)  # an empty one has no tile
            phase.flops += separator.flops
        inverse, mending, perturbed, indefinite = separator.inverse, separator.mending, separator.perturbed, False
    else:
        with phases.timing("factoring subdomains"):
            block = factor_subdomain(task.own.tocsc(), settings, alone=b == 0)
        inverse, mending, perturbed, indefinite = block.inverse, None, block.perturbed, block.indefinite

    closure = Closure(passing, lower, _pruned(inverse, lower, upper), upper)
    update, samples = _stored_update(share(closure) if share else closure, task, settings, phases)
    front = Front(shape.start, shape.stop, shape.boundary, inverse, lower, upper, mending)
    largest_tile = int(np.diff(shape.tiles).max(initial=0)) if shape.children else 0
    record = FrontRecord(
        depth=shape.depth,
        rows=s,
        boundary=b,
        is_subdomain=not shape.children,
        samples=samples,
        largest_dense=max(largest_tile, b * update.is_dense),
        nbytes=front.nbytes,
        update_bytes=update.matrix.nbytes,
        perturbed=int(perturbed),
        indefinite=indefinite,
        mended=mending is not None,
        phases=phases,
    )
    return front, update, record


def _coupling(
    entries: BlockProgram,
    updates: Sequence[Update],
    rows: list[np.ndarray],
    columns: list[np.ndarray],
    settings: Settings,
) -> BlockProgram:
    """A's own `entries` plus the like block of each update. Only this much of an update outlives its parent."""
    terms = [entries]
    for update, to_rows, to_columns in zip(updates, rows, columns):
        chosen_rows, chosen_columns = np.flatnonzero(to_rows >= 0), np.flatnonzero(to_columns >= 0)
        if len(chosen_rows) == 0 or len(chosen_columns) == 0:
            continue
        if update.is_dense:
            whole = update.matrix.steps.values.reshape(update.matrix.shape).T
            block = whole[chosen_rows[0] : chosen_rows[-1] + 1, chosen_columns[0] : chosen_columns[-1] + 1]
            stored = (
                tiled(block, TILE_TOLERANCE * settings.tol)
                if settings.tol
                else BlockProgram.from_matrix(block.copy("F"))
            )
            terms.append(stored.placed(to_rows[chosen_rows], to_columns[chosen_columns], entries.shape))
        else:
            terms.append(update.matrix.placed(to_rows, to_columns, entries.shape).compacted())
    return BlockProgram.sum(terms)


def _pruned(inverse: Inverse, lower: BlockProgram, upper: BlockProgram) -> Inverse:
    """The inverse between the rows that the boundary touches, which spares a subdomain's core."""
    if not isinstance(inverse, BlockProgram):
        return inverse
    rows, columns = np.full((2, inverse.shape[0]), -1)
    needed, loaded = lower.transposed().nonzero_rows(), upper.nonzero_rows()
    rows[needed], columns[loaded] = needed, loaded
    return inverse.placed(rows, columns, inverse.shape)


def _stored_update(closure: Closure, task: FrontTask, settings: Settings, phases: Phases) -> tuple[Update, int]:
    """The update, and the samples that peeling it took."""
    shape, start = task.shape, time.perf_counter()
    if task.plan is None:
        matrix, samples, net_seconds = BlockProgram.from_matrix(dense_update(closure, settings.symmetry)), 0, 0.0
    else:
        seed = settings.seed * 2**32 + shape.number
        peeled = frontal_h.peel(closure, task.plan, atol=settings.tol, symmetry=settings.symmetry, seed=seed)
        matrix, samples, net_seconds = peeled.program, peeled.samples, peeled.report.net_seconds
        phases.add("peeling", net_seconds)
    name = "sampling fronts" if shape.children else "sampling subdomains"
    phases.add(name, time.perf_counter() - start - net_seconds, closure.flops)
    return Update(shape.boundary, matrix, task.plan is None), samples
