"""The loops that multiply by a matrix in pieces. All vectors are real views: a complex column takes two.

A task gathers the rows of x that its piece touches, and multiplies in local numbers. It writes the rows that it owns,
and leaves what it adds to others in a halo. A second pass adds the halos, in the order of the pieces.
"""

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take_matrix
from frontal_kernels.jit import kernel, strict_kernel
from frontal_kernels.native import routine
from frontal_kernels.simd import lanes, load_first, multiply_add, splat, store_first, times_i
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import clear, count_below, prefetch_listed

Array = np.ndarray
# What is computed from x and b, into y and `extra`:
PRODUCT = 0  # y = A x, or with a b, y = b − A x. Unless it is empty, extra = |b| + |A| |x|
COMPENSATED = 1  # y + extra = b − A x, as if in twice the precision (Ogita, Rump and Oishi)
MAGNITUDES = 2  # y = |A| x
PATTERN = 3  # the same with a one for each stored entry
MAXIMA = 4  # y = the largest part of an entry in each row
_SPLITTER = 2.0**27 + 1  # Dekker's: it cuts a number into halves whose products are exact


@strict_kernel
def multiply(worker: int, pieces: tuple, ways: tuple, job: int, x: Array, b: Array, y: Array, extra: Array) -> None:
    """`ways`: whether an entry acts in its place and in its mirror's, and the sign of its imaginary part in each."""
    bounds = pieces[0]
    count = len(bounds) - 1
    spilled = (bounds[count, 1] - bounds[count, 0]) * (ways[1] != 0)
    halos = take_matrix(worker, y, spilled, y.shape[1]), take_matrix(worker, y, spilled, extra.shape[1])
    in_parallel(worker, bound(_multiply_piece, (pieces, ways, job, x, b, (y, extra), halos)), count)
    if spilled:
        ranges = min(count, spilled * y.shape[1] // 8192 + 1)
        in_parallel(worker, bound(_add_halos, (pieces, ranges, job, (y, extra), halos)), ranges)


@kernel
def _multiply_piece(
    worker: int, k: int, pieces: tuple, ways: tuple, job: int, x: Array, b: Array, results: tuple, halos: tuple
) -> None:
    (bounds, columns, indptr, indices, data), (y, extra) = pieces, results
    first, last = bounds[k], bounds[k + 1]
    touched, own, width = columns[first[1] : last[1]], last[0] - first[0], y.shape[1]
    local = indptr[first[0] + k : last[0] + k + 1], indices[first[2] : last[2]], data[first[2] : last[2]]
    given, sums = take_matrix(worker, y, len(touched), width), _zeros(worker, len(touched), width)
    more, rows = _zeros(worker, len(touched), extra.shape[1]), touched[:own]
    if job == MAXIMA:
        _find_maxima(local, ways, sums)
    elif job == COMPENSATED:
        _gather(x, touched, given)
        _gather(b, rows, sums)
        _subtract_exactly(local, ways, given, sums, more)
    elif _gather(x, touched, given):
        _multiply(local, ways, job, given, sums)
        if len(extra):
            sizes = take_matrix(worker, y, len(touched), extra.shape[1])
            _add_magnitudes(given, touched[:0], sizes, False)
            _multiply(local, ways, MAGNITUDES, sizes, more)
    subtracted = job == PRODUCT and len(b) > 0
    if len(extra):
        if subtracted:
            _add_magnitudes(b, rows, more, True)
        _scatter(more, rows, b[:0], extra, halos[1][first[1] - first[0] : last[1] - last[0]])
    _scatter(sums, rows, b if subtracted else b[:0], y, halos[0][first[1] - first[0] : last[1] - last[0]])


@kernel
def _zeros(worker: int, rows: int, width: int) -> Array:
    array = take_matrix(worker, np.float64, rows, width)
    clear(flat(array), 0, rows * width)
    return array


@kernel
def _gather(source: Array, rows: Array, target: Array) -> bool:
    """And whether it found anything but zeros."""
    found = False
    if target.shape[1] == 1:
        for i in range(len(rows)):
            prefetch_listed(source, rows, i)
            target[i, 0] = value = source[np.uint64(rows[i]), 0]
            found |= value != 0
    else:
        for i in range(len(rows)):
            prefetch_listed(source, rows, i)
            row = np.uint64(rows[i])
            for c in range(target.shape[1]):
                target[i, c] = value = source[row, c]
                found |= value != 0
    return found


@kernel
def _add_magnitudes(source: Array, rows: Array, target: Array, listed: bool) -> None:
    """Those of the `listed` rows are added to the target. Otherwise those of all rows replace it."""
    width, parts = target.shape[1], source.shape[1] // target.shape[1]
    for i in range(len(rows) if listed else len(source)):
        row = np.uint64(rows[i] if listed else i)
        if source.shape[1] == 1:
            target[i, 0] = (target[i, 0] if listed else 0.0) + abs(source[row, 0])
            continue
        for c in range(width):
            size = abs(source[row, c]) if parts == 1 else abs(source[row, 2 * c]) + abs(source[row, 2 * c + 1])
            target[i, c] = (target[i, c] if listed else 0.0) + size


@kernel
def _scatter(sums: Array, rows: Array, b: Array, y: Array, halo: Array) -> None:
    """With a `b`, the sums are subtracted from it."""
    width, sign = y.shape[1], -1.0 if len(b) else 1.0
    for i in range(len(rows)):
        prefetch_listed(y, rows, i)
        prefetch_listed(b if len(b) else y, rows, i)
        row = np.uint64(rows[i])
        if width == 1:
            y[row, 0] = b[row, 0] - sums[i, 0] if len(b) else sums[i, 0]
            continue
        for c in range(width):
            y[row, c] = b[row, c] - sums[i, c] if len(b) else sums[i, c]
    source, target = flat(sums[len(rows) :]), flat(halo)
    for i in range(len(target)):
        target[i] = sign * source[i]


@strict_kernel
def _add_halos(worker: int, task: int, pieces: tuple, ranges: int, job: int, results: tuple, halos: tuple) -> None:
    (y, extra), bounds, columns = results, pieces[0], pieces[1]
    start, stop = piece(task, ranges, len(y))
    for k in range(len(bounds) - 1):
        rows = columns[bounds[k, 1] + bounds[k + 1, 0] - bounds[k, 0] : bounds[k + 1, 1]]
        for i in range(count_below(rows, start), count_below(rows, stop)):
            row, slot = np.uint64(rows[i]), np.uint64(bounds[k, 1] - bounds[k, 0] + i)
            if job == COMPENSATED:
                for c in range(y.shape[1]):
                    y[row, c], lost = _two_sum(y[row, c], halos[0][slot, c])
                    extra[row, c] += lost
            elif job == MAXIMA:
                y[row, 0] = max(y[row, 0], halos[0][slot, 0])
            elif y.shape[1] == 1:
                y[row, 0] += halos[0][slot, 0]
            else:
                for c in range(y.shape[1]):
                    y[row, c] += halos[0][slot, c]
            for c in range(extra.shape[1]):
                extra[row, c] += halos[1][slot, c]


@kernel
def _multiply(local: tuple, ways: tuple, job: int, x: Array, y: Array) -> None:
    if x.shape[1] == 1 and job != PATTERN:
        _multiply_real(local, ways, job == MAGNITUDES, x, y)
    elif x.shape[1] == local[2].shape[1] == 2 and job == PRODUCT:
        _multiply_complex(local, ways, x, y)
    else:
        _multiply_block(local, ways, job, x, y)


@kernel
def _multiply_real(local: tuple, ways: tuple, magnitudes: bool, x: Array, y: Array) -> None:
    (indptr, indices, data), gathers, scatters = local, ways[0] != 0, ways[1] != 0
    given, sums, values = flat(x), flat(y), flat(data)
    for i in range(len(indptr) - 1):
        start, stop, total, own = np.uint64(indptr[i]), np.uint64(indptr[i + 1]), 0.0, given[i]
        if gathers and scatters and start < stop and indices[start] == i:  # in a triangle the diagonal comes first
            total, start = (_size(data, start) if magnitudes else values[start]) * own, start + np.uint64(1)
        if magnitudes:
            for k in range(start, stop):
                j, value = np.uint64(indices[k]), _size(data, k)
                total += value * given[j] if gathers else 0.0
                if scatters:
                    sums[j] += value * own
        elif not scatters:
            for k in range(start, stop):
                total += values[k] * given[np.uint64(indices[k])]
        else:
            for k in range(start, stop):
                j, value = np.uint64(indices[k]), values[k]
                total += value * given[j] if gathers else 0.0
                sums[j] += value * own
        sums[i] += total


@kernel
def _size(data: Array, k: int) -> float:
    return float(abs(data[k, 0]) + (abs(data[k, 1]) if data.shape[1] == 2 else 0.0))


@kernel
def _multiply_complex(local: tuple, ways: tuple, x: Array, y: Array) -> None:
    (indptr, indices, data), gathers, scatters = local, ways[0] != 0, ways[1] != 0
    given, sums, values = _as_complex(x), _as_complex(y), _as_complex(data)
    for i in range(len(indptr) - 1):
        total, own = 0j, given[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), values[k]
            total += complex(value.real, ways[2] * value.imag) * given[j] if gathers else 0
            if scatters and not (gathers and j == np.uint64(i)):
                sums[j] += complex(value.real, ways[3] * value.imag) * own
        sums[i] += total


@kernel
def flat(array: Array) -> Array:
    return array_at(array, start_of(array), (array.size,))


@kernel
def _as_complex(pairs: Array) -> Array:
    return array_at(np.complex128, start_of(pairs), (len(pairs),))


@routine
def _multiply_block(local: tuple, ways: tuple, job: int, x: Array, y: Array) -> int:
    (indptr, indices, data), gathers, scatters, width, size = local, ways[0] != 0, ways[1] != 0, x.shape[1], lanes(x)
    for i in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, real, imaginary = np.int64(indices[k]), data[k, 0], data[k, 1] if data.shape[1] > 1 else 0.0
            if job != PRODUCT:
                real, imaginary = 1.0 if job == PATTERN else abs(real) + abs(imaginary), 0.0
            times = splat(x, real)
            for turn in range(1 - gathers, 1 + (scatters and not (gathers and j == i))):
                read, write = (i * width, j * width) if turn else (j * width, i * width)
                turned = splat(x, imaginary * (ways[3] if turn else ways[2]))
                for c in range(0, width, size):
                    given, rest = load_first(x, x, read + c, width - c), width - c
                    total = multiply_add(load_first(x, y, write + c, rest), times, given)
                    store_first(y, write + c, multiply_add(total, turned, times_i(given)) if imaginary else total, rest)
    return 0


@kernel
def _find_maxima(local: tuple, ways: tuple, maxima: Array) -> None:
    indptr, indices, data = local
    for i in range(len(indptr) - 1):
        largest = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), max(abs(data[k, 0]), abs(data[k, data.shape[1] - 1]))
            largest = max(largest, value)
            if ways[1]:
                maxima[j, 0] = max(maxima[j, 0], value)
        if ways[0]:
            maxima[i, 0] = max(maxima[i, 0], largest)


@routine
def _subtract_exactly(local: tuple, ways: tuple, x: Array, sums: Array, errors: Array) -> int:
    (indptr, indices, data), gathers, scatters = local, ways[0] != 0, ways[1] != 0
    for i in range(len(indptr) - 1):
        for k in range(indptr[i], indptr[i + 1]):
            j = np.int64(indices[k])
            for turn in range(1 - gathers, 1 + (scatters and not (gathers and j == i))):
                row, column, sign = (j, i, ways[3]) if turn else (i, j, ways[2])
                for part in range(data.shape[1]):
                    for c in range(x.shape[1]):
                        factor = (-sign if c & 1 else sign) if part else -1
                        _add_product(factor * data[k, part], x[column, c ^ part], sums, errors, row, c)
    return 0


@strict_kernel
def _add_product(a: float, v: float, sums: Array, errors: Array, row: int, c: int) -> None:
    a_high, v_high, product = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * v - (_SPLITTER * v - v), a * v
    lost = (a_high * v_high - product) + a_high * (v - v_high) + (a - a_high) * v_high
    sums[row, c], dropped = _two_sum(sums[row, c], product)
    errors[row, c] += dropped + (lost + (a - a_high) * (v - v_high))


@strict_kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
