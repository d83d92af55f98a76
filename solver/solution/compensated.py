"""A residual as if computed in twice double precision (Ogita, Rump and Oishi)."""

import numpy as np

from frontal_kernels.jit import strict_kernel

from .matrix import Matrix

_SPLITTER = 2.0**27 + 1  # Dekker's: it cuts a number into halves whose products are exact


def sharp_residual(A: Matrix, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """b − A x. It holds NaN if an entry is within a factor 2²⁷ of overflowing."""
    conjugate = A.transposed and A.mirror == "hermitian"
    b, x = (b.conj(), x.conj()) if conjugate else (b, x)
    (indptr, indices, data), sums, errors = A.arrays, b.copy(), np.zeros_like(b)
    terms = [(data.real, x, 1.0)]
    if A.dtype.kind == "c":
        terms.append((data.imag, 1j * x, -1.0 if A.mirror == "hermitian" else 1.0))
    for values, vectors, mirrored in terms:
        floats = (np.ascontiguousarray(each).view(float) for each in (vectors, sums, errors))
        _subtract(indptr, indices, values, *A.ways, mirrored, *floats)
    return (sums + errors).conj() if conjugate else sums + errors


@strict_kernel
def _subtract(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    gathers: bool,
    scatters: bool,
    mirrored: float,
    x: np.ndarray,
    sums: np.ndarray,
    errors: np.ndarray,
) -> None:
    for i in range(len(x)):
        for k in range(indptr[i], indptr[i + 1]):
            j = np.int64(indices[k])
            for turn in range(1 - gathers, 1 + (scatters and not (gathers and j == i))):
                row, column, a = (j, i, -mirrored * values[k]) if turn else (i, j, -values[k])
                a_high = _SPLITTER * a - (_SPLITTER * a - a)
                for c in range(x.shape[1]):
                    v, before = x[column, c], sums[row, c]
                    v_high, product = _SPLITTER * v - (_SPLITTER * v - v), a * v
                    lost = (a_high * v_high - product) + a_high * (v - v_high) + (a - a_high) * v_high
                    total = sums[row, c] = before + product
                    part = total - before
                    errors[row, c] += (
                        (before - (total - part)) + (product - part) + (lost + (a - a_high) * (v - v_high))
                    )
