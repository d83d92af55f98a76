"""Looking for the direction in which A is weakest, which an approximate factorization may not show."""

from dataclasses import replace

import numpy as np

from .iteration import iterate
from .system import System
from .vectors import EPS, magnitudes

_NULL = 4 * EPS  # of |A| |z|: what rounding leaves of the image of a null vector z
_SEEN = 0.02  # about as likely is it that a random vector has less weight in a given direction


def least_singular_value(system: System) -> float:
    """A bound on it, from what is left of a vector after solving for its own image. 0 if A is singular to rounding."""
    A, system = system.A, replace(system, definite=False)  # rounding takes an image out of the range
    rows, columns = system.row_scales[:, None], system.column_scales[:, None]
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
        z, least = z - iterate(system, image, None, 1e-6, None, 60, thorough=False).x, left
    return least


def unseen_modes(system: System) -> tuple[float, float]:
    """About how many directions the iteration cannot find, since both A and M·A are tiny on them; and how tiny A is.

    A random vector has a weight of about one in each, and that is what is left of it after solving for its image twice.
    Further rounds may find most of a cluster, but a solve that must find them all would not.
    """
    A, rows, columns = system.A, system.row_scales[:, None], system.column_scales[:, None]
    z, left = np.random.default_rng(0).standard_normal((A.size, 1)).astype(A.dtype) * columns, np.inf
    image, system, count = A.times(z), replace(system, definite=False), 0.0
    for turn in range(4):
        z = z - iterate(system, image, None, 1e-5, None, 40, thorough=False).x
        image, size, before = A.times(z), float(np.linalg.norm(z / columns)), left
        left, count = float(np.linalg.norm(rows * image)), max(size**2, count * (turn > 1))
        if size <= _SEEN or left <= _NULL * np.linalg.norm(rows * A.magnitudes_times(magnitudes(z))):
            return 0.0, 1.0
        if not left < before / 1000:
            break
    return (count, left / size) if np.isfinite(left) else (np.inf, 0.0)
