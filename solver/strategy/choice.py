"""From the records of the analysis and the options to a `Strategy`. These functions are pure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..analysis.findings import Findings
from ..analysis.structure import Cutting, Outline, Structure
from ..analysis.survey import Survey
from ..backends import chosen_backend
from ..options import Options
from . import memory, tuning
from .record import Strategy


@dataclass(frozen=True)
class Setback:
    """Why an attempt was given up."""

    strategy: Strategy
    cause: Literal[
        "precision", "stall", "small unknowns"
    ]  # the first is of the elimination, the others of the iteration


def cutting_for(facts: Survey, points: np.ndarray | None, options: Options) -> Cutting:
    """The one decision that comes before there is a structure."""

    def merge_above(outline: Outline) -> float:
        tuned = options.peel_above is None
        return tuning.peel_above(_presumed_tolerance(facts, outline, options), outline) if tuned else np.inf

    size = options.subdomain_size or tuning.subdomain_size(len(facts.diagonal), points)
    return Cutting(size, merge_above, tuning.largest_merged, tuning.tile)


def choose(structure: Structure, findings: Findings, options: Options, after: Setback | None = None) -> Strategy | None:
    """None if no other attempt is worth its cost."""
    if after is not None and after.cause == "small unknowns" and not tuning.exact_is_cheap(structure.fronts):
        return None
    fronts, outline, kind, dtype = structure.fronts, structure.outline, findings.kind, findings.A.dtype
    tol = _tolerance(outline, findings, options, after)
    if after is None and tuning.single_suffices(tol):
        dtype = np.dtype(dtype.char.replace("d", "f").replace("D", "F"))
    above = tuning.peel_above(tol, outline) if options.peel_above is None else options.peel_above
    peeled = tuple(tol > 0 and len(front.boundary) > above for front in fronts)
    return Strategy(
        tol=tol if any(peeled) else 0.0,
        dtype=dtype,
        kind=kind,
        backend=chosen_backend(options.backend, kind),
        seed=int(options.seed),
        peeled=peeled,
        leaf_size=tuning.leaf_size(outline.node_size),
        part_size=tuning.part_size(fronts[-1].stop),
        predicted_bytes=memory.predicted_bytes(fronts, peeled, 2 if kind == "general" else 1, dtype.itemsize),
    )


def _tolerance(outline: Outline, findings: Findings, options: Options, after: Setback | None) -> float:
    if after is not None and (after.cause != "precision" or not after.strategy.single):
        return tuning.after_a_stall(after.strategy.tol) if after.cause == "stall" else 0.0
    tol = _presumed_tolerance(findings.facts, outline, options)
    if options.tol is not None:
        return tol
    tol = tuning.tightened(tol, findings.gain)
    return tol if after is None else min(tol, tuning.ILL_CONDITIONED_TOL)


def _presumed_tolerance(facts: Survey, outline: Outline, options: Options) -> float:
    if tuning.is_small(len(facts.diagonal)) and options.subdomain_size is None:
        return 0.0
    return tuning.tolerance(facts, outline) if options.tol is None else float(options.tol)
