"""What one pass over a matrix's entries tells, with no temporary copy of them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

_ROUNDING, _SINGLE_ROUNDING = 1e-13, 1e-6  # between an entry and its mirror, relative to the diagonal


@dataclass(frozen=True)
class Survey:
    row_maxima: np.ndarray  # (n,) of the magnitudes
    column_maxima: np.ndarray  # (n,)
    diagonal: np.ndarray  # (n,)
    symmetry: str | None  # "hermitian" for a real symmetric matrix too
    symmetric_pattern: bool
    largest_coupling: float  # of |a_ij| / √|a_ii a_jj|; infinite with a zero on the diagonal
    largest_row_sum: float  # of Σ |a_ij| / |a_ii| over j ≠ i; at most 1 for diffusion

    @property
    def is_diffusive(self) -> bool:
        return self.largest_row_sum < 1.001


def survey(A: sp.csr_array) -> Survey:
    diagonal, maxima, worst = A.diagonal(), np.zeros((2, A.shape[0])), np.zeros(5)
    _survey(A.indptr, A.indices, A.data, np.sqrt(abs(diagonal)), A.indptr.copy(), maxima, worst)
    unmirrored, unsymmetric, unhermitian, coupling, row_sum = worst
    in_doubt = _ROUNDING < min(unhermitian, unsymmetric) <= _SINGLE_ROUNDING
    rounding = _SINGLE_ROUNDING if in_doubt and _came_in_single(A.data) else _ROUNDING
    symmetry = "hermitian" if unhermitian <= rounding else "symmetric" if unsymmetric <= rounding else None
    return Survey(maxima[0], maxima[1], diagonal, symmetry, not unmirrored, float(coupling), float(row_sum))


def _came_in_single(data: np.ndarray) -> bool:
    """Whether every value ends in the 29 zero bits that widening from single precision appends."""
    return not np.bitwise_or.reduce(data.view(np.int64)) % 2**29


@kernel
def _survey(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    roots: np.ndarray,
    cursors: np.ndarray,
    maxima: np.ndarray,
    worst: np.ndarray,
) -> None:
    unmirrored = unsymmetric = unhermitian = coupling = row_sum = 0.0
    for i in range(len(roots)):
        total = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            j, value = indices[k], data[k]
            while cursors[j] < indptr[j + 1] and indices[cursors[j]] < i:
                cursors[j] += 1
            found = cursors[j] < indptr[j + 1] and indices[cursors[j]] == i
            unmirrored += not found
            if value == 0:
                continue
            mirror, size, pivot = data[cursors[j]] if found else 0.0, abs(value), roots[i] * roots[j]
            if value != mirror:
                unsymmetric = max(unsymmetric, abs(value - mirror) / max(size, pivot))
            if value != np.conj(mirror) and unhermitian < 1e-3:
                unhermitian = max(unhermitian, abs(value - np.conj(mirror)) / max(size, pivot))
            maxima[0, i], maxima[1, j] = max(maxima[0, i], size), max(maxima[1, j], size)
            if i != j:
                coupling, total = max(coupling, size / pivot), total + size
        row_sum = max(row_sum, total / roots[i] ** 2)
    worst[0], worst[1], worst[2], worst[3], worst[4] = unmirrored, unsymmetric, unhermitian, coupling, row_sum
