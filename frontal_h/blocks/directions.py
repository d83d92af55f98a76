"""The leading singular directions of many small blocks, by power iteration and deflation.

Ranks here are mostly one to three, where a full SVD of each block would cost more than sampling it.
"""

import numpy as np

from .jit import kernel
from .simd import add_total, broadcast, conjugate_if, lanes, load_first, multiply_add, negate_if, store_first, zeros

Array = np.ndarray


@kernel
def _dot(left: Array, at_left: int, right: Array, at_right: int, count: int, out: Array, at: int) -> None:
    """out[at] = Σ left conj(right)."""
    total = zeros(out)
    for j in range(0, count, lanes(out)):
        conjugated = conjugate_if(load_first(out, right, at_right + j, count - j), True)
        total = multiply_add(total, load_first(out, left, at_left + j, count - j), conjugated)
    out[at] = 0
    add_total(out, at, total)


@kernel
def _axpy(
    factors: Array, which: int, project: bool, source: Array, read: int, target: Array, write: int, count: int
) -> None:
    """target += conj(factor) source if `project`, else target -= factor source."""
    factor = negate_if(conjugate_if(broadcast(target, factors, which), project), not project)
    for j in range(0, count, lanes(target)):
        before = load_first(target, target, write + j, count - j)
        total = multiply_add(before, factor, load_first(target, source, read + j, count - j))
        store_first(target, write + j, total, count - j)


@kernel
def _normalise(values: Array, at: int, count: int) -> float:
    squares = 0.0
    for j in range(at, at + count):
        squares += float(values[j].real) ** 2 + float(values[j].imag) ** 2
    scale = 1 / np.sqrt(squares) if squares > 0 else 0.0
    for j in range(at, at + count):
        values[j] *= scale
    return np.sqrt(squares)


@kernel
def strongest_directions(
    values: Array,
    heights: Array,
    widths: Array,
    thresholds: Array,
    sweeps: int,
    ranks: Array,
    bases: Array,
    weights: Array,
    rest: Array,
) -> None:
    """`ranks` holds each block's limit, and receives its rank. Each block has room for that many rows in `bases`
    (its directions) and in `weights`. `rest` is scratch."""
    at = first_basis = first_weight = np.int64(0)
    origin, projecting, subtracting = np.int64(0), np.bool_(True), np.bool_(False)  # typed, so compiled once
    for block in range(len(ranks)):
        height, width, most, largest = heights[block], widths[block], ranks[block], 1e-300
        for j in range(height * width):
            largest = max(largest, abs(values[at + j].real), abs(values[at + j].imag))
        for j in range(height * width):
            rest[j] = values[at + j] * (1 / largest)  # squares must neither overflow nor vanish
        for rank in range(most):
            u, w, longest = first_basis + rank * height, first_weight + rank * width, origin
            for i in range(height):
                _dot(rest, i * width, rest, i * width, width, bases, u + i)
                longest = np.int64(i) if bases[u + i].real > bases[u + longest].real else longest
            for j in range(width):
                weights[w + j] = rest[longest * width + j]
            strength = _normalise(weights, w, width)
            for _ in range(sweeps):
                for i in range(height):  # u = R wᴴ
                    _dot(rest, i * width, weights, w, width, bases, u + i)
                for earlier in range(first_basis, u, height):
                    _dot(bases, u, bases, earlier, height, weights, w)
                    _axpy(weights, w, subtracting, bases, earlier, bases, u, height)
                _normalise(bases, u, height)
                for j in range(width):
                    weights[w + j] = 0
                for i in range(height):  # w = uᴴ R
                    _axpy(bases, u + i, projecting, rest, i * width, weights, w, width)
                strength = _normalise(weights, w, width)
            if not strength * largest > thresholds[block] * (1.0 if rank else 1e-3):
                ranks[block] = rank
                break
            for j in range(width):
                weights[w + j] *= strength
            for i in range(height):
                _axpy(bases, u + i, subtracting, weights, w, rest, i * width, width)
            for j in range(width):
                weights[w + j] *= largest
        at, first_basis, first_weight = at + height * width, first_basis + most * height, first_weight + most * width
