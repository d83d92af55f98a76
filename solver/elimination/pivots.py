"""Inverting one diagonal tile of a separator."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..strategy.record import Strategy

_ROTATED_BELOW = 1e-6  # from here down, the rounding of an explicit inverse nears the tile's least singular value


@dataclass(frozen=True)
class Pivot:
    """A tile's inverse is `right @ inverse @ left`, where it is too ill-conditioned to be multiplied out.

    Rounding would spread the large entries over all directions. The unitary factors keep them to their own.
    """

    inverse: np.ndarray  # with exactly the symmetry of the matrix
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    perturbed: bool = False
    negative: np.ndarray | None = None  # columns N such that inverse + N Nᴴ has its negative eigenvalues flipped

    def transposed(self) -> "Pivot":
        if self.left is None or self.right is None:
            return Pivot(self.inverse.T)
        return Pivot(self.inverse.T, self.right.T, self.left.T)


def invert_tile(tile: np.ndarray, strategy: Strategy) -> Pivot:
    if not np.isfinite(tile).all():
        raise FloatingPointError
    tile, definite = _symmetrised(tile, strategy), strategy.kind == "definite"
    inverse = _by_cholesky(tile) if definite else _by_lu(tile)
    least = max(strategy.singular_below(definite), _ROTATED_BELOW)
    if inverse is not None and abs(inverse).sum(axis=0).max() * least < 1:
        return Pivot(_symmetrised(inverse, strategy))
    return _by_eigenvalues(tile, strategy) if strategy.hermitian else _by_singular_values(tile, strategy)


def _symmetrised(tile: np.ndarray, strategy: Strategy) -> np.ndarray:
    if strategy.symmetry is not None:
        tile = (tile + (tile.conj() if strategy.hermitian else tile).T) / 2
    return np.ascontiguousarray(tile, strategy.dtype)


def _by_cholesky(tile: np.ndarray) -> np.ndarray | None:
    factor, invert = get_lapack_funcs(("potrf", "trtri"), (tile,))
    lower, failed = factor(tile, lower=True)
    if failed:
        return None
    root = invert(lower, lower=True, overwrite_c=True)[0]
    return np.asarray(root.conj().T @ root)


def _by_lu(tile: np.ndarray) -> np.ndarray | None:
    factor, invert = get_lapack_funcs(("getrf", "getri"), (tile,))
    lu, rows, failed = factor(tile)
    return None if failed else invert(lu, rows, lwork=64 * len(tile), overwrite_lu=True)[0]


def _raised(sizes: np.ndarray, strategy: Strategy) -> tuple[np.ndarray, np.ndarray]:
    definite = strategy.kind == "definite"
    least = strategy.singular_below(definite)
    return np.where(sizes < least, least if definite else strategy.perturbation, sizes), sizes < least


def _by_eigenvalues(tile: np.ndarray, strategy: Strategy) -> Pivot:
    values, vectors = np.linalg.eigh(tile.astype(np.promote_types(tile.dtype, float)))
    sizes, tiny = _raised(abs(values), strategy)
    negative = (values < 0) & ~tiny
    mending = np.diag(np.sqrt(2 / sizes))[:, negative] if strategy.kind == "definite" and negative.any() else None
    inverse = np.diag(1 / np.where(negative, -sizes, sizes))
    return _stored(Pivot(inverse, vectors.conj().T, vectors, bool(tiny.any()), mending), strategy)


def _by_singular_values(tile: np.ndarray, strategy: Strategy) -> Pivot:
    left, values, right = np.linalg.svd(tile.astype(np.promote_types(tile.dtype, float)))
    sizes, tiny = _raised(values, strategy)
    if strategy.symmetry is None:
        return _stored(Pivot(np.diag(1 / sizes), left.conj().T, right.conj().T, bool(tiny.any())), strategy)
    right[tiny] = left[:, tiny].T  # pair the null vectors, and rotate both sides alike, to stay symmetric
    inverse = left.conj().T @ right.T / sizes[:, None]
    return _stored(Pivot(inverse, right.conj(), right.conj().T, bool(tiny.any())), strategy)


def _stored(pivot: Pivot, strategy: Strategy) -> Pivot:
    """A rotated pivot in the stored precision, multiplied out if that is safe."""
    assert pivot.left is not None and pivot.right is not None
    if abs(pivot.inverse).max() * _ROTATED_BELOW < 1:
        negative = None if pivot.negative is None else pivot.right @ pivot.negative
        inverse = _symmetrised(pivot.right @ pivot.inverse @ pivot.left, strategy)
        return Pivot(inverse, None, None, pivot.perturbed, negative)
    left, right = (np.ascontiguousarray(factor, strategy.dtype) for factor in (pivot.left, pivot.right))
    return replace(pivot, inverse=_symmetrised(pivot.inverse, strategy), left=left, right=right)
