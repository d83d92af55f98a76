"""Predicting a factorization's memory."""

from collections.abc import Sequence

from ..analysis.structure import FrontShape

# Numbers a row, at the low end of what is measured, so that no job that would fit is refused.
_SEPARATOR_ROW, _COUPLING_ROW = 200, 30


def predicted_bytes(fronts: Sequence[FrontShape], peeled: Sequence[bool], triangles: int, itemsize: int) -> int:
    """A low estimate of the factors and of the largest dense update, beyond what the process already holds."""
    stored, transient, compressed = 0, 0, any(peeled)
    for front, is_peeled in zip(fronts, peeled):
        s, b = front.size, len(front.boundary)
        if not front.children:
            stored += front.fill
        elif compressed:
            stored += s * min(s // 2, _SEPARATOR_ROW) + b * min(s, _COUPLING_ROW)
        else:
            stored += s * (s // 2 + b)
        transient = max(transient, 0 if is_peeled else b * b)
    return (stored * triangles + transient) * itemsize
