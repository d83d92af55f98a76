"""Looking for the direction in which A is weakest, which an approximate factorization may not show."""

from dataclasses import replace

import numpy as np

from .columns import magnitudes
from .refinement import refine
from .stopping import EPS
from .system import System

_NULL = 4 * EPS  # of |A| |z|: what rounding leaves of the image of a null vector z


def least_singular_value(system: System) -> float:
    """A bound on it, from what is left of a vector after solving for its own image. 0 if A is singular to rounding."""
    A, system = system.A, replace(system, definite=False)  # rounding takes an image out of the range
    rows, columns = abs(system.row_scales)[:, None], system.column_scales[:, None]
    z = system.precondition(np.random.default_rng(0).standard_normal((A.size, 1)).astype(A.dtype) / rows)
    least = np.inf
    for _ in range(6):
        size = np.linalg.norm(z / columns)
        if not 0 < size < np.inf:
            break
        z = z / size
        image = A.times(z)
        left = float(np.linalg.norm(rows * image))
        if left <= _NULL * np.linalg.norm(rows * A.magnitudes_times(magnitudes(z))):
            return 0.0
        if not left < least / 2:
            break
        z, least = z - refine(system, image, None, 1e-6, None, 60, thorough=False).x, left
    return least
