"""The leading singular directions of many small blocks, by power iteration and deflation.

Ranks here are mostly one to three, where a full SVD of each block would cost more than sampling it.
"""

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.simd import (
    add_total,
    broadcast,
    conjugate_if,
    lanes,
    load_first,
    multiply_add,
    negate_if,
    store_first,
    zeros,
)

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
def _rescaled(values: Array, out: Array) -> float:
    """Divide by the mean magnitude and return it, so that squares neither overflow nor vanish."""
    unit, share = 1e-300, 1 / max(len(values), 1)
    for j in range(len(values)):
        unit += share * abs(values[j].real) + share * abs(values[j].imag)
    for j in range(len(values)):
        out[j] = values[j] * (1 / unit)
    return unit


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
        height, width, most = heights[block], widths[block], ranks[block]
        unit = _rescaled(values[at : at + height * width], rest)
        for rank in range(most):
            u, w, longest, squares = first_basis + rank * height, first_weight + rank * width, origin, 0.0
            for i in range(height):
                _dot(rest, i * width, rest, i * width, width, bases, u + i)
                squares += bases[u + i].real
                longest = np.int64(i) if bases[u + i].real > bases[u + longest].real else longest
            least = thresholds[block] * (1.0 if rank else 1e-3) / unit
            if not np.sqrt(squares) > least:  # the Frobenius norm bounds every direction
                ranks[block] = rank
                break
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
            if not strength > least:
                ranks[block] = rank
                break
            for j in range(width):
                weights[w + j] *= strength
            for i in range(height):
                _axpy(bases, u + i, subtracting, weights, w, rest, i * width, width)
            for j in range(width):
                weights[w + j] *= unit
        at, first_basis, first_weight = at + height * width, first_basis + most * height, first_weight + most * width
