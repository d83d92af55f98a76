"""A block's leading singular directions, one at a time: from its longest column, refined by power iteration."""

import numpy as np

from .blas import PLAIN, TRANSPOSED
from .gemm import gemm
from .jit import kernel
from .vectors import Matrix, clear, copy, dot_columns, scale, squares, subtract_columns

Array = np.ndarray
_STALE = 1e-4  # of a squared norm: below this, too few of its digits have survived downdating
_JUDGED_FROM = 12  # directions, after which the decay so far may show that the limit will be passed


@kernel
def scratch_size(rows: int, columns: int) -> int:
    return (rows + 2) * columns


@kernel
def low_rank(
    block: Matrix,
    shape: tuple[int, int],
    threshold: float,
    most: int,
    sweeps: int,
    gives_up: bool,
    left: tuple[Array, int],
    right: tuple[Array, int],
    scratch: Array,
    norms: Array,
) -> int:
    """block ≈ Q Yᵀ, with orthonormal Q in `left` and Y in `right`, both column-major. Returns the rank.

    Directions are taken while their singular value exceeds `threshold`. The first is kept down to a thousandth of
    it, because smooth far fields are weak one by one and strong together. If `most` do not suffice and it
    `gives_up`, the rank is -1. Entries must be of about unit size or less.
    """
    (values, first, stride), (rows, columns), (qs, q0), (ys, y0) = block, shape, left, right
    rest, spare, removed, fresh, strongest = block, rows * columns, 0, 0.0, 0.0
    for rank in range(most):
        q, y, least = q0 + rank * rows, y0 + rank * columns, threshold * (1.0 if rank else 1e-3)
        longest, total = _longest(norms, columns)
        if rank == 0 or norms[longest] < _STALE * fresh:
            if rank:
                for j in range(columns * (removed == 0)):  # few blocks of low rank ever need a copy
                    copy(values, first + j * stride, scratch, j * rows, rows)
                rest = scratch, 0, rows
                taken, weights = (qs, q0 + removed * rows, rows), (ys, y0 + removed * columns, columns)
                gemm((PLAIN, TRANSPOSED), (rows, columns, rank - removed), -1, taken, weights, 1, rest)
            for j in range(columns):
                norms[j] = squares(rest[0], rest[1] + j * rest[2], rows)
            longest, total = _longest(norms, columns)
            removed, fresh = rank, norms[longest]
        if not total > least * least:  # the Frobenius norm bounds every direction
            return rank
        copy(rest[0], rest[1] + longest * rest[2], qs, q, rows)
        weights = ys, y0 + removed * columns + longest, columns
        subtract_columns((qs, q0 + removed * rows, rows), rows, rank - removed, weights, qs, q)
        _normalise(qs, q, rows, False)
        for _ in range(max(sweeps, 1)):
            dot_columns(rest, rows, columns, qs, q, scratch, spare)
            _normalise(scratch, spare, columns, True)
            clear(qs, q, rows)
            subtract_columns(rest, rows, columns, (scratch, spare, 1), qs, q)
            _orthonormalise(qs, q0, rows, rank, scratch, spare)
        dot_columns(rest, rows, columns, qs, q, ys, y)
        strength = np.sqrt(squares(ys, y, columns))
        if not strength > least:
            return rank
        for j in range(columns):
            norms[j] -= float(ys[np.uint64(y + j)].real) ** 2 + float(ys[np.uint64(y + j)].imag) ** 2
        strongest = max(strongest, strength)
        if gives_up and rank >= _JUDGED_FROM and np.log(strongest / strength) * most < np.log(strongest / least) * rank:
            break
    return -1 if gives_up else most


@kernel
def _longest(norms: Array, count: int) -> tuple[int, float]:
    longest, largest, total = 0, 0.0, 0.0
    for j in range(count):
        total += max(norms[j], 0.0)
        if norms[j] > largest:
            longest, largest = j, norms[j]
    return longest, total


@kernel
def _orthonormalise(qs: Array, first: int, rows: int, rank: int, scratch: Array, spare: int) -> None:
    """The column after the first `rank`, against those."""
    q = first + rank * rows
    _normalise(qs, q, rows, False)
    for _ in range(3):
        dot_columns((qs, first, rows), rows, rank, qs, q, scratch, spare)
        scale(scratch, spare, scratch, spare, rank, 0 * qs[q] + 1.0, True)
        subtract_columns((qs, first, rows), rows, rank, (scratch, spare, 1), qs, q)
        if not 0 < _normalise(qs, q, rows, False) < 0.5:  # little cancelled, so once more would change nothing
            break


@kernel
def _normalise(values: Array, at: int, count: int, conjugate: bool) -> float:
    norm = np.sqrt(squares(values, at, count))
    scale(values, at, values, at, count, 0 * values[at] + (1 / norm if norm > 0 else 0.0), conjugate)
    return norm
