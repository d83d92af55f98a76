"""The defaults: subdomain size, tolerance, precision, and which updates are peeled.

The constants were tuned on the problems of the gallery, for the least time to a residual of 1e-8.
"""

import os

import numpy as np

from .analysis.structure import Structure
from .analysis.survey import Survey

_TOO_SMALL_TO_GAIN = 20_000  # unknowns
_LARGEST_DENSE = 4096
_SINGLE_DOWN_TO = 5e-6  # tol
_SLENDER = 0.25  # the first separator's nodes, over those of a cube's
ILL_CONDITIONED_TOL = 1e-5  # near-null modes, such as bending or floating islands, are lost to a looser one


def is_small(unknowns: int) -> bool:
    return unknowns <= _TOO_SMALL_TO_GAIN


def subdomain_size(unknowns: int, entries: int) -> float:
    if is_small(unknowns):
        return float(os.environ.get("SMALL", np.inf))
    return float(os.environ.get("SUB", 8000))


def kind_of(facts: Survey) -> str:
    signs = np.sign(facts.diagonal.real)
    if facts.symmetry == "hermitian" and facts.largest_coupling <= 1 + 1e-12 and abs(signs.sum()) == len(signs):
        return "definite"
    return facts.symmetry or "general"


def tolerance(facts: Survey, structure: Structure) -> float:
    """Loosest for diffusion, whose far field is of rank one; tighter for waves, flow and systems of equations."""
    if structure.node_size < 1.5:
        return 1e-2 if facts.largest_row_sum < 1.001 else 1e-3
    first_cut = max(front.size for front in structure.fronts if front.depth == 0)
    slender = first_cut / structure.node_size < _SLENDER * (len(structure.order) / structure.node_size) ** (2 / 3)
    return ILL_CONDITIONED_TOL if slender else 5e-4


def single_suffices(tol: float) -> bool:
    return tol >= _SINGLE_DOWN_TO


def leaf_size(node_size: float) -> int:
    return int(os.environ.get("LEAF", 16 * round(node_size)))


def peel_above(tol: float, node_size: float) -> int:
    """Peeling a front costs about as much as forming it with twice as many rows as the peeling takes samples."""
    samples = node_size * (550 + 230 * max(np.log10(1e-2 / tol), 0))
    return int(os.environ.get("PEEL", min(2 * samples, _LARGEST_DENSE)))
