"""The peeling loop, which every format shares."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from .accuracy import Accuracy
from .assembly import BlockRows
from .blocks.joining import Pool, Run, joined
from .blocks.program import BlockProgram, ports_of
from .blocks.ragged import Blocks
from .colouring import Colouring
from .forecast import forecast
from .matrix import CompressedMatrix
from .operator import BlackBox
from .pair_bases import MergedBases, PairBases
from .planning import Plan
from .report import LevelReport, Report
from .sampling import Runner, Sampler, run_in_turn
from .shared_bases import SharedBases
from .tree import Level


class Format(Protocol):
    """A way to compress and apply the far blocks."""

    name: str
    sampler: Sampler
    accuracy: Accuracy

    def peel(self, depth: int) -> np.ndarray:
        """Compress the next level's far blocks, and return their ranks."""

    @property
    def coefficients(self) -> int:
        """The slots that each half of the work vector needs beside the points."""

    def runs(self, half: int) -> list[Run]:
        """The product with the far blocks so far, from the first `half` slots to the second."""


FORMATS: dict[str, Callable[[Plan, Sampler, Accuracy], Format]] = {
    "h1": PairBases,
    "h1+uniform": MergedBases,
    "uniform-h1": partial(SharedBases, nested=False),
    "h2": partial(SharedBases, nested=True),
}


def peel(
    op: Any, plan: Plan, *, atol: float, symmetry: str | None = None, seed: int = 0, run: Runner = run_in_turn
) -> CompressedMatrix:
    """Compress `op` to H² on a prepared plan, with no norm estimate and no check of the result.

    This is `compress` for use inside a solver, which knows the scale of its operators, has many on the same points,
    and checks a residual in the end.

    Args:
        op: Anything that `aslinearoperator` takes, with entries of about unit size or less.
        plan: From `plan`, on the points of `op`.
        atol: Singular values of a leaf's far field below this are dropped; larger boxes keep more.
        symmetry: `None`, `"symmetric"` or `"hermitian"`.
        seed: Of the random test vectors.
        run: `run(task, count)` calls `task(0)` to `task(count - 1)`, each a product with `op`. It may use threads.

    A product that holds NaN or infinity raises `ValueError`.
    """
    start, operator = time.perf_counter(), BlackBox(op, symmetry)
    accuracy = checked_accuracy(operator, plan, atol)
    sampler = Sampler(operator, plan.tree.order, np.random.default_rng(seed), run)
    program, levels = peel_levels(plan, SharedBases(plan, sampler, accuracy, nested=True))
    return CompressedMatrix(program, Report.of_peeling(levels, operator, time.perf_counter() - start))


def checked_accuracy(operator: BlackBox, plan: Plan, atol: float) -> Accuracy:
    """For `peel`, once its arguments are found to fit."""
    if not isinstance(plan, Plan):
        raise TypeError(f"plan must come from frontal_h.plan(points), but is a {type(plan).__name__}.")
    if operator.size != len(plan.tree.order):
        raise ValueError(
            f"op has {operator.size} rows but the plan has {len(plan.tree.order)} points; make them agree."
        )
    if not atol >= 0:
        raise ValueError(f"atol must be zero or more, not {atol!r}.")
    leaves, floor = plan.tree.levels[-1], float(np.finfo(operator.dtype).eps)
    return Accuracy(atol, floor, int(leaves.sizes.max()), frugal=leaves.cells is None)


def peel_levels(plan: Plan, far_field: Format) -> tuple[BlockProgram, tuple[LevelReport, ...]]:
    """From the root down: sample a level's far blocks, then its dense ones, subtracting all that is known."""
    sampler, operator, n = far_field.sampler, far_field.sampler.operator, len(plan.tree.order)
    with_near = sampler.near is None
    near_field: list[BlockRows] = []
    reports: list[LevelReport] = []
    slots = np.empty(n, np.int32)
    slots[plan.tree.order] = np.arange(n, dtype=np.int32)
    entries = ports_of(slots)

    def assembled() -> BlockProgram:
        half, exits = n + far_field.coefficients, Pool(np.int32)
        exits.add(entries, 0, half)
        runs = [*far_field.runs(half), *(each for rows in near_field for each in rows.runs(half))]
        steps, longest, (ports,) = joined(runs, sampler.dtype, exits)
        return BlockProgram((n, n), steps, entries, ports.reshape(-1, 2), 2 * half, longest)

    if far_field.accuracy.frugal:
        sampler.look_ahead(_first_samples(plan, sampler))
    for depth, level in enumerate(plan.tree.levels):
        before = sampler.columns
        if plan.colouring(depth, "far") and (near_field or any(report.far_blocks for report in reports)):
            sampler.subtract(assembled())
        ranks = far_field.peel(depth)
        if with_near and (colouring := plan.colouring(depth, "near")) is not None:
            sampler.subtract(assembled())
            blocks = sampler.taken_ahead(colouring) or sampler.sample(level, colouring, None)
            near_field.append(
                BlockRows.of(blocks, colouring.reads, level.sizes, level.starts, level.starts, operator.symmetry)
            )
        reports.append(LevelReport.of(plan, depth, sampler.columns - before, ranks, far_field.name == "h1", with_near))
        if operator.budget < np.inf:  # give up early, allowing for ranks that fall towards the leaves
            rank = int(reports[-1].mean_rank / 2)
            operator.expect(forecast(plan, far_field.name, operator.symmetry is not None, rank, depth + 1))
    return assembled(), tuple(reports)


def _first_samples(plan: Plan, sampler: Sampler) -> list[tuple[Level, Colouring, Blocks | None]]:
    """Those that depend on no result: one random vector for each far pair, and the unit vectors of the near pairs."""
    return [
        (level, colouring, sampler.random(level, 1) if stage == "far" else None)
        for depth, level in enumerate(plan.tree.levels if sampler.near is None else plan.tree.levels[:-1])
        for stage in ("far", "near")
        if (colouring := plan.colouring(depth, stage))
    ]
