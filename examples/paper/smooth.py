"""Fast products with a smooth periodic kernel, by FFTs and with no tree.

Such a kernel is, to rounding, the trigonometric interpolant of its values on a coarse grid.
"""

import numpy as np
from scipy.signal import resample
from scipy.sparse.linalg import LinearOperator, aslinearoperator

_COARSE = 1023  # points; odd, so that no frequency is its own alias


def coarse_size(n: int) -> int:
    return min(n, _COARSE)


def interpolation(n: int) -> LinearOperator:
    """From the coarse grid to `n` equal steps."""
    m = coarse_size(n)

    def up(x: np.ndarray) -> np.ndarray:
        return resample(x, n)

    def down(x: np.ndarray) -> np.ndarray:
        return resample(x, m) * (n / m)

    return LinearOperator((n, m), matvec=up, matmat=up, rmatvec=down, rmatmat=down, dtype=float)


def smooth_kernel(coarse: np.ndarray, n: int) -> LinearOperator:
    return interpolation(n) @ aslinearoperator(coarse) @ interpolation(n).T
