"""The loops that multiply by rows start:stop of a CSR matrix. An entry acts in its place, its mirror's, or both."""

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.simd import absolute, lanes, load_first, multiply_add, splat, store_first, times_i

Array = np.ndarray


@kernel
def multiply_vector(arrays: tuple, start: int, stop: int, ways: tuple, x: Array, y: Array) -> None:
    (indptr, indices, data), (gathers, scatters, conjugate) = arrays, ways
    for i in range(start, stop):
        total, own = y.dtype.type(0), x[i, 0]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), data[k]
            total += value * x[j, 0] if gathers else 0
            if scatters and not (gathers and j == i):
                y[j, 0] += (np.conj(value) if conjugate else value) * own
        y[i, 0] += total


@kernel
def multiply_block(
    arrays: tuple, start: int, stop: int, ways: tuple, signs: tuple, factor: float, x: Array, y: Array, terms: Array
) -> None:
    """y += factor A x on real views, and terms += |A| |x| unless that is empty."""
    (indptr, indices, data), (gathers, scatters), width, size = arrays, ways, x.shape[1], lanes(x)
    for i in range(start, stop):
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, real, imaginary = np.int64(indices[k]), data[k, 0], data[k, 1] if data.shape[1] > 1 else 0.0
            times, weight = splat(x, factor * real), splat(x, abs(real) + abs(imaginary))
            for turn in range(1 - gathers, 1 + (scatters and not (gathers and j == i))):
                read, write = (i * width, j * width) if turn else (j * width, i * width)
                turned = splat(x, factor * imaginary * signs[turn])
                for c in range(0, width, size):
                    given, rest = load_first(x, x, read + c, width - c), width - c
                    total = multiply_add(load_first(x, y, write + c, rest), times, given)
                    store_first(y, write + c, multiply_add(total, turned, times_i(given)) if imaginary else total, rest)
                    if len(terms):
                        total = multiply_add(load_first(x, terms, write + c, rest), weight, absolute(given))
                        store_first(terms, write + c, total, rest)


@kernel
def multiply_magnitudes(arrays: tuple, start: int, stop: int, ways: tuple, x: Array, y: Array) -> None:
    (indptr, indices, data), (gathers, scatters, _), width = arrays, ways, x.shape[1]
    for i in range(start, stop):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), abs(data[k].real) + abs(data[k].imag)
            if width == 1:
                total += value * x[j, 0] if gathers else 0.0
                if scatters and not (gathers and j == i):
                    y[j, 0] += value * x[i, 0]
                continue
            for c in range(width * gathers):
                y[i, c] += value * x[j, c]
            for c in range(width * (scatters and not (gathers and j == i))):
                y[j, c] += value * x[i, c]
        y[i, 0] += total
