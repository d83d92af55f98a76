"""Checking the caller's arrays, and bringing them into the one form that the rest works on."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from .options import check_progress, check_rtol
from .preprocess.graph import Graph, for_kernels, lists_of, pieces_for
from .solution.request import Request

_MOST_NEAR_NULL = 64
_EXPONENT = 0x7FF << 52  # all of these bits are set in an infinity or a NaN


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
    if _is_in_order(matrix):
        matrix.has_canonical_format = True
        return matrix
    matrix.check_format(full_check=True)
    if not matrix.has_canonical_format:
        matrix = matrix.copy() if A.format == "csr" else matrix
        matrix.sum_duplicates()
    _refuse_non_finite_entries(matrix, "A")
    return matrix


def _is_in_order(A: sp.csr_array) -> bool:
    """Whether its indices are valid and ascend, and its entries are finite. If not, SciPy finds the fault."""
    sound = np.zeros(pieces_for(A.nnz), bool)
    with working() as worker:
        _check(worker, lists_of(A), for_kernels(A.data).view(np.int64), sound)
    return bool(sound.all())


@kernel
def _check(worker: int, lists: Graph, bits: np.ndarray, sound: np.ndarray) -> None:
    in_parallel(worker, bound(_check_piece, (lists, bits, sound)), len(sound))


@kernel
def _check_piece(worker: int, k: int, lists: Graph, bits: np.ndarray, sound: np.ndarray) -> None:
    indptr, indices, n, faults = lists.indptr, lists.indices, len(lists.indptr) - 1, 0
    first, last = piece(k, len(sound), n)
    for i in range(first, last):
        start, stop = np.int64(indptr[i]), np.int64(indptr[i + 1])
        if not 0 <= start <= stop <= len(indices):
            return
        row = indices[start:stop]
        for j in range(len(row) - 1):
            faults += row[j] >= row[j + 1]
        faults += bool(start < stop and (row[0] < 0 or row[-1] >= n))
    first, last = piece(k, len(sound), len(bits))
    words = bits[first:last]
    for j in range(len(words)):
        faults += words[j] & _EXPONENT == _EXPONENT
    sound[k] = faults == 0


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


def checked_gradient(G: Any, A: sp.csr_array) -> sp.csr_array | None:
    """Our own copy, in double precision. For a real A, complex columns give their two parts."""
    if G is None:
        return None
    if not (sp.issparse(G) or isinstance(G, np.ndarray)):
        raise TypeError(f"gradient must be a SciPy sparse matrix or array, not {type(G).__name__}.")
    if G.ndim != 2 or G.shape[0] != A.shape[0]:
        turned = G.ndim == 2 and G.shape[1] == A.shape[0]
        advice = "pass its transpose" if turned else "keep the rows that A kept, as in gradient[free]"
        raise ValueError(
            f"gradient has shape {G.shape} but A has shape {A.shape}. It needs a row for each unknown and a column "
            f"for each node; {advice}."
        )
    own = sp.csr_array(G, dtype=_double(G.dtype, "gradient"), copy=True)
    own.check_format(full_check=True)
    own.sum_duplicates()
    _refuse_non_finite_entries(own, "gradient")
    if own.dtype.kind == "c" and (A.dtype.kind != "c" or not own.data.imag.any()):
        own = sp.hstack([own.real, own.imag], format="csr")
    own.eliminate_zeros()
    return own


def _double(dtype: np.dtype, name: str) -> np.dtype:
    if dtype.kind not in "fciub":
        raise TypeError(f"{name} must hold real or complex numbers, not {dtype}.")
    return np.dtype(complex if dtype.kind == "c" else float)


def _refuse_non_finite(array: np.ndarray, name: str) -> None:
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name}[{', '.join(map(str, where))}] is {array[where]}; every entry must be finite.")


def _refuse_non_finite_entries(matrix: sp.csr_array | sp.csc_array, name: str) -> None:
    with np.errstate(all="ignore"):
        suspect = not np.isfinite(matrix.data.sum())
    if suspect and not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise ValueError(
            f"{name}[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}; every entry must be finite."
        )


def checked_request(
    n: int, b: Any, rtol: float | None, x0: Any, callback: Any, rows: Any, progress: bool | None
) -> Request:
    b = _checked_sparse_columns(b, n) if sp.issparse(b) and b.ndim == 2 else checked_vectors(b, n, "b")
    if x0 is not None and (x0 := checked_vectors(x0, n, "x0")).size != np.prod(b.shape):
        raise ValueError(f"x0 has shape {x0.shape} but b has shape {b.shape}; they must agree.")
    check_rtol(rtol)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the residual, not {callback!r}.")
    check_progress(progress)
    return Request(b, rtol, x0, callback, None if rows is None else _checked_rows(rows, n), progress)


def _checked_sparse_columns(b: Any, n: int) -> sp.csc_array:
    if b.shape[0] != n:
        raise ValueError(f"b has shape {b.shape} but A has shape {(n, n)}; give ({n},) or ({n}, k).")
    columns = sp.csc_array(b.astype(_double(b.dtype, "b")))
    columns.check_format(full_check=True)
    _refuse_non_finite_entries(columns, "b")
    return columns


def _checked_rows(rows: Any, n: int) -> np.ndarray:
    """As NumPy reads an index: numbers, a mask or a slice."""
    listed = np.arange(n)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if listed.dtype.kind == "b" and listed.shape == (n,):
        return np.flatnonzero(listed)
    if listed.ndim != 1 or (listed.size and listed.dtype.kind not in "iu"):
        raise TypeError(
            f"rows must be a list of integers, a slice or a mask of {n}, not {listed.dtype} of shape {listed.shape}."
        )
    if len(outside := listed[(listed >= n) | (listed.astype(np.int64) < -n)]):
        raise ValueError(f"rows holds {outside[0]}, but A has {n} rows; count them from 0.")
    return listed.astype(np.int64)
