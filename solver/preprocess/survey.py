"""What one pass over a matrix's entries tells, with no temporary copy of them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_kernels.arena import take
from frontal_kernels.atomics import raise_to
from frontal_kernels.jit import kernel
from frontal_kernels.simd import prefetch
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import search
from frontal_kernels.workers import working

from .graph import Array, Graph, dense_rows, for_kernels, lists_of, pieces_for, rows_of

_ROUNDING, _SINGLE_ROUNDING = 1e-13, 1e-6  # between an entry and its mirror, relative to the diagonal


@dataclass(frozen=True)
class Survey:
    row_maxima: Array  # (n,) of the magnitudes
    column_maxima: Array  # (n,)
    diagonal: Array  # (n,)
    symmetry: str | None  # "hermitian" for a real symmetric matrix too
    asymmetry: float  # the largest gap between an entry and its mirror, beside the entry or the diagonal
    symmetric_pattern: bool
    largest_coupling: float  # of |a_ij| / √|a_ii a_jj|; infinite with a zero on the diagonal
    largest_row_sum: float  # of Σ |a_ij| / |a_ii| over j ≠ i, without dense rows and columns; at most 1 for diffusion

    @property
    def mirror(self) -> str | None:
        """The symmetry, if it is so exact that one triangle serves for residuals."""
        return self.symmetry if self.asymmetry <= 8 * np.finfo(float).eps else None

    @property
    def is_diffusive(self) -> bool:
        return self.largest_row_sum < 1.001


def survey(A: sp.csr_array) -> Survey:
    n, lists, data, lengths = A.shape[0], lists_of(A), for_kernels(A.data), np.diff(A.indptr)
    diagonal, maxima, found = np.empty(n, A.dtype), np.empty((2, n)), np.empty((pieces_for(A.nnz // 4), 5))
    with working() as worker:
        _survey(worker, lists, data, dense_rows(lengths), False, diagonal, maxima, found)
        if not (symmetric_pattern := bool(found[:, 0].sum() == A.nnz)):
            np.maximum(lengths, np.bincount(A.indices, minlength=n), out=lengths)
            _survey(worker, lists, data, dense_rows(lengths), True, diagonal, maxima, found)
    unsymmetric, unhermitian, coupling, row_sum = found[:, 1:].max(axis=0).tolist()
    unhermitian = unhermitian if A.dtype.kind == "c" else unsymmetric
    in_doubt = _ROUNDING < min(unhermitian, unsymmetric) <= _SINGLE_ROUNDING
    rounding = _SINGLE_ROUNDING if in_doubt and _came_in_single(data) else _ROUNDING
    symmetry = "hermitian" if unhermitian <= rounding else "symmetric" if unsymmetric <= rounding else None
    asymmetry = unhermitian if symmetry == "hermitian" else unsymmetric
    return Survey(maxima[0], maxima[1], diagonal, symmetry, asymmetry, symmetric_pattern, coupling, row_sum)


def _came_in_single(data: Array) -> bool:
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
def _survey(
    worker: int, lists: Graph, data: Array, dense: Array, exhaustive: bool, diagonal: Array, maxima: Array, found: Array
) -> None:
    """`found` gets a row for each piece. Unless `exhaustive`, only the entries of one triangle seek their mirrors."""
    scales, count = take(worker, np.float64, len(dense)), len(found)
    in_parallel(worker, bound(_find_diagonal, (lists, data, diagonal, scales, maxima[1], count)), count)
    in_parallel(worker, bound(_survey_rows, (lists, data, dense, exhaustive, scales, maxima, found)), count)


@kernel
def _find_diagonal(
    worker: int, k: int, lists: Graph, data: Array, diagonal: Array, scales: Array, column_maxima: Array, count: int
) -> None:
    first, last = rows_of(lists, k, count)
    for i in range(first, last):
        at = np.int64(lists.indptr[i])
        for other in range(lists.indptr[i], lists.indptr[i + 1]):
            at += lists.indices[other] < i
        diagonal[i] = data[at] if at < lists.indptr[i + 1] and lists.indices[at] == i else 0
        column_maxima[i] = magnitude(diagonal[i])
        scales[i] = 1 / np.sqrt(column_maxima[i])


@kernel
def _survey_rows(
    worker: int,
    turn: int,
    lists: Graph,
    data: Array,
    dense: Array,
    exhaustive: bool,
    scales: Array,
    maxima: Array,
    found: Array,
) -> None:
    indptr, indices, column_maxima = lists.indptr, lists.indices, maxima[1]
    (first, last), cursors = rows_of(lists, turn, len(found)), take(worker, np.uint32, len(scales))
    mirrored, unsymmetric, unhermitian, coupling, row_sum = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(first, last):
        largest, total, strongest, lower = 0.0, 0.0, 0.0, 0
        for k in range(indptr[i], indptr[i + 1]):
            j, size = indices[k], magnitude(data[k])
            if size > column_maxima[j]:
                raise_to(column_maxima, j, size)
            largest, size, lower = size if size > largest else largest, 0.0 if j == i else size, lower + (j < i)
            strongest = size * scales[j] if size * scales[j] > strongest else strongest
            total += 0.0 if dense[j] else size
        maxima[0, i] = largest
        if strongest > 0:
            coupling = max(coupling, strongest * scales[i])
        if total > 0 and not dense[i]:
            row_sum = max(row_sum, total * scales[i] * scales[i])
        sought = np.uint64(indptr[i] + (0 if exhaustive else lower))
        _seek_mirrors(lists, data, indices[sought : indptr[i + 1]], i, cursors)
        for k in range(sought, np.uint64(indptr[i + 1])):
            j, value, mirror = indices[k], data[k], 0 * data[k]
            at, unit = np.uint64(indptr[j] + cursors[j]), scales[i] * scales[j]
            if at < np.uint64(indptr[j + 1]) and indices[at] == i:
                mirror, mirrored = data[at], mirrored + 1 + (j != i and not exhaustive)
                cursors[j] += 1
            unsymmetric = _worse(unsymmetric, value, mirror, unit)
            if not isinstance(value, float):
                unhermitian = _worse(unhermitian, value, np.conj(mirror), unit)
    own = found[turn]
    own[0], own[1], own[2], own[3], own[4] = mirrored, unsymmetric, unhermitian, coupling, row_sum


@kernel
def _seek_mirrors(lists: Graph, data: Array, rows: Array, column: int, cursors: Array) -> None:
    """Move the rows' cursors, which start anywhere, to this column. Mirrors are met in their order, so most are there.

    The rows lie far apart in memory, so all are asked for before any is read.
    """
    for j in rows:
        prefetch(lists.indices, lists.indptr[j] + cursors[j])
        prefetch(data, lists.indptr[j] + cursors[j])
    for j in rows:
        start, stop = np.int64(lists.indptr[j]), np.int64(lists.indptr[j + 1])
        if start + cursors[j] >= stop or lists.indices[np.uint64(start + cursors[j])] != column:
            cursors[j] = search(lists.indices, start, stop, column) - start
            prefetch(data, start + cursors[j])


@kernel
def _worse(worst: float, value: complex, mirror: complex, unit: float) -> float:
    """The larger of `worst` and the gap between an entry and its mirror, beside the entry or the diagonal."""
    if worst < 1e-3:
        gap = magnitude(value - mirror)
        if gap * unit > worst:
            return max(worst, min(gap * unit, gap / max(magnitude(value), magnitude(mirror))))
    return worst
