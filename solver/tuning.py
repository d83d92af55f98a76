"""The defaults: subdomain size, tolerance, precision, and which updates are peeled."""

import os

import numpy as np

from .analysis.structure import FrontShape
from .analysis.survey import Survey

_TOO_SMALL_TO_GAIN = 20_000  # unknowns
_LARGEST_DENSE = 4096
_SINGLE_DOWN_TO = 5e-6  # tol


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


def tolerance(facts: Survey, node_size: float) -> float:
    return 1e-2 if facts.largest_row_sum < 1.001 else 1e-3


def single_suffices(tol: float) -> bool:
    return tol >= _SINGLE_DOWN_TO


def leaf_size(tol: float, node_size: float) -> int:
    return int(os.environ.get("LEAF", 16))


def is_peeled(front: FrontShape, tol: float, node_size: float) -> bool:
    return len(front.boundary) > int(os.environ.get("PEEL", 900))
