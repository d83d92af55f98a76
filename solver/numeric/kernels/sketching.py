"""Random numbers that depend only on their index, and what they show of a subdomain's inverse."""

from typing import Any

import numpy as np

from frontal_kernels.arena import take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.programs import every_row, multiply
from frontal_kernels.tables import OVERWRITE, SCATTER

from .pivoting import GAIN, INVERSE_NORM, WEAKEST

Array = np.ndarray
SKETCH = 4  # random sums of the rows below a pivot block, which show what a small pivot would do to those rows
_DEFINITE_LEAK = 100.0
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


@kernel
def random_normal(index: int) -> float:
    """The sum of four uniform numbers, which is near enough."""
    bits = np.uint64(index + 1) * _ODD
    for shift in (30, 27, 31):
        bits = (bits ^ (bits >> np.uint64(shift))) * _ODD
    word, total = int(np.int64(bits ^ (bits >> np.uint64(32)))), 0
    for shift in range(0, 64, 16):
        total += word >> shift & 0xFFFF
    return (total - 2 * 0xFFFF) * (3**0.5 / 2**16)


@routine
def estimate_inverse(worker: int, inverse: Any, lower: Any, like: Array, definite: bool, statistics: Array) -> int:
    """By two steps of power iteration in the type of `like`: the inverse's norm, its gain, and a bound on the least
    singular value of all of A. A block that only resonates as it is cut has a large inverse, but its vector is not
    small on the boundary."""
    x, first, norm = take_matrix(worker, like, inverse.rows, 1), 0.0, 0.0
    for i in range(len(x)):
        x[i, 0] = random_normal(i)
    _normalise(x, False)
    for mode in (SCATTER | OVERWRITE, OVERWRITE):
        multiply(worker, inverse, mode, x, every_row(), x, every_row())
        first, norm = norm, _normalise(x, mode & SCATTER != 0)
    if not (0 < first < np.inf and 0 < norm < np.inf):
        statistics[INVERSE_NORM], statistics[WEAKEST], statistics[GAIN] = np.inf, 0.0, np.inf
        return 0
    outside = take_matrix(worker, like, lower.rows, 1)
    if len(outside):
        multiply(worker, lower, OVERWRITE, x, every_row(), outside, every_row())
    leak = _normalise(outside, False) ** 2  # in a definite matrix, about the energy of x at most
    weakest = np.sqrt(norm**-2.0 + (0.0 if definite and leak * norm < _DEFINITE_LEAK else leak))
    statistics[INVERSE_NORM], statistics[GAIN] = norm, first / (norm * weakest)
    statistics[WEAKEST] = min(statistics[WEAKEST], weakest)
    return 0


@kernel
def _normalise(x: Array, conjugate: bool) -> float:
    """Returns the norm that it had."""
    total = 0.0
    for i in range(len(x)):
        total += x[i, 0].real ** 2 + x[i, 0].imag ** 2
    scale = 1 / np.sqrt(total)
    for i in range(len(x)):
        x[i, 0] = scale * (np.conj(x[i, 0]) if conjugate else x[i, 0])
    return float(np.sqrt(total))
