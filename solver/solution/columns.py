"""Vector operations on each column of C-ordered (n, k) arrays, fused so that they make no temporaries."""

import numpy as np

from frontal_kernels.jit import kernel


def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(k,): Σ conj(left) right."""
    if left.shape[1] == 1:
        return np.array([np.vdot(left, right)])
    out = np.zeros(left.shape[1], left.dtype)
    _dots(left, right, out)
    return out


def norms(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(2, k): the plain norms, and those with each row times its weight."""
    squares = np.zeros((2, vectors.shape[1]))
    _squares(vectors, weights, squares)
    return np.sqrt(squares)


def magnitudes(vectors: np.ndarray) -> np.ndarray:
    """Of a complex number, the sum of those of its parts: within √2, and far cheaper."""
    return abs(vectors) if vectors.dtype.kind != "c" else abs(vectors.real) + abs(vectors.imag)


def units_of(peaks: np.ndarray) -> np.ndarray:
    """Powers of two just above them. Dividing by one changes no digit, and keeps the squares in norms within range."""
    return 2.0 ** np.clip(np.frexp(peaks)[1], -1000, 1000)


def combine(keep: np.ndarray | float, target: np.ndarray, add: np.ndarray | float, source: np.ndarray) -> None:
    """target = keep target + add source, with factors by column."""
    factors = np.empty((2, target.shape[1]), target.dtype)
    factors[0], factors[1] = keep, add
    _combine(factors[0], target, factors[1], source)


@kernel
def _dots(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(out)):
            out[j] += np.conj(left[i, j]) * right[i, j]


@kernel
def _squares(vectors: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(vectors)):
        weight = weights[i]
        for j in range(vectors.shape[1]):
            real, imaginary = vectors[i, j].real, vectors[i, j].imag
            out[0, j] += real**2 + imaginary**2
            out[1, j] += (weight * real) ** 2 + (weight * imaginary) ** 2


@kernel
def _combine(keep: np.ndarray, target: np.ndarray, add: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        for j in range(len(keep)):
            target[i, j] = keep[j] * target[i, j] + add[j] * source[i, j]
