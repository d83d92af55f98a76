"""What a matrix does on a large near-null space, such as the gradients among edge elements."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

Array = np.ndarray
_NOISE = 16 * float(np.finfo(float).eps)  # of the terms of a sum that cancels
_FLOOR = 1e-7  # of the nodal diagonal; constants have no gradient, so without it the matrix may be singular
_NEARLY_NULL = 0.01  # a column's Rayleigh quotient, beside that of A's diagonal
_TELLING_SHARE = 0.01  # of the columns. A few can be nearly null by chance.


@dataclass(frozen=True)
class Gradients:
    """G* is Gᴴ, or Gᵀ if A is complex symmetric."""

    G: sp.csr_array  # (n, nodes), without the columns that A annihilates to rounding
    nodal: sp.csr_array  # G* A G / phase
    phase: complex  # i where that makes it real, as in eddy-current problems; else 1
    conjugated: bool
    turn: complex  # the direction, from A's diagonal, in which a shift moves the small eigenvalues away from zero
    weakest: float  # the least Rayleigh quotient
    were_given: bool = True  # by the caller, who is then told if they do not serve

    @classmethod
    def of(cls, A: sp.csr_array, G: sp.csr_array, symmetry: str | None) -> "Gradients | None":
        """None if the columns of G are not nearly null."""
        conjugated, diagonal, sizes = symmetry != "symmetric", A.diagonal(), abs(G)
        nodal = _galerkin(A, G, conjugated, symmetry)
        weights = sizes.multiply(sizes).T @ diagonal
        quotients = nodal.diagonal() / np.where(weights == 0, np.inf, weights)
        if np.count_nonzero((abs(quotients) < _NEARLY_NULL) & (weights != 0)) <= _TELLING_SHARE * np.count_nonzero(
            weights
        ):
            return None
        kept = np.flatnonzero(quotients)
        nodal, phase = nodal[kept][:, kept], 1 + 0j
        if A.dtype.kind == "c" and not (nodal.data.real.any() and nodal.data.imag.any()):
            nodal, phase = (nodal.real, phase) if nodal.data.real.any() else (nodal.imag, 1j)
        floor = _FLOOR + _NOISE / abs(quotients[kept])
        nodal = sp.csr_array(nodal + sp.diags_array(floor * nodal.diagonal()))
        nodal.sum_duplicates()
        lossy = A.dtype.kind == "c" and symmetry != "hermitian" and np.any(quotients.imag)
        turn = 1j * np.copysign(1, quotients.imag.sum()) if lossy else 1
        return cls(G[:, kept], nodal, phase, conjugated, turn, float(abs(quotients[kept]).min(initial=1)))

    def points(self, of_edges: Array | None) -> Array | None:
        """The middle of the box around each node's edges. Unlike their mean, it keeps the planes of a grid."""
        if of_edges is None:
            return None
        columns = self.G.tocsc()
        around, starts = of_edges[columns.indices], columns.indptr[:-1]
        return np.asarray(np.minimum.reduceat(around, starts) + np.maximum.reduceat(around, starts)) / 2


def _galerkin(A: sp.csr_array, G: sp.csr_array, conjugated: bool, symmetry: str | None) -> sp.csr_array:
    """G* A G, without what is left of the terms that cancel."""
    nodal = sp.csr_array((G.conj() if conjugated else G).T.tocsr() @ (A @ G))
    if symmetry is not None:
        nodal = sp.csr_array(nodal + (nodal.conj() if symmetry == "hermitian" else nodal).T) / 2
    rows, sizes = np.repeat(np.arange(G.shape[1]), np.diff(nodal.indptr)), abs(G)
    for part in (np.real, np.imag)[: 1 + (A.dtype.kind == "c")]:
        entries = abs(part(A.data) if G.dtype.kind != "c" else A.data)
        terms = sizes.T @ (sp.csr_array((entries, A.indices, A.indptr), shape=A.shape) @ sizes.sum(axis=1))
        values = part(nodal.data)
        values[abs(values) <= _NOISE / 16 * np.sqrt(terms[rows] * terms[nodal.indices])] = 0
    nodal.eliminate_zeros()
    return nodal
