"""A matrix, and arrays with a row for each unknown, that come as one band of rows from each rank."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..preprocess.graph import for_kernels
from ._kept import digest_of_arrays

_ROUNDING = 32 * np.finfo(float).eps  # of a row's sum of magnitudes
_STRIP = 2**17  # entries at a time, where a copy of all would raise the peak of memory
_WORTH_FILLING = 0.56  # the share of their entries that blocks must have; any two neighbours half fill theirs


class Pattern(NamedTuple):
    lengths: np.ndarray  # of the rows
    indices: np.ndarray


def probe_rows(first: int, count: int) -> np.ndarray:
    """These rows of a vector whose products show the symmetry. No entry is small, so no column can hide."""
    return np.random.default_rng(first).uniform(1, 2, count)


def mirrors_in(band: sp.csr_array, product: np.ndarray, transposed: np.ndarray) -> set[str]:
    """The symmetries that hold to rounding in these rows, by the probe's products with A and Aᵀ.

    A host's own flag is not asked: it may be unset, or left from an earlier matrix.
    """
    sums, step = np.zeros(band.shape[0]), max(_STRIP * band.shape[0] // max(band.nnz, 1), 1)
    with np.errstate(all="ignore"):
        for start in range(0, len(sums), step):
            ends = band.indptr[start : start + step + 1]
            filled = np.flatnonzero(np.diff(ends))
            sums[start + filled] = np.add.reduceat(abs(band.data[ends[0] : ends[-1]]), ends[filled] - ends[0])
        gaps = {"symmetric": abs(product - transposed), "hermitian": abs(product - transposed.conj())}
        return {name for name, gap in gaps.items() if np.isfinite(sums).all() and (gap <= _ROUNDING * sums).all()}


def fingerprint(band: sp.csr_array) -> bytes:
    """Of the pattern, so that a rank need keep no copy of it."""
    return digest_of_arrays(band.indptr, band.indices)


def entries_of(band: sp.csr_array, first: int, upper: bool, with_pattern: bool) -> tuple[np.ndarray, Pattern | None]:
    """Those that travel. `first` is the number of the first row."""
    lengths = np.diff(band.indptr)
    if not upper:
        return band.data, Pattern(lengths, band.indices) if with_pattern else None
    kept = band.indices >= np.arange(first, first + len(lengths), dtype=band.indices.dtype).repeat(lengths)
    if not with_pattern:
        return band.data[kept], None
    lengths[lengths > 0] = np.add.reduceat(kept.view(np.int8), band.indptr[:-1][lengths > 0], dtype=lengths.dtype)
    return band.data[kept], Pattern(lengths, band.indices[kept])


def stacked(patterns: Sequence[Pattern]) -> Pattern:
    return Pattern(*map(np.concatenate, zip(*patterns)))


def matrix_of(values: np.ndarray, pattern: Pattern, mirror: str | None) -> sp.csr_array:
    """Both triangles, where only the upper one came."""
    stored = _csr(values, pattern)
    return stored if mirror is None else _mirrored(stored, mirror == "hermitian")


def _csr(values: np.ndarray, pattern: Pattern) -> sp.csr_array:
    indptr = np.zeros(len(pattern.lengths) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(pattern.lengths, out=indptr[1:])
    return sp.csr_array((values, pattern.indices, indptr), shape=(len(pattern.lengths),) * 2)


def _mirrored(upper: sp.csr_array, conjugated: bool) -> sp.csr_array:
    """SciPy's sum would drop the stored zeros, and the next matrix might then not fit the analysis."""
    upper = upper if upper.has_sorted_indices else upper.sorted_indices()
    starts, lengths = upper.indptr.astype(np.int64), np.diff(upper.indptr).astype(np.int64)
    _count_mirrors(starts, indices := for_kernels(upper.indices), lengths)
    cursors, total = lengths.cumsum() - lengths, lengths.sum()
    whole = np.empty(total, indices.dtype), np.empty(total, upper.dtype)
    _fill_both_triangles(starts, indices, for_kernels(upper.data), conjugated, cursors, *whole)
    return _csr(whole[1], Pattern(lengths, whole[0]))


@kernel
def _count_mirrors(starts: np.ndarray, indices: np.ndarray, lengths: np.ndarray) -> None:
    for row in range(len(lengths)):
        for column in indices[starts[row] : starts[row + 1]]:
            lengths[np.uint64(column)] += column != row


@kernel
def _fill_both_triangles(
    starts: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    conjugated: bool,
    cursors: np.ndarray,
    all_indices: np.ndarray,
    all_values: np.ndarray,
) -> None:
    """A row's lower part is complete by its own turn, so the rows come out sorted."""
    for row in range(len(cursors)):
        own = np.uint64(cursors[row])
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column, value = np.uint64(indices[k]), values[k]
            all_indices[own], all_values[own], own = column, value, own + np.uint64(1)
            if indices[k] != row:
                at, cursors[column] = np.uint64(cursors[column]), cursors[column] + 1
                all_indices[at], all_values[at] = row, np.conj(value) if conjugated else value


def in_whole_blocks(A: sp.csr_array, size: int) -> sp.csr_array:
    """With zeros stored where blocks lack a few entries, so that the analysis finds the host's nodes."""
    if size <= 1 or A.nnz == 0 or A.shape[0] != A.shape[1] or A.shape[0] % size:
        return A
    lengths = np.diff(A.indptr).reshape(-1, size)
    if (lengths == lengths[:, :1]).all() and not (lengths % size).any():
        return A
    blocks = sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape).tobsr((size, size))
    return sp.csr_array(A.tobsr((size, size)).tocsr()) if A.nnz > _WORTH_FILLING * blocks.data.size else A


def joined(name: str, pieces: Sequence[Any], rows: Sequence[int], block: int) -> Any:
    """An option from the ranks that own these numbers of `rows`. Each gives its own rows, or all give the whole.

    Points may be those of nodes. If a node is a block, any that follow the rank's own are ghosts, and are dropped.
    """
    if all(piece is None for piece in pieces):
        return None
    if lacking := [rank for rank, piece in enumerate(pieces) if piece is None and rows[rank]]:
        raise ValueError(f"{name} is given on some ranks, but not on rank {lacking[0]}; give each its own rows.")
    pieces = [piece if sp.issparse(piece) else np.atleast_1d([] if piece is None else piece) for piece in pieces]
    given = [piece.shape[0] for piece in pieces]
    if given != list(rows) and _is_whole(pieces, sum(rows), block if name == "coords" else 1):
        return pieces[0]
    counts = _nodes(given, rows, block) if name == "coords" else rows
    if wrong := [k for k, count in enumerate(counts) if given[k] < count or (given[k] > count and name != "coords")]:
        raise ValueError(
            f"{name} has {given[wrong[0]]} rows on rank {wrong[0]}, which owns {rows[wrong[0]]} unknowns in blocks of "
            f"{block}; give each rank its own rows."
        )
    if any(map(sp.issparse, pieces)):
        return sp.vstack([sp.csr_array(piece) for piece, count in zip(pieces, counts) if count], format="csr")
    return np.concatenate([piece[:count] for piece, count in zip(pieces, counts) if count] or pieces[:1])


def _is_whole(pieces: Sequence[Any], unknowns: int, block: int) -> bool:
    first = pieces[0]
    if first.shape[0] not in (unknowns, unknowns // block) or any(each.shape != first.shape for each in pieces):
        return False
    return all((each != first).sum() == 0 for each in pieces[1:])


def _nodes(given: Sequence[int], rows: Sequence[int], block: int) -> list[int]:
    """How many of each rank's points are its own."""
    size = sum(rows) // max(sum(given), 1)
    are_exact = all(count * size == own for count, own in zip(given, rows))
    return list(given) if are_exact else [own // block for own in rows]
