"""Pairing the unknowns that have no pivot with others that lend them one."""

import numpy as np
import scipy.sparse as sp

from ..errors import SingularMatrixError
from .matching import heaviest_matching
from .sizes import scaled_magnitudes

_STRONG = 0.4  # of the largest entry in its row
_AT_ONCE = 200_000  # entries


def partners_of(
    A: sp.csr_array, rows: np.ndarray, columns: np.ndarray, weak: np.ndarray, symmetric: bool
) -> np.ndarray:
    """Disjoint pairs that make 2 by 2 pivots under these scales, from the paths and cycles of a matching."""
    needy, matched = np.flatnonzero(weak), np.full(len(weak), -1)
    pieces = np.array_split(needy, min(len(needy), 1 + np.diff(A.indptr)[needy].sum() // _AT_ONCE))

    def match(share: float) -> np.ndarray:
        blocks = [_couplings(A, rows, columns, piece, share, symmetric) for piece in pieces]
        block = sp.csr_array(sp.vstack(blocks))
        if not np.diff(block.indptr).all():
            raise SingularMatrixError("An unknown without a pivot has no entry whose mirror is stored.")
        return heaviest_matching(block, needy)[0]

    try:
        matched[needy] = match(_STRONG)  # the few strong entries nearly always suffice
    except SingularMatrixError:
        matched[needy] = match(0.0)
    return _pairs(matched, weak)


def _couplings(
    A: sp.csr_array, rows: np.ndarray, columns: np.ndarray, chosen: np.ndarray, share: float, symmetric: bool
) -> sp.csr_array:
    """The entries of the chosen rows from a `share` of their largest, each averaged with its mirror."""
    block = A[chosen]
    sizes, lengths = scaled_magnitudes(block, rows[chosen], columns).data, np.diff(block.indptr)
    kept = (block.data != 0) & (sizes >= share * np.maximum.reduceat(sizes, block.indptr[:-1]).repeat(lengths))
    i, j, sizes = np.arange(len(chosen)).repeat(lengths)[kept], block.indices[kept], np.maximum(sizes[kept], 1e-300)
    if not symmetric:
        sizes = np.sqrt(sizes * abs(A[j, chosen[i]]) * rows[j] * columns[chosen[i]])
    return sp.csr_array((sizes[sizes > 0], (i[sizes > 0], j[sizes > 0])), shape=block.shape)


def _pairs(matched: np.ndarray, weak: np.ndarray) -> np.ndarray:
    rows, partners = np.flatnonzero(weak), np.full(len(weak), -1)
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
