"""From the records of the analysis and the options to a `Strategy`. These functions are pure."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..backends import chosen_backend
from ..options import Options
from ..preprocess.survey import Survey
from ..symbolic.analysis import Amalgamation
from ..symbolic.assembly_tree import AssemblyTree, Body
from ..symbolic.findings import Findings
from . import memory, tuning
from .observed import Observed
from .record import Strategy


@dataclass(frozen=True)
class Setback:
    """Why an attempt was given up."""

    strategy: Strategy
    cause: Literal["conditioning", "stall", "small unknowns"]  # the first ends an elimination, the others an iteration
    gain: float = 0.0  # of the subdomain that ended it


def amalgamation_for(facts: Survey, body: Body, options: Options) -> Amalgamation:
    above = (
        tuning.merge_above(_presumed_tolerance(facts, body, options), body) if options.peel_above is None else np.inf
    )
    return Amalgamation(above, tuning.largest_merged(body))


def choose(
    structure: AssemblyTree, findings: Findings, observed: Observed, options: Options, after: Setback | None = None
) -> Strategy:
    fronts, outline, kind, dtype = structure.fronts, structure.outline, findings.kind, findings.A.dtype
    (tol, reason), shift = _tolerance(outline, findings, observed, options, after), 0j
    if findings.gradients is not None and _presumed_tolerance(findings.facts, outline, options) > 0:
        tol, shift = tuning.beside_gradients(
            fronts[-1].stop, findings.gradients.turn, options.tol, options.expected_solves or 1
        )
        reason = "the gradients are solved for apart, and the diagonal is shifted"
    if single := after is None and tuning.single_suffices(tol):
        dtype = np.dtype(dtype.char.replace("d", "f").replace("D", "F"))
    above = tuning.peel_above(tol, observed) if options.peel_above is None else options.peel_above
    peeled = tuple(tol > 0 and len(front.boundary) > above for front in fronts)
    if tol and not shift and not any(peeled) and (len(fronts) == 1 or tuning.is_flat(outline)):
        tol, reason = 0.0, "its separators are too small to gain from compression"
    return Strategy(
        tol=tol,
        tile_tol=tuning.TILE_SHARE * tol / tuning.peeling_slack(findings.facts, outline),
        dtype=dtype,
        rounded=single and tuning.half_suffices(tol),
        largest_gain=tuning.largest_gain(tol) if tol and options.tol is None and not shift else np.inf,
        kind=kind,
        backend=chosen_backend(options.backend, kind),
        seed=int(options.seed),
        peeled=peeled,
        leaf_size=observed.best_leaf_size(outline.largest_boundary, tol) if tol else 1,
        part_size=tuning.part_size(fronts[-1].stop),
        seeks_smooth=tol > 0 and not shift and tuning.worth_a_coarse_space(fronts),
        predicted_bytes=memory.predicted_bytes(fronts, peeled, tol, 2 if kind == "general" else 1, dtype.itemsize),
        shift=shift if shift.imag else shift.real,
        reason=reason,
    )


def worth_another_attempt(structure: AssemblyTree, after: Setback) -> bool:
    return after.cause != "small unknowns" or tuning.exact_is_cheap(structure.fronts)


def _tolerance(
    outline: Body, findings: Findings, observed: Observed, options: Options, after: Setback | None
) -> tuple[float, str]:
    """And the reason for it."""
    tol = _presumed_tolerance(findings.facts, outline, options)
    if after is None:
        return _first_tolerance(tol, outline, findings, observed, options)
    if after.cause == "stall":
        return tuning.after_a_stall(after.strategy.tol), "the iteration stalled with looser factors"
    if after.cause != "conditioning":
        return 0.0, "compressed factors left some unknowns in doubt"
    if after.strategy.single and options.tol is not None:
        return tol, "a subdomain is too ill-conditioned for single precision"
    gainful = after.strategy.single or after.gain > after.strategy.largest_gain
    tighter = min(after.strategy.tol, tuning.ILL_CONDITIONED_TOL, tuning.tolerance(after.gain)) if gainful else 0.0
    return tighter, "a subdomain is too ill-conditioned for looser factors"


def _first_tolerance(
    loosest: float, outline: Body, findings: Findings, observed: Observed, options: Options
) -> tuple[float, str]:
    if options.tol is not None and loosest == options.tol:
        return loosest, "that tolerance was asked for"
    if loosest == 0:
        return 0.0, "the matrix is too small to gain from compression"
    tol = tuning.tolerance(observed.gain) * tuning.peeling_slack(findings.facts, outline)
    tol, reason = min(
        (tol, f"a subdomain's inverse magnifies errors {observed.gain:.2g} times"),
        (loosest, "the body is slender" if tuning.is_slender(outline) else "the subdomains are well conditioned"),
    )
    if (slack := tuning.wave_slack(findings.kind, outline, observed, tol)) > 1:
        tol, reason = slack * tol, "its fronts have high ranks, so more steps cost less than more digits"
    if (tighter := tuning.for_many_solves(tol, options.expected_solves or 1)) < tol:
        return tighter, f"{options.expected_solves:,} solves are expected"
    return tol, reason


def _presumed_tolerance(facts: Survey, outline: Body, options: Options) -> float:
    if tuning.is_small(len(facts.diagonal)) and options.subdomain_size is None:
        return 0.0
    return tuning.loosest_tolerance(outline) if options.tol is None else float(options.tol)
