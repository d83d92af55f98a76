"""Scaling a matrix to entries of unit size, and finding pivots where its diagonal has none."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..errors import SingularMatrixError
from .matching import heaviest_matching
from .partners import partners_of
from .sizes import column_norms, row_sizes, scaled_magnitudes
from .survey import Survey
from .units import LARGE_COUPLING, diagonal_scales, region_ratios

_WEAK = 0.01  # a diagonal entry this much smaller than its row is no pivot


@dataclass(frozen=True)
class Scaling:
    """diag(rows) A diag(columns) has entries of about unit size, and A's symmetry."""

    rows: np.ndarray
    columns: np.ndarray
    pivot_rows: np.ndarray | None = None  # (n,) the equation that unknown j is eliminated with, if not its own
    partners: np.ndarray | None = None  # (n,) where rows stay in place, the unknown that lends j a pivot, or -1


def equilibrate(A: sp.csr_array, facts: Survey) -> Scaling:
    if facts.largest_coupling <= LARGE_COUPLING:
        if facts.symmetry is None:
            return Scaling(*diagonal_scales(A, facts.diagonal))
        scale = abs(facts.diagonal) ** -0.5
        negative = facts.symmetry == "hermitian" and (facts.diagonal.real < 0).all()
        return Scaling(-scale if negative else scale, scale)
    if facts.symmetry is not None:
        return _with_weak_diagonal(A, facts)
    return _with_missing_diagonal(A, facts) or _unsymmetric(A)


def _with_missing_diagonal(A: sp.csr_array, facts: Survey) -> Scaling | None:
    """For a saddle point: the unknowns without a diagonal get unit couplings to the others, and partners among them.

    None unless that leaves every entry of moderate size. Rows then stay in place, which keeps the nodes together.
    """
    weak = facts.diagonal == 0
    if not 0 < weak.mean() <= 0.5:
        return None
    rows, columns = (scales * ~weak for scales in diagonal_scales(A, facts.diagonal))
    across = row_sizes(A, weak / facts.row_maxima, columns).norms * facts.row_maxima
    down = column_norms(A, rows, weak / facts.column_maxima) * facts.column_maxima
    if not (across[weak].all() and down[weak].all()):
        return None
    rows[weak], columns[weak] = 1 / across[weak], 1 / down[weak]
    if row_sizes(A, rows, columns).maxima.max() > LARGE_COUPLING:
        return None
    try:
        return Scaling(rows, columns, partners=partners_of(A, rows, columns, weak, symmetric=False))
    except SingularMatrixError:  # only for want of mirrored entries, perhaps
        return None


def _unsymmetric(A: sp.csr_array) -> Scaling:
    magnitudes = abs(A)
    magnitudes.eliminate_zeros()
    rows, columns = _balanced(magnitudes, _first_columns(magnitudes))
    diagonal = rows * magnitudes.diagonal() * columns
    if (diagonal >= _WEAK * row_sizes(magnitudes, rows, columns).maxima).all():
        return Scaling(rows / np.sqrt(diagonal), columns / np.sqrt(diagonal))
    magnitudes = scaled_magnitudes(magnitudes, rows, columns)
    np.maximum(magnitudes.data, 1e-300, out=magnitudes.data)
    column_of, row_scales, column_scales = heaviest_matching(magnitudes, np.arange(len(rows)))
    return Scaling(rows * row_scales, columns * column_scales, np.argsort(column_of))


def _first_columns(magnitudes: sp.csr_array) -> np.ndarray:
    """Column scales that are right at large, since balancing mends only what is wrong among near neighbours."""
    diagonal = magnitudes.diagonal()
    rows, columns = diagonal_scales(magnitudes, diagonal)
    ratios = region_ratios(scaled_magnitudes(magnitudes, rows, columns))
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


def _with_weak_diagonal(A: sp.csr_array, facts: Survey) -> Scaling:
    """Unknowns with a pivot get a unit diagonal. The others, such as multipliers, get unit couplings to those."""
    diagonal = abs(facts.diagonal)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    outweighed = row_sizes(A, scale, scale).maxima > LARGE_COUPLING
    scale[outweighed & (diagonal < _WEAK * facts.row_maxima)] = 0
    coupling = row_sizes(A, 1 / facts.row_maxima, scale).norms * facts.row_maxima
    scale = np.where(scale > 0, scale, 1 / np.where(coupling > 0, coupling, np.sqrt(facts.row_maxima)))
    for _ in range(30):  # Ruiz's iteration, for what is still far from unit size
        maxima = row_sizes(A, scale, scale).maxima
        if 0.1 < maxima.min() and maxima.max() < 2:
            break
        scale = scale / np.sqrt(maxima)
    weak = diagonal * scale**2 < _WEAK
    return Scaling(scale, scale, partners=partners_of(A, scale, scale, weak, symmetric=True) if weak.any() else None)
