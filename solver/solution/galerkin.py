"""The arithmetic of the coarse space: its basis, its matrix Yᵀ A Z, the LU of that, and the correction Q r."""

from functools import partial

import numpy as np
from scipy.linalg import get_lapack_funcs

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import run_shared

from .products import flat

Array = np.ndarray
_DEPENDENT = 1e-8  # a vector with less than this share of its squared norm outside the others is dropped from a group
_SHIFT = 1e-11  # of the scaled matrix, so that a singular one has a coarse inverse too
_PIECE, _MOST_PIECES = 2**14, 64  # the least unknowns in a piece
_PANEL, _STRIP = 96, 128  # columns of the LU that are factored together, and that a task updates
_BLOCK, _SLAB = 256, 64  # rows of a triangle that are solved for together, and that a task updates


@kernel
def project(
    worker: int,
    matrix: tuple,
    groups: Array,
    vectors: Array,
    points: Array,
    scales: tuple,
    conjugated: bool,
    basis: Array,
    coarse: Array,
) -> None:
    """Fill the basis, and add Yᵀ A Z to `coarse`. A task takes a group, whose unknowns are first sorted together."""
    count, pieces = len(coarse) // basis.shape[1], min(len(groups) // _PIECE + 1, _MOST_PIECES)
    places, members = take_matrix(worker, np.int64, pieces, count), take(worker, np.int32, len(groups))
    starts = take_filled(worker, np.int64, count + 1, 0)
    in_parallel(worker, bound(_sort_piece, (groups, places, members[:0])), pieces)
    for group in range(count):
        total = starts[group]
        for k in range(pieces):
            places[k, group], total = total, total + places[k, group]
        starts[group + 1] = total
    in_parallel(worker, bound(_sort_piece, (groups, places, members)), pieces)
    in_parallel(worker, bound(_orthonormalize, (starts, members, vectors, points, scales[1], basis, coarse)), count)
    in_parallel(worker, bound(_add_rows, (starts, members, matrix, groups, basis, scales, conjugated, coarse)), count)


@kernel
def _sort_piece(worker: int, k: int, groups: Array, places: Array, members: Array) -> None:
    """With no room for the members, only count them."""
    (start, stop), own = piece(k, len(places), len(groups)), places[k]
    if len(members) == 0:
        own[:] = 0
    for i in range(start, stop):
        if len(members):
            members[own[groups[i]]] = i
        own[groups[i]] += 1


@kernel
def _orthonormalize(
    worker: int,
    group: int,
    starts: Array,
    members: Array,
    vectors: Array,
    points: Array,
    scales: Array,
    basis: Array,
    coarse: Array,
) -> None:
    """By modified Gram-Schmidt. A vector that is dropped becomes zero, and gets a one on the coarse diagonal."""
    rows, k, lines = members[starts[group] : starts[group + 1]], basis.shape[1], 1 + points.shape[1]
    columns = take_matrix(worker, vectors, k, len(rows))
    for p in range(k):
        column, source, axis, peak = columns[p], p // lines, p % lines - 1, 0.0
        for i in range(len(rows)):
            line = 1.0 if axis < 0 else points[rows[i], axis] - points[rows[0], axis]
            column[i] = vectors[rows[i], source] * (line / scales[rows[i]])
            peak = max(peak, abs(column[i].real) + abs(column[i].imag))
        _scale(column, 1 / peak if peak > 1e-300 else 0.0)
        before = _dot(column, column).real
        for q in range(p):
            other, share = columns[q], _dot(columns[q], column)
            for i in range(len(rows)):
                column[i] -= share * other[i]
        left = _dot(column, column).real
        kept = left > _DEPENDENT * before
        _scale(column, 1 / np.sqrt(left) if kept else 0.0)
        coarse[group * k + p, group * k + p] = _SHIFT if kept else 1.0
    for i in range(len(rows)):
        for p in range(k):
            basis[rows[i], p] = columns[p, i]


@kernel
def _scale(column: Array, factor: float) -> None:
    for i in range(len(column)):
        column[i] *= factor


@kernel
def _dot(left: Array, right: Array) -> complex:
    total = left.dtype.type(0)
    for i in range(len(left)):
        total += np.conj(left[i]) * right[i]
    return total  # type: ignore[no-any-return]


@kernel
def _add_rows(
    worker: int,
    own: int,
    starts: Array,
    members: Array,
    matrix: tuple,
    groups: Array,
    basis: Array,
    scales: tuple,
    conjugated: bool,
    coarse: Array,
) -> None:
    (indptr, indices, data), k, most = matrix, basis.shape[1], len(starts) - 1
    sums, seen = take_matrix(worker, coarse, most, k), take_filled(worker, np.int8, most, 0)
    listed = take(worker, np.int32, most)
    flat(sums)[:] = 0
    for i in members[starts[own] : starts[own + 1]]:
        count = 0
        for entry in range(indptr[i], indptr[i + 1]):
            j = np.uint64(indices[np.uint64(entry)])
            group, value = np.uint64(groups[j]), data[np.uint64(entry)] * scales[1][j]
            if not seen[group]:
                seen[group], listed[count], count = 1, group, count + 1
            for q in range(k):
                sums[group, q] += value * basis[j, q]
        for group in listed[:count]:
            for q in range(k):
                for p in range(k):
                    left = scales[0][i] * (np.conj(basis[i, p]) if conjugated else basis[i, p])
                    coarse[np.uint64(own * k + p), np.uint64(group * k + q)] += left * sums[group, q]
                sums[group, q] = 0
            seen[group] = 0


def factor(a: Array) -> Array:
    """LU with partial pivoting, in place. Returns the pivots, as LAPACK's but counted from 0."""
    (getrf, trtri), n, pivots = get_lapack_funcs(("getrf", "trtri"), (a,)), len(a), np.empty(len(a), np.int32)

    def update(start: int, stop: int, moved: Array, sources: Array, inverse: Array, k: int) -> None:
        if k == 0:
            a[moved, :start] = a[sources, :start]
            return
        strip = a[:, stop + (k - 1) * _STRIP : stop + k * _STRIP]
        strip[moved] = strip[sources]
        strip[start:stop] = inverse @ strip[start:stop]
        strip[stop:] -= a[stop:, start:stop] @ strip[start:stop]

    for start in range(0, n, _PANEL):
        stop, swapped = min(start + _PANEL, n), dict[int, int]()
        a[start:, start:stop], found, _ = getrf(a[start:, start:stop])
        pivots[start:stop] = found + start
        for row, other in enumerate(pivots[start:stop].tolist(), start):
            if row != other:
                swapped[row], swapped[other] = swapped.get(other, other), swapped.get(row, row)
        moved, sources = np.array([list(swapped), list(swapped.values())], int)
        inverse = trtri(np.tril(a[start:stop, start:stop], -1) + np.eye(stop - start), lower=True)[0]
        run_shared(partial(update, start, stop, moved, sources, inverse), 1 + -((stop - n) // _STRIP))
    return pivots


@kernel
def correct(
    worker: int, space: tuple, down: tuple, up: tuple, lu: Array, pivots: Array, transposed: bool, r: Array, z: Array
) -> None:
    """z += Q r. `down` and `up` each hold scales, and whether the basis is conjugated."""
    size, width, pieces = len(lu), r.shape[1], min(len(r) // _PIECE + 1, _MOST_PIECES)
    loads, solved = take_matrix(worker, r, pieces, size * width), take_matrix(worker, r, width, size)
    in_parallel(worker, bound(_restrict, (space, down, r, loads)), pieces)
    total = loads[0]
    for k in range(1, pieces):
        for i in range(len(total)):
            total[i] += loads[k, i]
    for c in range(width):
        for i in range(size):
            solved[c, i] = total[i * width + c]
    _solve(worker, lu, pivots, transposed, solved)
    for c in range(width):
        for i in range(size):
            total[i * width + c] = solved[c, i]
    in_parallel(worker, bound(_prolong, (space, up, total, z, pieces)), pieces)


@kernel
def _restrict(worker: int, task: int, space: tuple, side: tuple, fine: Array, loads: Array) -> None:
    (groups, basis), (scales, conjugate), coarse = space, side, loads[task]
    (start, stop), k, width = piece(task, len(loads), len(fine)), np.uint64(basis.shape[1]), np.uint64(fine.shape[1])
    coarse[:] = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        first, load = np.uint64(groups[i]) * k, scales[i] * fine[i, 0]
        for p in range(k):
            weight = np.conj(basis[i, p]) if conjugate else basis[i, p]
            if width == 1:
                coarse[first + p] += weight * load
            else:
                for c in range(width):
                    coarse[(first + p) * width + c] += scales[i] * weight * fine[i, c]


@kernel
def _prolong(worker: int, task: int, space: tuple, side: tuple, coarse: Array, fine: Array, pieces: int) -> None:
    (groups, basis), (scales, conjugate) = space, side
    (start, stop), k, width = piece(task, pieces, len(fine)), np.uint64(basis.shape[1]), np.uint64(fine.shape[1])
    for i in range(np.uint64(start), np.uint64(stop)):
        first, total = np.uint64(groups[i]) * k, fine.dtype.type(0)
        for p in range(k):
            weight = np.conj(basis[i, p]) if conjugate else basis[i, p]
            if width == 1:
                total += weight * coarse[first + p]
            else:
                for c in range(width):
                    fine[i, c] += scales[i] * weight * coarse[(first + p) * width + c]
        fine[i, 0] += scales[i] * total


@kernel
def _solve(worker: int, lu: Array, pivots: Array, transposed: bool, x: Array) -> None:
    """Each row of `x` is a right-hand side. After each block of a triangle, the rest is updated in parallel."""
    size = len(lu)
    blocks = (size + _BLOCK - 1) // _BLOCK
    if not transposed:
        for i in range(size):
            _swap(x, i, pivots[i])
    for step in range(2 * blocks):
        forward = step < blocks
        start = (step if forward else 2 * blocks - 1 - step) * _BLOCK
        stop = min(start + _BLOCK, size)
        in_parallel(worker, bound(_solve_block, (lu, transposed, forward, start, stop, x)), len(x))
        rest = (stop, size) if forward else (0, start)
        slabs = (rest[1] - rest[0] + _SLAB - 1) // _SLAB
        in_parallel(worker, bound(_update_slab, (lu, transposed, (start, stop), rest, x)), slabs)
    if transposed:
        for i in range(size - 1, -1, -1):
            _swap(x, i, pivots[i])


@kernel
def _swap(x: Array, i: int, j: int) -> None:
    for c in range(len(x)):
        x[c, i], x[c, j] = x[c, j], x[c, i]


@kernel
def _solve_block(
    worker: int, c: int, lu: Array, transposed: bool, forward: bool, start: int, stop: int, x: Array
) -> None:
    for step in range(stop - start):
        i = start + step if forward else stop - 1 - step
        known, unknown = ((start, i), (i + 1, stop)) if forward else ((i + 1, stop), (start, i))
        if not transposed:
            _subtract(lu, False, known, (i, i + 1), x[c])
        if forward == transposed:  # U
            x[c, i] *= 1 / lu[i, i] if lu[i, i] != 0 else 0
        if transposed:
            _subtract(lu, True, (i, i + 1), unknown, x[c])


@kernel
def _update_slab(worker: int, k: int, lu: Array, transposed: bool, known: tuple, rest: tuple, x: Array) -> None:
    for c in range(len(x)):
        _subtract(lu, transposed, known, (rest[0] + k * _SLAB, min(rest[0] + (k + 1) * _SLAB, rest[1])), x[c])


@kernel
def _subtract(lu: Array, transposed: bool, known: tuple, unknown: tuple, x: Array) -> None:
    """x[unknown] −= lu[unknown, known] x[known], or the same with luᵀ, for two ranges."""
    given, target = x[known[0] : known[1]], x[unknown[0] : unknown[1]]
    if transposed:
        for j in range(len(given)):
            row, value = lu[known[0] + j][unknown[0] :], given[j]
            for i in range(len(target)):
                target[i] -= row[i] * value
    else:
        for i in range(len(target)):
            row, total = lu[unknown[0] + i][known[0] :], x.dtype.type(0)
            for j in range(len(given)):
                total += row[j] * given[j]
            target[i] -= total
