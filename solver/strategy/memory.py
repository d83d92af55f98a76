"""Predicting a factorization's memory."""

from collections.abc import Sequence

from ..symbolic.assembly_tree import FrontShape
from .tuning import half_suffices

# Numbers a row, at the low end of what is measured, so that no job that would fit is refused.
_SEPARATOR_ROW, _COUPLING_ROW = 200, 30


def predicted_bytes(
    fronts: Sequence[FrontShape], peeled: Sequence[bool], tol: float, triangles: int, itemsize: int
) -> int:
    """A low estimate of the factors and of the largest dense update, beyond what the process already holds."""
    stored = transient = 0
    for front, is_peeled in zip(fronts, peeled):
        s, b = front.size, len(front.boundary)
        if not front.children:
            stored += front.fill
        elif tol:
            stored += s * min(s // 2, _SEPARATOR_ROW) + b * min(s, _COUPLING_ROW)
        else:
            stored += s * (s // 2 + b)
        transient = max(transient, 0 if is_peeled else b * b // 2)
    return (stored // (1 + half_suffices(tol)) + transient) * triangles * itemsize
