"""One cycle of conjugate gradients or GMRES, on many columns in step.

SciPy's solvers take one column at a time, and a sweep costs far less a column for many. Each cycle returns a
correction for the residuals `r`, which it may overwrite. After every step `watch` is shown the updated residuals,
and answers with the mask of the columns that are to go on.
"""

from collections.abc import Callable

import numpy as np

from .vectors import combine, combine_and_dot, dots

Map = Callable[[np.ndarray], np.ndarray]
RESTART = 60


def conjugate_gradients(A: Map, M: Map, r: np.ndarray, watch: Map) -> np.ndarray:
    x, direction = np.zeros(r.shape, r.dtype), M(r)
    energy, going = dots([r], direction)[0].real, np.ones(r.shape[1], bool)
    while True:
        image = A(direction)
        length = _ratio(energy, dots([direction], image)[0].real) * going
        combine((1, length), (x, direction), x)
        combine((1, -length), (r, image), r)
        del image
        going = watch(r) & (length != 0)
        if not going.any():
            return x
        preconditioned, previous = M(r), energy
        energy = dots([r], preconditioned)[0].real
        combine((_ratio(energy, previous) * going, 1), (direction, preconditioned), direction)


def gmres(A: Map, M: Map, r: np.ndarray, watch: Map, scales: np.ndarray, flexible: bool) -> np.ndarray:
    """Preconditioned from the right, minimising the norm of `scales` times the residual.

    If `flexible`, M need not be linear: its results are kept, at twice the memory.
    """
    size, columns = np.sqrt(dots([r], r, scales)[0].real), r.shape[1]
    basis, going = [combine([_ratio(1, size)], [r])], np.ones(columns, bool)
    triangle = np.zeros((columns, RESTART, RESTART), r.dtype)
    rotated = np.zeros((RESTART + 1, columns), r.dtype)
    rotations: list[tuple[np.ndarray, np.ndarray]] = []
    rotated[0], steps = size, np.zeros(columns, int)
    directions: list[np.ndarray] = []
    for j in range(RESTART):
        w = M(basis[j])
        if flexible:
            directions.append(w)
        h, size = _orthonormalize(w := A(w), basis, scales)
        basis.append(w)
        for i, (cosine, sine) in enumerate(rotations):
            h[i], h[i + 1] = cosine.conj() * h[i] + sine * h[i + 1], cosine * h[i + 1] - sine * h[i]
        length = np.hypot(abs(h[j]), size)
        cosine, sine, h[j] = _ratio(h[j], length), _ratio(size, length), length
        rotations.append((cosine, sine))
        triangle[:, : j + 1, j], steps = h.T, steps + (going & (length > 0))
        rotated[j], rotated[j + 1] = cosine.conj() * rotated[j], -sine * rotated[j]
        combine((np.where(going, sine**2, 1), going * cosine * rotated[j + 1]), (r, w), r)
        going &= watch(r) & (size > 1e-15 * length)
        if not going.any():
            break
    weights = np.zeros((steps.max(initial=1), columns), r.dtype)
    for i in reversed(range(len(weights))):
        known = (triangle[:, i, : len(weights)].T * weights).sum(axis=0)
        weights[i] = np.where(i < steps, _ratio(rotated[i] - known, triangle[:, i, i]), 0)
    combine(weights, (directions or basis)[: len(weights)], r)
    basis.clear()
    return r if flexible else M(r)


def _orthonormalize(w: np.ndarray, basis: list[np.ndarray], scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place, by classical Gram-Schmidt twice, in three passes. Returns its shares in the basis and the norm left."""
    shares, vectors = dots(basis, w, scales), [*basis, w]
    again = combine_and_dot([*-shares, 1], vectors, w, vectors, scales)
    size = np.sqrt(np.maximum(again[-1].real - (abs(again[:-1]) ** 2).sum(axis=0), 0))
    combine(np.vstack([-again[:-1], np.ones_like(size)]) * _ratio(1, size), vectors, w)
    return shares + again[:-1], size


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """0 where a column has converged exactly or broken down."""
    ratio = top / np.where(bottom == 0, np.inf, bottom)
    return np.where(np.isfinite(ratio), ratio, 0)
