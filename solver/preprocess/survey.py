"""What one pass over a matrix's entries tells, with no temporary copy of them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..ordering.graph import Lists, dense_rows, lists_of, read_only

_ROUNDING, _SINGLE_ROUNDING = 1e-13, 1e-6  # between an entry and its mirror, relative to the diagonal


@dataclass(frozen=True)
class Survey:
    row_maxima: np.ndarray  # (n,) of the magnitudes
    column_maxima: np.ndarray  # (n,)
    diagonal: np.ndarray  # (n,)
    symmetry: str | None  # "hermitian" for a real symmetric matrix too
    asymmetry: float  # the largest gap between an entry and its mirror, beside the entry or the diagonal
    symmetric_pattern: bool
    largest_coupling: float  # of |a_ij| / √|a_ii a_jj|; infinite with a zero on the diagonal
    largest_row_sum: float  # of Σ |a_ij| / |a_ii| over j ≠ i, without dense rows and columns; at most 1 for diffusion

    @property
    def is_diffusive(self) -> bool:
        return self.largest_row_sum < 1.001


def survey(A: sp.csr_array) -> Survey:
    n, entries = A.shape[0], (lists_of(A.indptr, A.indices), read_only(A.data))
    diagonal, maxima = np.zeros(n, A.dtype), np.zeros((2, n))
    _find_diagonal(*entries, diagonal)
    with np.errstate(divide="ignore"):
        scales = abs(diagonal) ** -0.5
    for exhaustive in (False, True):
        lengths = np.diff(A.indptr)
        dense = dense_rows(np.maximum(lengths, np.bincount(A.indices, minlength=n)) if exhaustive else lengths)
        found = _survey(*entries, scales, dense, exhaustive, A.indptr.astype(np.int64), *maxima)
        mirrored, unsymmetric, unhermitian, coupling, row_sum = found
        if mirrored == A.nnz:
            break
    unhermitian = unhermitian if A.dtype.kind == "c" else unsymmetric
    in_doubt = _ROUNDING < min(unhermitian, unsymmetric) <= _SINGLE_ROUNDING
    rounding = _SINGLE_ROUNDING if in_doubt and _came_in_single(entries[1]) else _ROUNDING
    symmetry = "hermitian" if unhermitian <= rounding else "symmetric" if unsymmetric <= rounding else None
    asymmetry = unhermitian if symmetry == "hermitian" else unsymmetric
    return Survey(maxima[0], maxima[1], diagonal, symmetry, asymmetry, mirrored == A.nnz, coupling, row_sum)


def _came_in_single(data: np.ndarray) -> bool:
    """Whether every value ends in the 29 zero bits that widening from single precision appends."""
    return not np.bitwise_or.reduce(data.view(np.int64)) % 2**29


@kernel
def magnitude(value: complex) -> float:
    """`abs`, which for a complex number is slow because it guards against overflow."""
    if isinstance(value, float):
        return abs(value)
    size = np.sqrt(value.real * value.real + value.imag * value.imag)
    return size if 1e-150 < size < 1e150 or value == 0 else abs(value)


@kernel
def _find_diagonal(lists: Lists, data: np.ndarray, diagonal: np.ndarray) -> None:
    indptr, indices = lists
    for i in range(len(diagonal)):
        k = np.int64(indptr[i])
        for other in range(indptr[i], indptr[i + 1]):
            k += indices[other] < i
        if k < indptr[i + 1] and indices[k] == i:
            diagonal[i] = data[k]


@kernel
def _survey(
    lists: Lists,
    data: np.ndarray,
    scales: np.ndarray,
    dense: np.ndarray,
    exhaustive: bool,
    cursors: np.ndarray,
    row_maxima: np.ndarray,
    column_maxima: np.ndarray,
) -> tuple[int, float, float, float, float]:
    """Mirrors are met in their order, so a row needs only a cursor. Unless `exhaustive`, half the entries seek one."""
    indptr, indices = lists
    mirrored, unsymmetric, unhermitian, coupling, row_sum = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(scales)):
        largest, total, strongest = 0.0, 0.0, 0.0
        for k in range(indptr[i], indptr[i + 1]):
            j, size = indices[k], magnitude(data[k])
            largest, column_maxima[j] = max(largest, size), max(column_maxima[j], size)
            size = 0.0 if j == i else size
            strongest, total = (
                size * scales[j] if size * scales[j] > strongest else strongest,
                total + size * (not dense[j]),
            )
        row_maxima[i] = largest
        if strongest > 0:
            coupling = max(coupling, strongest * scales[i])
        if total > 0 and not dense[i]:
            row_sum = max(row_sum, total * scales[i] * scales[i])
        for k in range(np.uint64(indptr[i] if exhaustive else cursors[i]), np.uint64(indptr[i + 1])):
            j, value, mirror = indices[k], data[k], 0 * data[k]
            if j < i and not exhaustive:
                continue
            at = cursors[j]
            while at < indptr[j + 1] and indices[np.uint64(at)] < i:
                at += 1
            if at < indptr[j + 1] and indices[np.uint64(at)] == i:
                mirror, mirrored, at = data[np.uint64(at)], mirrored + 1 + (j != i and not exhaustive), at + 1
            cursors[j], unit = at, scales[i] * scales[j]
            unsymmetric = _worse(unsymmetric, value, mirror, unit)
            if not isinstance(value, float):
                unhermitian = _worse(unhermitian, value, np.conj(mirror), unit)
    return mirrored, unsymmetric, unhermitian, coupling, row_sum


@kernel
def _worse(worst: float, value: complex, mirror: complex, unit: float) -> float:
    """The larger of `worst` and the gap between an entry and its mirror, beside the entry or the diagonal."""
    if worst < 1e-3:
        gap = magnitude(value - mirror)
        if gap * unit > worst:
            return max(worst, min(gap * unit, gap / max(magnitude(value), magnitude(mirror))))
    return worst
