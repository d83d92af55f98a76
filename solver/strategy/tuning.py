"""The defaults: subdomain size, tolerance, precision, and which updates are peeled.

The constants were tuned on the problems of the gallery, for the least time to a residual of 1e-8.
"""

from collections.abc import Sequence

import numpy as np

from ..analysis.structure import FrontShape, Outline
from ..analysis.survey import Survey

_TOO_SMALL_TO_GAIN = 20_000  # unknowns
_LARGEST_DENSE = 4096
BOUNDARY_TILE = 128  # rows
_SINGLE_DOWN_TO = 5e-6  # tol
_SLENDER = 0.25  # the first separator's nodes, over those of a cube's
_LARGEST_MERGED = 5500  # rows of a scalar problem; above it, the square of a separator costs more than a peeling
STEPS_BEFORE_TIGHTENING = 100  # more cost about as much as another factorization
ILL_CONDITIONED_TOL = 3e-6  # the near-null modes of floating islands are lost to a looser one


def is_small(unknowns: int) -> bool:
    return unknowns <= _TOO_SMALL_TO_GAIN


def subdomain_size(unknowns: int, points: np.ndarray | None) -> float:
    """Larger ones fill in more; smaller ones make more fronts. A plane fills in far less than a volume."""
    if is_small(unknowns):
        return np.inf
    return 16_000 if points is not None and points.shape[1] < 3 else 8_000


def largest_merged(outline: Outline) -> float:
    return _LARGEST_MERGED / outline.node_size**0.75


def tile(separator: int) -> int:
    """Balances the dense diagonal tiles against the number of the others."""
    return max(128, int(2.2 * np.sqrt(separator)))


def part_size(unknowns: int) -> int:
    """Enough parts to keep the threads busy, each large enough to hide the cost of a task."""
    return min(max(unknowns // 16, 4_000), 130_000)


def tolerance(facts: Survey, outline: Outline) -> float:
    """Loosest where the far field is of rank one and nothing resonates; tightest where a body can bend."""
    if outline.node_size > 1.5:
        return 1e-5 if outline.thickness < _SLENDER else 4e-4
    if outline.thickness < _SLENDER:
        return 1e-4
    return 1e-2 if facts.is_diffusive else {"hermitian": 1e-3, "symmetric": 5e-3, None: 1e-2}[facts.symmetry]


def tightened(tol: float, gain: float) -> float:
    """`gain` is how much a subdomain's inverse magnifies a random vector. It is large where small eigenvalues are
    many, as the gradients are for edge elements, and then compression must stay below them."""
    return tol if gain * tol < 0.03 else 0.03 / gain if gain < 1e8 else 0.0


def after_a_stall(tol: float) -> float:
    return tol / 100 if tol > 1e-7 else 0.0


def exact_is_cheap(fronts: Sequence[FrontShape]) -> bool:
    """Whether its separators take no more than several seconds of two cores."""
    sizes = ((float(front.size), len(front.boundary)) for front in fronts if front.children)
    return sum(s * (s * s / 3 + b * (s + b)) for s, b in sizes) < 5e11


def worth_probing(nbytes: int, weakest: float) -> bool:
    """Whether to spend one more solve on looking for a weak direction that compression hides: if that takes only a
    moment, or the fronts have shown one."""
    return nbytes < 2**25 or weakest < 1e-5


def single_suffices(tol: float) -> bool:
    return tol >= _SINGLE_DOWN_TO


def leaf_size(node_size: float) -> int:
    return round(16 * node_size**1.25)


def peel_above(tol: float, outline: Outline) -> float:
    """The rows at which forming an update costs as much as peeling it: a little more than peeling takes samples.

    In a slender or flat body whose largest update would gain little, all stay dense and nothing is approximated.
    """
    if tol == 0:
        return np.inf
    even = 500 + outline.node_size**0.75 * (500 + 230 * max(float(np.log10(1e-2 / tol)), 0))
    exact_up_to = min(2.5 * even, _LARGEST_DENSE if outline.is_grid else np.inf)
    if outline.thickness < _SLENDER and outline.largest_boundary <= exact_up_to:
        return np.inf
    return min(even, _LARGEST_DENSE)
