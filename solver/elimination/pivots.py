"""Inverting one diagonal tile of a separator."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from .settings import Settings


@dataclass(frozen=True)
class Pivot:
    inverse: np.ndarray  # with exactly the symmetry of the matrix
    perturbed: bool = False
    negative: np.ndarray | None = None  # columns N such that inverse + N Nᴴ has its negative eigenvalues flipped


def invert_tile(tile: np.ndarray, settings: Settings) -> Pivot:
    if not np.isfinite(tile).all():
        raise FloatingPointError
    tile, definite = _symmetrised(tile, settings), settings.kind == "definite"
    inverse = _by_cholesky(tile) if definite else _by_lu(tile)
    if inverse is not None and abs(inverse).sum(axis=0).max() * settings.singular_below(definite) < 1:
        return Pivot(_symmetrised(inverse, settings))
    return _by_eigenvalues(tile, settings) if settings.hermitian else _by_singular_values(tile, settings)


def _symmetrised(tile: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.symmetry is not None:
        tile = (tile + (tile.conj() if settings.hermitian else tile).T) / 2
    return np.ascontiguousarray(tile, settings.dtype)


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


def _raised(sizes: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    definite = settings.kind == "definite"
    least = settings.singular_below(definite)
    return np.where(sizes < least, least if definite else settings.perturbation, sizes), sizes < least


def _by_eigenvalues(tile: np.ndarray, settings: Settings) -> Pivot:
    values, vectors = np.linalg.eigh(tile.astype(np.promote_types(tile.dtype, float)))
    sizes, tiny = _raised(abs(values), settings)
    negative = (values < 0) & ~tiny
    inverse = _symmetrised(vectors / np.where(negative, -sizes, sizes) @ vectors.conj().T, settings)
    mendable = settings.kind == "definite" and negative.any()
    return Pivot(inverse, bool(tiny.any()), vectors[:, negative] * np.sqrt(2 / sizes[negative]) if mendable else None)


def _by_singular_values(tile: np.ndarray, settings: Settings) -> Pivot:
    left, values, right = np.linalg.svd(tile.astype(np.promote_types(tile.dtype, float)))
    sizes, tiny = _raised(values, settings)
    if settings.symmetry is not None and tiny.any():  # pair the null vectors so that the result stays symmetric
        right[tiny] = left[:, tiny].T
    return Pivot(_symmetrised((left / sizes @ right).conj().T, settings), bool(tiny.any()))
