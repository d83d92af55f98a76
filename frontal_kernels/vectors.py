"""Operations on runs of a flat array, for use inside kernels. A run is given by its array and its first position."""

from typing import Any

import numpy as np

from .addresses import bytes_of_one
from .jit import kernel
from .simd import (
    add,
    add_squares,
    add_total,
    broadcast,
    conjugate_if,
    lanes,
    load,
    load_first,
    multiply_add,
    negate_if,
    prefetch,
    splat,
    store,
    store_first,
    sum_of_parts,
    zeros,
)

Array = np.ndarray
ROWS_AHEAD = 4  # of a sparse matrix, that are brought to the cache before their turn
_LISTED_AHEAD = 48
Matrix = tuple[Array, int, int]  # column-major: the array, the position of its first entry, the stride of its columns


@kernel
def clear(target: Array, write: int, count: int) -> None:
    for i in range(np.uint64(write), np.uint64(write + max(count, 0))):
        target[i] = 0


@kernel
def copy(source: Array, read: int, target: Array, write: int, count: int) -> None:
    """The runs may overlap if the target comes first."""
    size = lanes(target)
    whole = count - count % size
    for i in range(0, whole, size):
        store(target, write + i, load(target, source, read + i))
    if whole < count:
        store_first(target, write + whole, load_first(target, source, read + whole, count - whole), count - whole)


@kernel
def scale(source: Array, read: int, target: Array, write: int, count: int, factor: Any, conjugate: bool) -> None:
    """target = factor source, with the source conjugated on request."""
    size, times, zero = lanes(target), splat(target, factor), zeros(target)
    whole = count - count % size
    for i in range(0, whole, size):
        store(target, write + i, multiply_add(zero, times, conjugate_if(load(target, source, read + i), conjugate)))
    if whole < count:
        rest = conjugate_if(load_first(target, source, read + whole, count - whole), conjugate)
        store_first(target, write + whole, multiply_add(zero, times, rest), count - whole)


@kernel
def accumulate(source: Array, read: int, target: Array, write: int, count: int) -> None:
    """target += source."""
    i, size = 0, lanes(target)
    while i + size <= count:
        store(target, write + i, add(load(target, target, write + i), load(target, source, read + i)))
        i += size
    while i < count:  # a masked store would stall the next run's load
        target[np.uint64(write + i)] += source[np.uint64(read + i)]
        i += 1


@kernel
def squares(source: Array, read: int, count: int) -> float:
    """Σ |source|²."""
    i, size, even, odd = 0, lanes(source), zeros(source), zeros(source)
    while i + 2 * size <= count:
        even = add_squares(even, load(source, source, read + i))
        odd = add_squares(odd, load(source, source, read + i + size))
        i += 2 * size
    while i < count:
        even = add_squares(even, load_first(source, source, read + i, count - i))
        i += size
    return sum_of_parts(add(even, odd))


@kernel
def subtract_columns(matrix: Matrix, rows: int, columns: int, weights: Matrix, target: Array, write: int) -> None:
    """target -= matrix weights, where the weights lie a stride apart."""
    (values, first, stride), (factors, at, step), size, i = matrix, weights, lanes(target), 0
    while i + 4 * size <= rows:
        t0 = t1 = t2 = t3 = zeros(target)
        for j in range(columns):
            factor, read = broadcast(target, factors, at + j * step), first + j * stride + i
            t0 = multiply_add(t0, load(target, values, read), factor)
            t1 = multiply_add(t1, load(target, values, read + size), factor)
            t2 = multiply_add(t2, load(target, values, read + 2 * size), factor)
            t3 = multiply_add(t3, load(target, values, read + 3 * size), factor)
        for _ in range(4):
            store(target, write + i, add(load(target, target, write + i), negate_if(t0, True)))
            i, t0, t1, t2 = i + size, t1, t2, t3
    while i < rows:
        t0 = zeros(target)
        for j in range(columns):
            piece = load_first(target, values, first + j * stride + i, rows - i)
            t0 = multiply_add(t0, piece, broadcast(target, factors, at + j * step))
        before = load_first(target, target, write + i, rows - i)
        store_first(target, write + i, add(before, negate_if(t0, True)), rows - i)
        i += size


@kernel
def dot_columns(matrix: Matrix, rows: int, columns: int, source: Array, read: int, target: Array, write: int) -> None:
    """target = matrixᵀ conj(source)."""
    (values, first, stride), size = matrix, lanes(target)
    whole = rows - rows % size
    clear(target, write, columns)
    for j in range(0, columns, 4):
        c0, last = first + j * stride, first + (columns - 1) * stride
        c1, c2, c3 = min(c0 + stride, last), min(c0 + 2 * stride, last), min(c0 + 3 * stride, last)
        t0 = t1 = t2 = t3 = zeros(target)
        for i in range(0, whole, size):
            x = conjugate_if(load(target, source, read + i), True)
            t0, t1 = multiply_add(t0, load(x, values, c0 + i), x), multiply_add(t1, load(x, values, c1 + i), x)
            t2, t3 = multiply_add(t2, load(x, values, c2 + i), x), multiply_add(t3, load(x, values, c3 + i), x)
        x = conjugate_if(load_first(target, source, read + whole, rows - whole), True)
        for k in range(j, min(j + 4, columns)):
            if whole < rows:
                t0 = multiply_add(t0, load_first(x, values, first + k * stride + whole, rows - whole), x)
            add_total(target, write + k, t0)
            t0, t1, t2 = t1, t2, t3


@kernel
def search(ascending: Array, start: int, stop: int, value: int) -> int:
    """The first place in a run whose entry is no less than the value, or its end."""
    at, length = np.int64(start), np.int64(stop) - np.int64(start)
    while length > 1:
        half = length >> 1
        at, length = at + half * (ascending[np.uint64(at + half - 1)] < value), length - half
    return int(at + (length > 0 and ascending[np.uint64(at)] < value))


@kernel
def count_below(ascending: Array, bound: int) -> int:
    return search(ascending, 0, len(ascending), bound)


@kernel
def prefetch_listed(vectors: Array, rows: Array, i: int) -> None:
    """For a loop over listed rows of C-ordered vectors that is at `i`: have a later one brought to the cache."""
    prefetch(vectors, np.int64(rows[np.uint64(min(i + _LISTED_AHEAD, len(rows) - 1))]) * vectors.shape[1])


@kernel
def prefetch_run(array: Array, first: int, count: int) -> None:
    """Have its beginning brought to the cache."""
    for k in range(first, first + min(count, 128) + 1, 64 // bytes_of_one(array)):
        prefetch(array, k)
