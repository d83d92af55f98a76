"""Every rule that sets or changes a body's tolerance, each with the reason that the report gives."""

from typing import NamedTuple

import numpy as np

from ..errors import Breakdown
from ..options import Options
from ..preprocess.survey import Survey
from ..symbolic.assembly_tree import Body
from . import tuning
from .methods import Settings
from .observed import Observed

ROOM_TO_TIGHTEN = 4  # times the predicted memory, without which many solves get no tighter factors
SOLVES_TO_COME = 40  # for each so far, as columns of a block: as many again will come, and a lone column is dear
_LOOSEST = 1e-2
_ILL_CONDITIONED = 3e-6  # the near-null modes of floating islands are lost to a looser tolerance
_TILE_SHARE = 0.15  # of tol: the errors of a row of tiles add up, and low ranks cost them next to no time
_ABSORBING = 0.05  # the diagonal's mean imaginary share; matched layers give 0.2 to 0.4, and absorbing walls 0.01
_ERROR = 0.004  # tol times the gain: what compression does to a typical vector


class Tolerance(NamedTuple):
    value: float
    reason: str


def presumed(body: Body, options: Options) -> Tolerance:
    """Before anything is observed. A slender body bends, with eigenvalues far below any that a subdomain shows."""
    if options.tol == 0 or (options.tol is not None and not _is_whole(body, options)):
        return Tolerance(float(options.tol), "that tolerance was asked for")
    if _is_whole(body, options):
        return Tolerance(0.0, "the matrix is too small to gain from compression")
    if tuning.is_slender(body):
        return Tolerance(1e-5 if body.node_size > 1.5 else 1e-4, "the body is slender")
    return Tolerance(_LOOSEST, "the subdomains are well conditioned")


def at_first(body: Body, facts: Survey, kind: str, observed: Observed, options: Options) -> Tolerance:
    tolerance = presumed(body, options)
    if options.tol is not None or tolerance.value == 0:
        return tolerance
    by_gain = _below_the_gain(observed.gain) * _peeling_slack(facts, body)
    tolerance = min(tolerance, Tolerance(by_gain, f"a subdomain's inverse magnifies errors {observed.gain:.2g} times"))
    if _has_high_ranks(kind, body, observed, tolerance.value):
        tolerance = Tolerance(
            3 * tolerance.value, "its fronts have high ranks, so more steps cost less than more digits"
        )
    elif kind == "symmetric" and _absorbs(facts) and tuning.half_suffices(tolerance.value):
        looser = min(3 * tolerance.value, presumed(body, options).value)
        tolerance = max(tolerance, Tolerance(looser, "its losses damp the errors of compression"))
    if (tighter := for_many_solves(tolerance.value, options.expected_solves or 1)) < tolerance.value:
        return Tolerance(tighter, f"{options.expected_solves:,} solves are expected")
    return tolerance


def after(breakdown: Breakdown, before: Settings, options: Options) -> Tolerance:
    """The next attempt is in double precision, and a chain of them ends with exact factors."""
    if breakdown.cause == "stall":
        return Tolerance(after_a_stall(before.tol), "the iteration stalled with looser factors")
    if breakdown.cause == "small unknowns":
        return Tolerance(0.0, "compressed factors left some unknowns in doubt")
    what = "the elimination overflowed" if breakdown.cause == "overflow" else "a subdomain is too ill-conditioned"
    if before.single and options.tol is not None:
        return Tolerance(before.tol, f"{what} in single precision")
    gainful = before.single or breakdown.gain > before.largest_gain
    tighter = min(before.tol, _ILL_CONDITIONED, _below_the_gain(breakdown.gain)) if gainful else 0.0
    return Tolerance(tighter, f"{what} with looser factors")


def after_a_stall(tol: float) -> float:
    return tol / 100 if tol > 1e-7 else 0.0


def for_a_series(tol: float, gain: float) -> float:
    """For factors whose error is that many times smaller, in single precision if that can reach it."""
    wanted = tol / gain
    return max(wanted, tuning.SINGLE_DOWN_TO) if tol > 3 * tuning.SINGLE_DOWN_TO else wanted * (wanted > 1e-10)


def where_nothing_is_peeled(tolerance: Tolerance, body: Body, is_cut: bool, options: Options) -> Tolerance:
    """Small separators hardly shrink if they are those of a flat body, or if the tolerance is tight."""
    tight = options.tol is None and not tuning.single_suffices(tolerance.value)
    if tolerance.value and (not is_cut or (tuning.has_small_updates(body) and (tuning.is_slender(body) or tight))):
        return Tolerance(0.0, "its separators are too small to gain from compression")
    return tolerance


def beside_gradients(unknowns: int, turn: complex, options: Options) -> tuple[Tolerance, complex]:
    """Also the shift. That stays near the least eigenvalue of the other fields, which falls as a mesh is refined,
    until single precision would lose it. Compression must stay below a real shift, but hardly undoes an imaginary one.
    """
    (ratio, shift, least), tol = (10, 1.5, 5e-5) if turn.imag else (0.5, 2.5, 1e-4), options.tol
    if tol is None:
        tol = ratio * float(np.clip(shift / unknowns ** (2 / 3), least, 1e-3))
        tol = max(for_many_solves(tol, options.expected_solves or 1), min(tol, least))
    reason = "the gradients are solved for apart, and the diagonal is shifted"
    return Tolerance(float(tol), reason), turn * max(tol / ratio, least)


def of_tiles(tol: float, facts: Survey, body: Body, embedded: bool) -> float:
    """Tiles on `embedded` points are less compact, and drop more. A solid's softest bending mode does not bear that."""
    return _TILE_SHARE * tol / _peeling_slack(facts, body) / (2 if embedded and body.node_size > 1.5 else 1)


def largest_gain(tol: float) -> float:
    """A few subdomains may be far worse than the typical one: that costs some steps, but less than a restart."""
    return 500 * _ERROR / tol


def _is_whole(body: Body, options: Options) -> bool:
    return tuning.is_small(body.unknowns) and options.subdomain_size is None


def _below_the_gain(gain: float) -> float:
    """Compression must stay below the eigenvalues that are small and many, such as those of gradients on edges."""
    return _ERROR / max(gain, 1e-3) if gain < 1e10 else 0.0


def _peeling_slack(facts: Survey, body: Body) -> float:
    """On a grid, diffusion has a far field of rank one, which peeling finds well at any tolerance."""
    return 4 if facts.is_diffusive and body.is_grid else 1


def _has_high_ranks(kind: str, body: Body, observed: Observed, tol: float) -> bool:
    """Waves with losses take few more steps for a looser tolerance. That pays where ranks are so high that sampling
    outweighs the steps; on a low rank the two about cancel."""
    large = kind == "symmetric" and body.largest_boundary > tuning.LARGEST_DENSE and tuning.half_suffices(tol)
    return large and tuning.typical_samples(observed, tol) > 1500


def _absorbs(facts: Survey) -> bool:
    sample = facts.diagonal[:: len(facts.diagonal) // 10_000 + 1]
    return bool(np.mean(abs(np.sin(np.angle(sample)))) > _ABSORBING)


def is_tighter_for(solves: int, expected: int, tol: float) -> bool:
    """Whether factors for that many solves would be notably tighter than those that were made for the `expected`."""
    gain = for_many_solves(_LOOSEST, expected) / for_many_solves(_LOOSEST, solves)
    return gain > 2 and for_many_solves(tol, solves) < tol / 2


def for_many_solves(tol: float, solves: int) -> float:
    """Each further digit makes the factors, and so each step, about a sixth dearer. A step gains those digits too, and
    for one of many columns costs about 0.4% of the factorization. Two steps are the fewest that settle every row."""

    def cost(digits: float) -> float:
        return (1 + digits / 6) * (1 + 0.004 * solves * max(7 / (1.3 + digits), 2))

    least = tuning.SINGLE_DOWN_TO if tuning.single_suffices(tol) else tol / 1000
    return max(tol / 10 ** min((0, 1, 1.5, 2, 2.25), key=cost), least)
