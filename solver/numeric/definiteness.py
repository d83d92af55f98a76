"""Telling an indefinite matrix from a definite one whose separators lost their definiteness to compression."""

import numpy as np
import scipy.sparse as sp

from ..report import FrontRecord
from ..symbolic.frame import Frame
from .local import Parts

_PROBES = 16


def seems_definite(A: sp.csr_array, frame: Frame, parts: Parts, records: list[FrontRecord]) -> bool:
    """False only on evidence: an exact negative pivot, or a vector on which A's quadratic form is negative."""
    if any(record.indefinite for record in records):
        return False
    if not any(record.mended for record in records):
        return True
    n = A.shape[0]
    mended = np.random.default_rng(0).standard_normal((n, min(_PROBES, max(2, 2**23 // n)))).astype(A.dtype)
    plain = mended.copy()
    parts.sweep(mended, False, True)
    parts.sweep(plain, False, False)
    mended -= plain  # what is left are directions in which the factorization is negative
    sizes, axes = np.linalg.eigh(mended.conj().T @ mended)
    kept = sizes > 1e-10 * sizes[-1]
    directions = np.empty((n, kept.sum()), A.dtype)
    directions[frame.unknowns] = mended @ (axes[:, kept] / np.sqrt(sizes[kept])) * frame.column_scales[:, None]
    form = directions.conj().T @ (A @ directions) * np.sign(frame.row_scales[0])
    return bool(np.linalg.eigvalsh(form).min(initial=0) > -1e-13)
