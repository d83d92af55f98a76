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
from .observed import Observed
from .record import Strategy


@dataclass(frozen=True)
class Setback:
    """Why an attempt was given up."""

    strategy: Strategy
    cause: Literal["conditioning", "stall", "small unknowns"]  # the first ends an elimination, the others an iteration
    gain: float = 0.0  # of the subdomain that ended it


def cutting_for(facts: Survey, points: np.ndarray | None, options: Options) -> Cutting:
    """The one decision that comes before there is a structure."""

    def merge_above(outline: Outline) -> float:
        tuned = options.peel_above is None
        return tuning.merge_above(_presumed_tolerance(facts, outline, options), outline) if tuned else np.inf

    size = options.subdomain_size or tuning.subdomain_size(len(facts.diagonal), points)
    return Cutting(size, merge_above, tuning.largest_merged, tuning.tile)


def choose(
    structure: Structure, findings: Findings, observed: Observed, options: Options, after: Setback | None = None
) -> Strategy:
    fronts, outline, kind, dtype = structure.fronts, structure.outline, findings.kind, findings.A.dtype
    tol = _tolerance(outline, findings, observed, options, after)
    if single := after is None and tuning.single_suffices(tol):
        dtype = np.dtype(dtype.char.replace("d", "f").replace("D", "F"))
    above = tuning.peel_above(tol, observed) if options.peel_above is None else options.peel_above
    peeled = tuple(tol > 0 and len(front.boundary) > above for front in fronts)
    if not any(peeled) and (len(fronts) == 1 or tuning.is_flat(outline)):
        tol = 0.0
    return Strategy(
        tol=tol,
        tile_tol=tuning.TILE_SHARE * tol / tuning.peeling_slack(findings.facts, outline),
        dtype=dtype,
        rounded=single and tuning.half_suffices(tol),
        largest_gain=tuning.largest_gain(tol) if tol and options.tol is None else np.inf,
        kind=kind,
        backend=chosen_backend(options.backend, kind),
        seed=int(options.seed),
        peeled=peeled,
        leaf_size=observed.best_leaf_size(outline.largest_boundary, tol) if tol else 1,
        part_size=tuning.part_size(fronts[-1].stop),
        seeks_smooth=tol > 0 and tuning.worth_a_coarse_space(fronts),
        predicted_bytes=memory.predicted_bytes(fronts, peeled, tol, 2 if kind == "general" else 1, dtype.itemsize),
    )


def worth_another_attempt(structure: Structure, after: Setback) -> bool:
    return after.cause != "small unknowns" or tuning.exact_is_cheap(structure.fronts)


def _tolerance(
    outline: Outline, findings: Findings, observed: Observed, options: Options, after: Setback | None
) -> float:
    tol = _presumed_tolerance(findings.facts, outline, options)
    if after is None:
        tuned = tuning.tolerance(observed.gain) * tuning.peeling_slack(findings.facts, outline)
        return min(tol, tuned) if options.tol is None else tol
    if after.cause == "stall":
        return tuning.after_a_stall(after.strategy.tol)
    if after.cause == "conditioning" and after.strategy.single and options.tol is not None:
        return tol
    if after.cause == "conditioning" and (after.strategy.single or after.gain > after.strategy.largest_gain):
        return min(after.strategy.tol, tuning.ILL_CONDITIONED_TOL, tuning.tolerance(after.gain))
    return 0.0


def _presumed_tolerance(facts: Survey, outline: Outline, options: Options) -> float:
    if tuning.is_small(len(facts.diagonal)) and options.subdomain_size is None:
        return 0.0
    return tuning.loosest_tolerance(outline) if options.tol is None else float(options.tol)
