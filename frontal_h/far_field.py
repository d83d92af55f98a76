"""Peeling for an operator whose near blocks are known, as those of a front are from its factors."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .blocks.program import BlockProgram, ports_of
from .blocks.ragged import Blocks
from .operator import BlackBox
from .peeling import checked_accuracy, peel_levels
from .planning import Plan, require_runs
from .report import Report
from .sampling import Runner, Sampler, run_in_turn
from .shared_bases import SharedBases

_CANCELLED = 2  # rounding errors that stay in each entry of a sample once the near blocks are subtracted


@dataclass(frozen=True)
class FarField:
    """The result of `peel_far_field`: an H² matrix without near blocks, whole and as the product Rᵀ B C.

    Attributes:
        program: The whole matrix.
        rows: The diagonal blocks of R, one for each leaf of the plan, with a row for each vector of its basis.
        couplings: B, on the storage of `program`.
        columns: The diagonal blocks of C.
    """

    program: BlockProgram
    rows: Blocks
    couplings: BlockProgram
    columns: Blocks
    report: Report


def peel_far_field(
    op: Any,
    near: Any,
    plan: Plan,
    *,
    atol: float,
    symmetry: str | None = None,
    seed: int = 0,
    run: Runner = run_in_turn,
) -> FarField:
    """Compress `op - near` to H², from far fewer products than `peel` takes.

    Args:
        near: An operator that equals `op` in the blocks between near leaves, and is zero elsewhere.
        plan: From `plan` with `boxes="runs"`. Its `near_blocks()` lists those blocks.

    The other arguments are those of `peel`.
    """
    start, operator, given = time.perf_counter(), BlackBox(op, symmetry), BlackBox(near, symmetry)
    accuracy = checked_accuracy(operator, plan, atol)
    require_runs(plan.tree)
    if given.size != operator.size or not np.can_cast(given.dtype, operator.dtype, "same_kind"):
        raise ValueError(
            f"near has {given.size} rows of {given.dtype}, but op has {operator.size} of {operator.dtype}; "
            "make them agree."
        )
    sampler = Sampler(operator, plan.tree.order, np.random.default_rng(seed), run, given)
    bases = SharedBases(plan, sampler, replace(accuracy, noise=_CANCELLED * accuracy.floor), nested=True)
    program, levels = peel_levels(plan, bases)
    rows, couplings, columns = _factors(program, bases)
    return FarField(program, rows, couplings, columns, Report.of_peeling(levels, operator, time.perf_counter() - start))


def _factors(program: BlockProgram, bases: SharedBases) -> tuple[Blocks, BlockProgram, Blocks]:
    """The program begins and ends with the steps of the leaves' bases."""
    rows, columns = bases.rows, bases.columns
    assert rows.last is not None and columns.last is not None
    table, half = program.steps.table, program.span // 2
    steps = replace(program.steps, table=table[len(columns.steps[0].table) : len(table) - len(rows.steps[0].table)])
    entries, exits = (
        ports_of(np.arange(columns.slots[0], columns.free)),
        ports_of(half + np.arange(rows.slots[0], rows.free)),
    )
    couplings, inputs = (
        replace(program, shape=(len(exits), len(entries)), steps=steps, entries=entries, exits=exits),
        columns.last.transposes,
    )
    return (
        rows.last.transposes,
        couplings,
        inputs.with_values(inputs.values.conj()) if bases.symmetry == "hermitian" else inputs,
    )
