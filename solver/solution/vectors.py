"""Vector operations on each column of C-ordered (n, k) arrays. Their pieces depend on the shape alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frontal_kernels.addresses import address_of, array_at
from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel, strict_kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import squares
from frontal_kernels.workers import working

from .products import flat

Array = np.ndarray
EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny) / EPS  # anything smaller loses digits to underflow
_PIECE, _MOST_PIECES = 2**15, 128  # the least numbers in a piece
_STRIP = 1024  # numbers: so many of each vector of a Krylov basis stay in the cache together
_UNWEIGHTED, _NO_TERMS = np.empty(0), np.empty((0, 0))
_NORMS, _PEAKS, _SHARES = range(3)


def combine(factors: Sequence[Any] | Array, vectors: Sequence[Array], out: Array | None = None) -> Array:
    """Σ factor vector, where a factor is a number or one for each column. `out` may be one of the vectors."""
    out = np.empty_like(vectors[0]) if out is None else out
    combine_and_dot(factors, vectors, out, ())
    return out


def dots(lefts: Sequence[Array], right: Array, weights: Array = _UNWEIGHTED) -> Array:
    """(len(lefts), k): Σ conj(left) right, with each row of both times its weight."""
    return combine_and_dot((), (), right, lefts, weights)


def combine_and_dot(
    factors: Sequence[Any] | Array,
    vectors: Sequence[Array],
    out: Array,
    lefts: Sequence[Array],
    weights: Array = _UNWEIGHTED,
) -> Array:
    """`combine`, and then `dots` with its result, in one pass over memory."""
    table = np.empty((len(vectors), out.shape[1]), out.dtype)
    for row, factor in zip(table, factors):
        row[:] = factor
    listed = [np.ascontiguousarray(each, out.dtype) for each in (*vectors, *lefts)]
    addresses = np.array([address_of(each) for each in listed], np.int64)
    sums = np.zeros((_pieces(out), len(lefts), out.shape[1]), out.dtype)
    with working() as worker:
        _combine(worker, addresses, table, np.ascontiguousarray(out), weights, sums)
    return sums.sum(axis=0)


def norms(vectors: Array, weights: Array = _UNWEIGHTED, divided: bool = False) -> Array:
    """(2, k): the plain norms, and those with each row times its weight, or `divided` by it."""
    return np.sqrt(_measured(_NORMS, vectors, weights, divided, _NO_TERMS).sum(axis=0))


def peaks(vectors: Array) -> Array:
    """(k,): the largest real or imaginary part, or NaN if there is one."""
    found = _measured(_PEAKS, vectors, _UNWEIGHTED, False, _NO_TERMS).max(axis=0)
    return np.where(np.isnan(found[1]), np.nan, found[0])


def largest_shares(r: Array, terms: Array) -> Array:
    """(k,): the largest share that a row's residual has of its terms."""
    return _measured(_SHARES, r, _UNWEIGHTED, False, terms).max(axis=0)[0]


def magnitudes(vectors: Array) -> Array:
    """Of a complex number, the sum of those of its parts: within √2, and far cheaper."""
    return abs(vectors) if vectors.dtype.kind != "c" else abs(vectors.real) + abs(vectors.imag)


def units_of(vectors: Array) -> Array:
    """Powers of two just above the peaks. Dividing by one changes no digit, and keeps squares within range."""
    return 2.0 ** np.clip(np.frexp(peaks(vectors))[1], -1000, 1000)


def _pieces(vectors: Array) -> int:
    return min(vectors.size // _PIECE + 1, _MOST_PIECES)


def _measured(job: int, vectors: Array, weights: Array, divided: bool, terms: Array) -> Array:
    found = np.zeros((_pieces(vectors), 2, vectors.shape[1]))
    with working() as worker:
        _measure(worker, job, np.ascontiguousarray(vectors).view(float), weights, divided, terms, found)
    return found


@kernel
def _combine(worker: int, addresses: Array, factors: Array, out: Array, weights: Array, sums: Array) -> None:
    in_parallel(worker, bound(_combine_piece, (addresses, factors, out, weights, sums)), len(sums))


@kernel
def _combine_piece(
    worker: int, k: int, addresses: Array, factors: Array, out: Array, weights: Array, sums: Array
) -> None:
    (start, stop), width, count = piece(k, len(sums), len(out)), out.shape[1], sums.shape[1]
    rows = _STRIP // width + 1
    strip, totals = take(worker, out, rows * width), take(worker, out, count * width)
    totals[:] = 0
    for first in range(start, stop, rows):
        last = min(first + rows, stop)
        own = flat(out[first:last])
        work = strip[: len(own)]
        if len(factors):
            work[:] = 0
            for j in range(len(factors)):
                _add_multiple(factors[j], array_at(out, addresses[j], (out.size,))[first * width :], work)
            for i in range(len(own)):
                own[i] = work[i]
        if count and len(weights):
            _weigh_twice(own, weights[first:last], work)
            own = work
        for j in range(count):
            left = array_at(out, addresses[len(factors) + j], (out.size,))[first * width :]
            _add_products(left, own, totals[j * width : (j + 1) * width])
    for i in range(len(totals)):
        flat(sums[k])[i] = totals[i]


@kernel
def _add_multiple(factors: Array, source: Array, target: Array) -> None:
    width, factor = np.uint64(len(factors)), factors[0]
    if width == 1:
        for i in range(len(target)):
            target[i] += factor * source[i]
        return
    for i in range(np.uint64(len(target)) // width):
        for c in range(width):
            target[i * width + c] += factors[c] * source[i * width + c]


@kernel
def _weigh_twice(source: Array, weights: Array, target: Array) -> None:
    width = np.uint64(len(source) // len(weights))
    if width == 1:
        for i in range(len(weights)):
            target[i] = _times(_times(source[i], weights[i]), weights[i])
        return
    for i in range(np.uint64(len(weights))):
        for c in range(width):
            target[i * width + c] = _times(_times(source[i * width + c], weights[i]), weights[i])


@strict_kernel
def _times(number: Any, weight: float) -> Any:
    """Never regrouped, since the square of a weight may overflow."""
    return number * weight


@kernel
def _add_products(left: Array, right: Array, totals: Array) -> None:
    width, total = np.uint64(len(totals)), totals[0]
    if width == 1:
        for i in range(len(right)):
            total += np.conj(left[i]) * right[i]
        totals[0] = total
        return
    for i in range(np.uint64(len(right)) // width):
        for c in range(width):
            totals[c] += np.conj(left[i * width + c]) * right[i * width + c]


@kernel
def _measure(worker: int, job: int, vectors: Array, weights: Array, divided: bool, terms: Array, found: Array) -> None:
    in_parallel(worker, bound(_measure_piece, (job, vectors, weights, divided, terms, found)), len(found))


@kernel
def _measure_piece(
    worker: int, k: int, job: int, vectors: Array, weights: Array, divided: bool, terms: Array, found: Array
) -> None:
    """On a real view. Beside a peak goes a sum, to show any NaN."""
    (start, stop), width, columns = piece(k, len(found), len(vectors)), vectors.shape[1], found.shape[2]
    first, second = take_filled(worker, np.float64, width, 0), take_filled(worker, np.float64, width, 0)
    paired, rows = width > columns, vectors[start:stop]
    if job == _SHARES:
        _find_shares(rows, terms[start:stop], first)
    elif job == _PEAKS:
        _find_peaks(rows, first, second)
    else:
        _add_squares(rows, weights[start:stop], divided, first, second)
    for c in range(columns):
        p, q = (2 * c, 2 * c + 1) if paired and job != _SHARES else (c, c)
        found[k, 0, c] = first[p] + first[q] if job == _NORMS and paired else max(first[p], first[q])
        found[k, 1, c] = second[p] + (second[q] if paired else 0.0)


@kernel
def _find_peaks(rows: Array, largest: Array, sums: Array) -> None:
    if rows.shape[1] == 1:
        peak = total = 0.0
        for number in flat(rows):
            peak, total = abs(number) if abs(number) > peak else peak, total + abs(number)
        largest[0], sums[0] = peak, total
        return
    for i in range(len(rows)):
        for c in range(rows.shape[1]):
            size = abs(rows[i, c])
            sums[c] += size
            if size > largest[c]:
                largest[c] = size


@kernel
def _add_squares(rows: Array, weights: Array, divided: bool, plain: Array, weighted: Array) -> None:
    numbers, width = flat(rows), rows.shape[1]
    if width == 1 and len(weights):  # a loop with no choices in it runs in registers
        second = 0.0
        for i in range(len(weights) * divided):
            second += (numbers[i] / weights[i]) ** 2
        for i in range(len(weights) * (not divided)):
            second += _times(numbers[i], weights[i]) ** 2
        plain[0], weighted[0] = squares(numbers, 0, len(numbers)), second
        return
    if width == 1:
        plain[0] = weighted[0] = squares(numbers, 0, len(numbers))
        return
    if width == 2:
        first = second = third = fourth = 0.0
        for i in range(len(rows)):
            weight = 1.0 if len(weights) == 0 else 1 / weights[i] if divided else weights[i]
            first, second = first + numbers[2 * i] ** 2, second + _times(numbers[2 * i], weight) ** 2
            third, fourth = third + numbers[2 * i + 1] ** 2, fourth + _times(numbers[2 * i + 1], weight) ** 2
        plain[0], weighted[0], plain[1], weighted[1] = first, second, third, fourth
        return
    for i in range(len(rows)):
        weight = 1.0 if len(weights) == 0 else 1 / weights[i] if divided else weights[i]
        for c in range(width):
            plain[c] += rows[i, c] ** 2
            weighted[c] += _times(rows[i, c], weight) ** 2


@kernel
def _find_shares(r: Array, terms: Array, shares: Array) -> None:
    paired = r.shape[1] > terms.shape[1]
    for i in range(len(r)):
        for c in range(terms.shape[1]):
            missed = (abs(r[i, 2 * c]) + abs(r[i, 2 * c + 1]) if paired else abs(r[i, c])) - TINY
            if missed > shares[c] * terms[i, c]:
                shares[c] = missed / terms[i, c]
