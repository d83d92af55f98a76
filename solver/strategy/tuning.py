"""The tuned constants and rules. Each was set for the least time to a residual of 1e-8, on the benchmark's systems."""

from collections.abc import Sequence

import numpy as np

from ..preprocess.survey import Survey
from ..symbolic.assembly_tree import Body, FrontShape
from .observed import Observed

LARGEST_DENSE = 5400  # rows of an update; a larger one would set the peak of memory
LARGEST_COARSE = 2048  # vectors of the coarse space, whose matrix is dense
COARSE_BOX = 8_000  # unknowns; smaller boxes hardly save a step
SMOOTH_ERROR = 0.3  # of M's energy on a smooth vector, from which a coarse space saves more steps than it costs
STEPS_BEFORE_TIGHTENING = 100  # more cost about as much as another factorization
MOST_UNSEEN = 10  # near-null vectors that the gradients lack; each costs the iteration a few steps
ROOM_TO_TIGHTEN = 4  # times the predicted memory, without which many solves get no tighter factors
ILL_CONDITIONED_TOL = 3e-6  # the near-null modes of floating islands are lost to a looser one
_TOO_SMALL_TO_GAIN = 20_000  # unknowns
_LARGEST_MERGED = 5500  # rows of a scalar problem; above it, the square of a separator costs more than a peeling
_SINGLE_DOWN_TO, _ROUNDED_DOWN_TO = 5e-6, 2.5e-4  # tol
_SLENDER = 0.2  # the first separator's nodes, over those of a cube's
TILE_SHARE = 0.15  # of tol: the errors of a row of tiles add up, and low ranks cost them next to no time
_ERROR = 0.004  # tol times the gain: what compression does to a typical vector


def is_small(unknowns: int) -> bool:
    return unknowns <= _TOO_SMALL_TO_GAIN


def subdomain_size(unknowns: int, points: np.ndarray | None) -> float:
    """Larger ones compress less of the work; smaller ones make more fronts. A plane fills in far less."""
    if is_small(unknowns):
        return np.inf
    return 32_000 if points is not None and points.shape[1] < 3 else 4_200


def largest_merged(outline: Body) -> float:
    return _LARGEST_MERGED / outline.node_size**0.75


def tile(separator: int) -> int:
    """Balances the dense diagonal tiles against the number of the others."""
    return max(128, int(2.2 * np.sqrt(separator)))


def part_size(unknowns: int) -> int:
    """Enough parts to keep the threads busy, each large enough to hide the cost of a task."""
    return min(max(unknowns // 16, 4_000), 130_000)


def is_slender(outline: Body) -> bool:
    return outline.thickness < _SLENDER


def loosest_tolerance(outline: Body) -> float:
    """A slender body bends, with eigenvalues far below any that a subdomain shows."""
    if is_slender(outline):
        return 1e-5 if outline.node_size > 1.5 else 1e-4
    return 1e-2


def tolerance(gain: float) -> float:
    """Compression must stay below the eigenvalues that are small and many, such as those of gradients on edges."""
    return _ERROR / max(gain, 1e-3) if gain < 1e10 else 0.0


def for_many_solves(tol: float, solves: int) -> float:
    """Each further digit makes the factors, and so each step, about a sixth dearer. A step gains those digits too, and
    for one of many columns costs about 0.4% of the factorization. Two steps are the fewest that settle every row."""

    def cost(digits: float) -> float:
        return (1 + digits / 6) * (1 + 0.004 * solves * max(7 / (1.3 + digits), 2))

    least = _SINGLE_DOWN_TO if single_suffices(tol) else tol / 1000
    return max(tol / 10 ** min((0, 1, 1.5, 2, 2.25), key=cost), least)


def beside_gradients(unknowns: int, turn: complex, tol: float | None, solves: int) -> tuple[float, complex]:
    """The tolerance, and the shift. That stays near the least eigenvalue of the other fields, which falls as a mesh
    is refined, until single precision would lose it. Compression must stay below a real shift, but hardly undoes an
    imaginary one."""
    ratio, shift, least = (10, 1.5, 5e-5) if turn.imag else (0.5, 2.5, 1e-4)
    if tol is None:
        tol = ratio * float(np.clip(shift / unknowns ** (2 / 3), least, 1e-3))
        tol = max(for_many_solves(tol, solves), min(tol, least))
    return tol, turn * max(tol / ratio, least)


def shows_gradients(observed: Observed) -> bool:
    """Whether so many eigenvalues are tiny that a random vector feels them."""
    return observed.gain > 1e3


def peeling_slack(facts: Survey, outline: Body) -> float:
    """On a grid, diffusion has a far field of rank one, which peeling finds well at any tolerance."""
    return 4 if facts.is_diffusive and outline.is_grid else 1


def wave_slack(kind: str, outline: Body, observed: Observed, tol: float) -> float:
    """Waves with losses take few more steps for a looser tolerance. That pays where ranks are so high that sampling
    outweighs the steps; on a low rank the two about cancel."""
    large = kind == "symmetric" and outline.largest_boundary > LARGEST_DENSE and half_suffices(tol)
    return (
        3 if large and observed.samples(LARGEST_DENSE, observed.best_leaf_size(LARGEST_DENSE, tol), tol) > 1500 else 1
    )


def largest_gain(tol: float) -> float:
    """A few subdomains may be far worse than the typical one: that costs some steps, but less than a restart."""
    return 500 * _ERROR / tol


def peel_above(tol: float, observed: Observed) -> float:
    """A sample costs a sweep of the front, and planning has a cost of its own, while tiles of low rank form an update
    at the rate of memory. This is where peeling takes a little longer and holds much less. It also serves above
    `LARGEST_DENSE`, unless it has not even two rows a sample."""
    if tol == 0:
        return np.inf
    samples = observed.samples(LARGEST_DENSE, observed.best_leaf_size(LARGEST_DENSE, tol), tol)
    return max(min(1750 + 2.5 * samples, LARGEST_DENSE), 2 * samples)


def merge_above(tol: float, outline: Body) -> float:
    """About where peeling will begin. Nothing has been observed when the tree is shaped."""
    return np.inf if tol < _ROUNDED_DOWN_TO else 3000 if outline.node_size < 1.2 else LARGEST_DENSE


def is_flat(outline: Body) -> bool:
    """Whether the body is so flat or slender that compression would gain nothing."""
    return is_slender(outline) and outline.largest_boundary <= 2500


def after_a_stall(tol: float) -> float:
    return tol / 100 if tol > 1e-7 else 0.0


def exact_is_cheap(fronts: Sequence[FrontShape]) -> bool:
    """Whether it takes no more than several seconds of two cores."""
    sizes = ((float(front.size), len(front.boundary)) for front in fronts if front.children)
    return sum(s * (s * s / 3 + b * (s + b)) for s, b in sizes) + 2 * sum(front.flops for front in fronts) < 5e11


def worth_a_coarse_space(fronts: Sequence[FrontShape]) -> bool:
    """Compression errs little on the smooth vectors of a small mesh."""
    return len(fronts) > 1 and fronts[-1].stop > 200_000


def worth_probing(nbytes: int, weakest: float) -> bool:
    """Whether to spend one more solve on looking for a weak direction that compression hides: if that takes only a
    moment, or the fronts have shown one."""
    return nbytes < 2**24 or weakest < 1e-5


def single_suffices(tol: float) -> bool:
    return tol >= _SINGLE_DOWN_TO


def half_suffices(tol: float) -> bool:
    """Rounding a triangular factor changes A's energy only by the square of the rounding error."""
    return tol >= _ROUNDED_DOWN_TO
