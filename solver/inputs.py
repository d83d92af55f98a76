"""Checking the caller's arrays, and bringing them into the one form that the rest works on."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .options import checked_real

_MOST_NEAR_NULL = 64


def checked_matrix(A: Any) -> sp.csr_array:
    """CSR in double precision, with sorted indices and no duplicates. It may share the caller's arrays."""
    if not sp.issparse(A):
        raise TypeError(
            f"A must be a SciPy sparse matrix or array, not {type(A).__name__}; use scipy.sparse.csr_array(A)."
        )
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, but has shape {A.shape}; for least squares use scipy.sparse.linalg.lsqr.")
    # The type comes first, so that duplicates of a narrow one are not summed in it.
    dtype = _double(A.dtype, "A")
    own = A.astype(dtype).tocsr() if A.format == "coo" and A.dtype != dtype else A.tocsr(copy=A.format != "csr")
    index = np.int32 if max(own.nnz, own.shape[0]) < 2**31 else np.int64
    arrays = own.data.astype(dtype, copy=False), own.indices.astype(index, copy=False), own.indptr.astype(index)
    matrix = sp.csr_array(tuple(np.require(array, requirements=["C", "A"]) for array in arrays), shape=own.shape)
    matrix.check_format(full_check=True)
    if not matrix.has_canonical_format:
        matrix = matrix.copy() if A.format == "csr" else matrix
        matrix.sum_duplicates()
    with np.errstate(all="ignore"):
        suspect = not np.isfinite(matrix.data.sum())
    if suspect and not np.isfinite(matrix.data).all():
        k = np.flatnonzero(~np.isfinite(matrix.data))[0]
        row = matrix.indptr.searchsorted(k, side="right") - 1
        raise ValueError(f"A[{row}, {matrix.indices[k]}] is {matrix.data[k]}; every entry must be finite.")
    return matrix


def checked_coordinates(coords: Any, n: int) -> np.ndarray | None:
    """(n, d), a point for each unknown. It may be a view of the caller's array."""
    if coords is None:
        return None
    given = np.asarray(coords)
    if given.dtype.kind not in "fiub":
        raise TypeError(f"coords must be real numbers, not {given.dtype}; give each coordinate a column.")
    if n == 0:
        return None
    points = given[:, None] if given.ndim == 1 else given
    if points.ndim == 2 and len(points) != n and len(points) < points.shape[1]:
        points = points.T
    if points.ndim != 2 or points.size == 0 or n % len(points):
        raise ValueError(
            f"coords has shape {given.shape} but A has shape {(n, n)}. Give a point for each unknown, ({n}, d), "
            f"or for each node of k consecutive unknowns, ({n} / k, d)."
        )
    _refuse_non_finite(given, "coords")
    points = points.astype(float, copy=False)
    return points if len(points) == n else points.repeat(n // len(points), axis=0)


def checked_vectors(b: Any, n: int, name: str) -> np.ndarray:
    """(n,) or (n, k) in double precision. It may be the caller's array."""
    vectors = np.asarray(b.toarray() if sp.issparse(b) else b)
    vectors = vectors.astype(_double(vectors.dtype, name), copy=False)
    if vectors.ndim not in (1, 2) or len(vectors) != n:
        raise ValueError(f"{name} has shape {vectors.shape} but A has shape {(n, n)}; give ({n},) or ({n}, k).")
    _refuse_non_finite(vectors, name)
    return vectors


def checked_near_null(vectors: Any, A: sp.csr_array) -> np.ndarray | None:
    """Our own (n, k) copy. For a real A, complex vectors give their two parts."""
    if vectors is None or (columns := checked_vectors(vectors, A.shape[0], "near_null")).size == 0:
        return None
    columns = np.array(columns, order="C").reshape(len(columns), -1)
    if columns.shape[1] > _MOST_NEAR_NULL:
        raise ValueError(
            f"near_null has {columns.shape[1]} columns, but at most {_MOST_NEAR_NULL} are taken; give the smoothest."
        )
    return columns if A.dtype.kind == "c" else columns.view(float)


def _double(dtype: np.dtype, name: str) -> np.dtype:
    if dtype.kind not in "fciub":
        raise TypeError(f"{name} must hold real or complex numbers, not {dtype}.")
    return np.dtype(complex if dtype.kind == "c" else float)


def _refuse_non_finite(array: np.ndarray, name: str) -> None:
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name}[{', '.join(map(str, where))}] is {array[where]}; every entry must be finite.")


def checked_problem(n: int, b: Any, rtol: float | None, x0: Any, callback: Any) -> tuple[np.ndarray, np.ndarray | None]:
    b = checked_vectors(b, n, "b")
    if x0 is not None and (x0 := checked_vectors(x0, n, "x0")).size != b.size:
        raise ValueError(f"x0 has shape {x0.shape} but b has shape {b.shape}; they must agree.")
    if rtol is not None and not 0 < checked_real(rtol, "rtol") < np.inf:
        raise ValueError(f"rtol must be positive and finite, not {rtol!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the residual, not {callback!r}.")
    return b, x0
