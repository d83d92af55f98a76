"""Many point sources on one plane, solved for a batch at a time, as a geophysical survey does."""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .peers import Inverse
from .systems import System

RTOL = 1e-5
_BATCH, _SPACING, _MOST_ROUNDS = 64, 16, 20


def run(system: System, sources: int, solve: Callable[[sp.csc_array], np.ndarray]) -> tuple[float, float]:
    """The seconds spent in `solve`, and the largest residual."""
    A, heights = system.A, system.coords[:, -1]
    nearest = np.argsort(abs(heights - np.quantile(heights, 0.2)), kind="stable")[: _SPACING * sources : _SPACING]
    took = worst = 0.0
    for rows in np.array_split(nearest, -(-sources // _BATCH)):
        B = sp.csc_array((np.ones(len(rows), A.dtype), (rows, np.arange(len(rows)))), shape=(A.shape[0], len(rows)))
        start = time.perf_counter()
        x = solve(B)
        took += time.perf_counter() - start
        for k, row in enumerate(rows):  # one at a time, so that checking adds nothing to the peak
            residual = A @ x[:, k]
            residual[row] -= 1
            worst = max(worst, float(np.linalg.norm(residual)))
        del x
    return took, worst


def refined(A: sp.csr_matrix, inverse: Inverse, B: sp.csc_array) -> np.ndarray:
    """A peer's factors are tight, so plain refinement is its cheapest iteration."""
    loads = B.toarray()
    x = inverse(loads)
    for _ in range(_MOST_ROUNDS):
        residual = loads - A @ x
        if np.linalg.norm(residual, axis=0).max() <= RTOL:
            break
        x += inverse(residual)
    return x
