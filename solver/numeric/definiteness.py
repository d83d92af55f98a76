"""Telling an indefinite matrix from a definite one whose separators lost their definiteness to compression."""

import numpy as np
import scipy.sparse as sp

from ..factors.substitution import Substitution
from ..factors.transformation import Transformation
from ..report import FrontRecord

_PROBES = 16


def seems_definite(A: sp.csr_array, sides: Transformation, factors: Substitution, records: list[FrontRecord]) -> bool:
    """False only on evidence: an exact negative pivot, or a vector on which A's quadratic form is negative."""
    if any(record.indefinite for record in records):
        return False
    if not (count := sum(record.negative for record in records)):
        return True
    n = A.shape[0]
    probes = min(count + 1, _PROBES, max(2, 2**23 // n))  # each negative pivot adds one direction
    loads = np.random.default_rng(0).standard_normal((n, probes)).astype(A.dtype, copy=False)
    unscaled = Transformation.identity(n)
    negative = factors.solve(loads, unscaled, False, True, A.dtype)
    negative -= factors.solve(loads, unscaled, False, False, A.dtype)  # directions in which the factors are negative
    sizes, axes = np.linalg.eigh(negative.conj().T @ negative)
    kept = sizes > 1e-10 * sizes[-1]
    directions = np.empty((n, kept.sum()), A.dtype)
    directions[sides.unknowns] = negative @ (axes[:, kept] / np.sqrt(sizes[kept])) * sides.column_scales[:, None]
    form = directions.conj().T @ (A @ directions) * np.sign(sides.row_scales[0])
    return bool(np.linalg.eigvalsh(form).min(initial=0) > -1e-13)
