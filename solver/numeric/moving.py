"""Scaling and permuting vectors, into the order of elimination and out of it."""

import numpy as np

from frontal_kernels.jit import kernel

from ..runtime.threads import run_in_order

_BYTES_A_THREAD = 2**22


def moved(
    vectors: np.ndarray, rows: np.ndarray, scales: np.ndarray, dtype: np.dtype, scatter: bool, threads: int
) -> np.ndarray:
    """scales[:, None] * vectors[rows]. With `scatter`, the x with x[rows] = scales[:, None] * vectors."""
    out, pieces = np.empty(vectors.shape, dtype), min(threads, vectors.nbytes // _BYTES_A_THREAD + 1)
    source, target = vectors.view(vectors.real.dtype), out.view(out.real.dtype)

    def move(k: int) -> None:
        piece = slice(len(rows) * k // pieces, len(rows) * (k + 1) // pieces)
        ends = (source[piece], target) if scatter else (source, target[piece])
        _move(*ends, rows[piece], scales[piece], scatter)

    run_in_order(move, [()] * pieces, pieces)
    return out


@kernel
def _move(source: np.ndarray, target: np.ndarray, rows: np.ndarray, scales: np.ndarray, scatter: bool) -> None:
    for i in range(len(rows)):
        read, write, scale = i if scatter else rows[i], rows[i] if scatter else i, scales[i]
        for j in range(source.shape[1]):
            target[write, j] = scale * source[read, j]
