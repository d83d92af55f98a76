"""One cycle of conjugate gradients or GMRES, on many columns in step.

SciPy's solvers take one column at a time, and a sweep costs far less a column for many. Each cycle returns a
correction for the residuals `r`, which it may overwrite. After every step `watch` is shown the updated residuals,
and answers with the mask of the columns that are to go on.
"""

from collections.abc import Callable

import numpy as np

from .columns import combine, dots

Map = Callable[[np.ndarray], np.ndarray]
_RESTART = 60


def conjugate_gradients(A: Map, M: Map, r: np.ndarray, watch: Map) -> np.ndarray:
    x, direction = np.zeros_like(r), M(r)
    energy, going = dots(r, direction).real, np.ones(r.shape[1], bool)
    while True:
        image = A(direction)
        length = _ratio(energy, dots(direction, image).real) * going
        combine(1, x, length, direction)
        combine(1, r, -length, image)
        going = watch(r) & (length != 0)
        if not going.any():
            return x
        preconditioned, previous = M(r), energy
        energy = dots(r, preconditioned).real
        combine(_ratio(energy, previous) * going, direction, 1, preconditioned)


def gmres(A: Map, M: Map, r: np.ndarray, watch: Map, scales: np.ndarray, flexible: bool) -> np.ndarray:
    """Preconditioned from the right, minimising the norm of `scales` times the residual.

    If `flexible`, M need not be linear: its results are kept, at twice the memory.
    """
    scales, unscaled, columns = scales[:, None], 1 / scales[:, None], r.shape[1]
    r *= scales
    size = np.sqrt(dots(r, r).real)
    basis, going = [r * _ratio(1, size)], np.ones(columns, bool)
    triangle = np.zeros((columns, _RESTART, _RESTART), r.dtype)
    rotated = np.zeros((_RESTART + 1, columns), r.dtype)
    rotations: list[tuple[np.ndarray, np.ndarray]] = []
    rotated[0], steps = size, np.zeros(columns, int)
    directions: list[np.ndarray] = []
    for j in range(_RESTART):
        w = M(basis[j] * unscaled)
        if flexible:
            directions.append(w)
        w = A(w)
        w *= scales
        h = np.array([_remove(vector, w) for vector in basis])
        size = np.sqrt(dots(w, w).real)
        w *= _ratio(1, size)
        basis.append(w)
        for i, (cosine, sine) in enumerate(rotations):
            h[i], h[i + 1] = cosine.conj() * h[i] + sine * h[i + 1], cosine * h[i + 1] - sine * h[i]
        length = np.hypot(abs(h[j]), size)
        cosine, sine, h[j] = _ratio(h[j], length), _ratio(size, length), length
        rotations.append((cosine, sine))
        triangle[:, : j + 1, j], steps = h.T, steps + (going & (length > 0))
        rotated[j], rotated[j + 1] = cosine.conj() * rotated[j], -sine * rotated[j]
        combine(np.where(going, sine**2, 1), r, going * cosine * rotated[j + 1], w)
        going &= watch(r * unscaled) & (size > 1e-15 * length)
        if not going.any():
            break
    weights = np.zeros((steps.max(initial=0), columns), r.dtype)
    for i in reversed(range(len(weights))):
        known = (triangle[:, i, : len(weights)].T * weights).sum(axis=0)
        weights[i] = np.where(i < steps, _ratio(rotated[i] - known, triangle[:, i, i]), 0)
    r.fill(0)
    for weight, vector in zip(weights, directions or basis):
        combine(1, r, weight, vector)
    basis.clear()
    return r if flexible else M(r * unscaled)


def _remove(unit: np.ndarray, w: np.ndarray) -> np.ndarray:
    share = dots(unit, w)
    combine(1, w, -share, unit)
    return share


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """0 where a column has converged exactly or broken down."""
    ratio = top / np.where(bottom == 0, np.inf, bottom)
    return np.where(np.isfinite(ratio), ratio, 0)
