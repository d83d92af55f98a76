"""The tuned constants and rules. Each was set for the least time to a residual of 1e-8, on the benchmark's systems.

Those that set the tolerance are in `tolerance`.
"""

from collections.abc import Sequence

import numpy as np

from ..symbolic.assembly_tree import Body, FrontShape
from .observed import Observed

LARGEST_DENSE = 5400  # rows of an update; a larger one would set the peak of memory
LARGEST_COARSE = 2048  # vectors of the coarse space, whose matrix is dense
COARSE_BOX = 8_000  # unknowns; smaller boxes hardly save a step
STEPS_BEFORE_TIGHTENING = 100  # more cost about as much as another factorization
MOST_STEPS = 300  # of a solve that cannot get better factors
TRIAL_STEPS = 40  # in which factors on another matrix's pivots must converge
MOST_UNSEEN = 10  # near-null vectors that the gradients lack; each costs the iteration a few steps
_TOO_SMALL_TO_GAIN = 20_000  # unknowns
_LARGEST_MERGED = 5500  # rows of a scalar problem; above it, the square of a separator costs more than a peeling
SINGLE_DOWN_TO, _ROUNDED_DOWN_TO = 5e-6, 2.5e-4  # tol
_SMALL_UPDATE = 2500  # rows; separators with no larger updates gain little from compression
_ONE_TILE = 32  # rows
_SLENDER = 0.2  # the largest separator's nodes, over those of a cube's
_BULKY_FILL = 30  # entries an unknown; a plane grid's separators have about 20


def is_small(unknowns: int) -> bool:
    return unknowns <= _TOO_SMALL_TO_GAIN


def subdomain_size(unknowns: int, points: np.ndarray | None) -> float:
    """Larger ones compress less of the work; smaller ones make more fronts. A plane fills in far less."""
    if is_small(unknowns):
        return np.inf
    return 32_000 if points is not None and points.shape[1] < 3 else 4_200


def largest_merged(body: Body) -> float:
    return _LARGEST_MERGED / body.node_size**0.75


def is_slender(body: Body) -> bool:
    """Mixed elements have thin separators even in a cube, but those fill in far more than a plane's or a rod's."""
    fills_in = body.node_size < 1.5 and body.separator_fill > _BULKY_FILL
    return body.thickness < _SLENDER / (1 + fills_in)


def typical_samples(observed: Observed, tol: float) -> float:
    """Those that peel an update of `LARGEST_DENSE` rows from products alone: a measure of its ranks."""
    return observed.samples(LARGEST_DENSE, observed.best_leaf_size(LARGEST_DENSE, tol), tol)


def peel_above(tol: float, observed: Observed) -> float:
    """Tiles form a whole update at the rate of memory, and the higher the ranks, the more a peeling costs beside that.
    This is where it takes about as long, and holds much less. It also serves above `LARGEST_DENSE`, unless products
    alone would need a sample for every two rows."""
    samples = typical_samples(observed, tol)
    return max(min(1750 + 2.5 * samples, LARGEST_DENSE), 2 * samples)


def merge_above(tol: float, body: Body) -> float:
    """About where peeling will begin. Nothing has been observed when the tree is shaped."""
    return np.inf if tol < _ROUNDED_DOWN_TO else 3000 if body.node_size < 1.2 else LARGEST_DENSE


def worth_tiles(front: FrontShape) -> bool:
    """A front of one tile has nothing to compress."""
    return front.size + len(front.boundary) > _ONE_TILE


def has_small_updates(body: Body) -> bool:
    return body.largest_boundary <= _SMALL_UPDATE


def exact_is_cheap(fronts: Sequence[FrontShape]) -> bool:
    """Whether it takes no more than several seconds of two cores."""
    sizes = ((float(front.size), len(front.boundary)) for front in fronts if front.children)
    return sum(s * (s * s / 3 + b * (s + b)) for s, b in sizes) + 2 * sum(front.flops for front in fronts) < 5e11


def is_cheap_to_form(interface: int, entries: int) -> bool:
    """Whether a dense Schur complement is no larger than exact factors mostly are. A larger one is only applied."""
    return interface**2 <= max(20 * entries, 2**22)


def worth_a_coarse_space(fronts: Sequence[FrontShape]) -> bool:
    """Compression errs little on the smooth vectors of a small mesh."""
    return len(fronts) > 1 and fronts[-1].stop > 200_000


def worth_correcting(eigenvalue: float, matrix_bytes: int, factor_bytes: int) -> bool:
    """Whether a coarse space pays, where M A has this eigenvalue on a smooth vector.

    CG's steps go as the root of the condition number. Each reads the factors twice, and A three times instead of once.
    """
    dearer = (2 * factor_bytes + 3 * matrix_bytes) / (2 * factor_bytes + matrix_bytes)
    return eigenvalue > dearer**2 or eigenvalue < dearer**-2


def worth_probing(nbytes: int, weakest: float, stale: bool) -> bool:
    """Whether to spend one more solve on looking for a weak direction that compression hides: if that takes only a
    moment, or the fronts have shown one. In a sequence every matrix would pay it."""
    return nbytes < (2**21 if stale else 2**24) or weakest < 1e-5


def single_suffices(tol: float) -> bool:
    return tol >= SINGLE_DOWN_TO


def half_suffices_in_separators(tol: float) -> bool:
    """Of a definite matrix. Its tiny local eigenvalues, which call for the tolerance, lie within the subdomains."""
    return half_suffices(4 * tol, True)


def half_suffices(tol: float, definite: bool = False) -> bool:
    """Rounding a triangular factor changes a definite A's energy only by the square of the rounding error."""
    return tol >= _ROUNDED_DOWN_TO / (2.5 if definite else 1)
