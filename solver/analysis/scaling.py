"""Scaling a matrix to entries of unit size, and finding pivots where its diagonal has none."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .matching import heaviest_matching
from .survey import Survey
from .units import LARGE_COUPLING, diagonal_scales, region_ratios

_WEAK = 0.01  # a diagonal entry this much smaller than its row is no pivot


@dataclass(frozen=True)
class Scaling:
    """diag(rows) A diag(columns) has entries of about unit size, and A's symmetry."""

    rows: np.ndarray
    columns: np.ndarray
    pivot_rows: np.ndarray | None = None  # (n,) the equation that unknown j is eliminated with, if not its own
    partners: np.ndarray | None = None  # (n,) under symmetry, the unknown that lends j a pivot, or -1


def equilibrate(A: sp.csr_array, facts: Survey) -> Scaling:
    if facts.largest_coupling <= LARGE_COUPLING:
        if facts.symmetry is None:
            return Scaling(*diagonal_scales(A, facts.diagonal))
        scale = abs(facts.diagonal) ** -0.5
        negative = facts.symmetry == "hermitian" and (facts.diagonal.real < 0).all()
        return Scaling(-scale if negative else scale, scale)
    magnitudes = abs(A)
    magnitudes.eliminate_zeros()
    return _unsymmetric(magnitudes) if facts.symmetry is None else _with_weak_diagonal(magnitudes, facts)


def _unsymmetric(magnitudes: sp.csr_array) -> Scaling:
    n = magnitudes.shape[0]
    rows, columns = _balanced(magnitudes, _first_columns(magnitudes))
    balanced = _scaled(magnitudes, rows, columns)
    diagonal = balanced.diagonal()
    if (diagonal >= _WEAK * _row_maxima(balanced)).all():
        return Scaling(rows / np.sqrt(diagonal), columns / np.sqrt(diagonal))
    balanced.data = np.maximum(balanced.data, 1e-300)
    column_of, row_scales, column_scales = heaviest_matching(balanced, np.arange(n))
    return Scaling(rows * row_scales, columns * column_scales, np.argsort(column_of))


def _first_columns(magnitudes: sp.csr_array) -> np.ndarray:
    """Column scales that are right at large, since balancing mends only what is wrong among near neighbours."""
    diagonal = magnitudes.diagonal()
    rows, columns = diagonal_scales(magnitudes, diagonal)
    ratios = region_ratios(_scaled(magnitudes, rows, columns))
    if ratios is None:
        return np.ones(len(diagonal))
    sums = (rows / ratios * (diagonal > 0)) @ magnitudes
    return np.where(diagonal > 0, columns * ratios, 1 / np.where(sums > 0, sums, 1))


def _balanced(magnitudes: sp.csr_array, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's iteration towards unit row and column sums, whose limit does not depend on the units."""
    for _ in range(300):
        rows = 1 / (magnitudes @ columns)
        columns, previous = 1 / (rows @ magnitudes), columns
        if abs(columns / previous - 1).max() < 0.01:
            break
    return rows, columns


def _with_weak_diagonal(magnitudes: sp.csr_array, facts: Survey) -> Scaling:
    """Unknowns with a pivot get a unit diagonal. The others, such as multipliers, get unit couplings to those."""
    diagonal = abs(facts.diagonal)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    outweighed = _row_maxima(_scaled(magnitudes, scale, scale)) > LARGE_COUPLING
    scale[outweighed & (diagonal < _WEAK * facts.row_maxima)] = 0
    coupling = np.sqrt(_scaled(magnitudes, 1 / facts.row_maxima, scale).power(2).sum(axis=1)) * facts.row_maxima
    scale = np.where(scale > 0, scale, 1 / np.where(coupling > 0, coupling, np.sqrt(facts.row_maxima)))
    for _ in range(30):  # Ruiz's iteration, for what is still far from unit size
        maxima = _row_maxima(_scaled(magnitudes, scale, scale))
        if 0.1 < maxima.min() and maxima.max() < 2:
            break
        scale = scale / np.sqrt(maxima)
    weak = diagonal * scale**2 < _WEAK
    return Scaling(scale, scale, partners=_partners(_scaled(magnitudes, scale, scale), weak) if weak.any() else None)


def _partners(magnitudes: sp.csr_array, weak: np.ndarray) -> np.ndarray:
    """Disjoint pairs that make 2 by 2 pivots, from the paths and cycles of a matching of the weak rows."""
    rows, matched, partners = np.flatnonzero(weak), np.full(len(weak), -1), np.full(len(weak), -1)
    block = magnitudes[rows]
    block.data = np.maximum(block.data, 1e-300)
    matched[rows] = heaviest_matching(block, rows)[0]
    begins_path = ~np.isin(rows, matched)
    for unknown in np.r_[rows[begins_path], rows[~begins_path]].tolist():
        while unknown >= 0 and weak[unknown] and partners[unknown] < 0:
            other = matched[unknown]
            if other == unknown or partners[other] >= 0:
                break
            partners[unknown] = other
            if weak[other]:
                partners[other] = unknown
            unknown = matched[other]
    return partners


def _scaled(matrix: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _row_maxima(magnitudes: sp.csr_array) -> np.ndarray:
    return np.maximum.reduceat(magnitudes.data, magnitudes.indptr[:-1])
