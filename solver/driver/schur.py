"""The exact Schur complement of a sparse matrix, as an operator that is never formed."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from frontal_kernels.batches import on_matrices, on_vectors

from ..errors import SingularMatrixError
from ..factorization import Factorization
from ..inputs import checked_matrix, checked_vectors
from ..options import Options
from ..preprocess.values import Values
from ..runtime.pool import computing
from ..solution.inverse import Inverse
from .phases import analyse
from .recovery import Attempts, refined, solves_to_rounding


def schur_complement(A: Any, interface: Any, *, backend: Any = "auto") -> LinearOperator:
    """A_bb − A_bi A_ii⁻¹ A_ib, for the rows b in `interface` and the others i. A_ii is factored exactly.

    Args:
        A: A square SciPy sparse matrix or array.
        interface: Distinct indices, in the order of the result's rows; or a boolean mask.
        backend: As for `factorize`.

    Raises:
        SingularMatrixError: If A_ii is singular.
    """
    A = checked_matrix(A)
    rows = _checked_interface(interface, A.shape[0])
    interior = np.delete(np.arange(A.shape[0]), rows)
    outer, inner = A[rows], A[interior]
    try:
        inverse = _exact_inverse(inner[:, interior], backend)
    except np.linalg.LinAlgError as error:
        raise SingularMatrixError(
            "A is singular outside the interface, so the Schur complement does not exist; add rows to the interface. "
            f"Counting only the other rows: {error}"
        ) from error
    own, lower, upper = (aslinearoperator(block) for block in (outer[:, rows], outer[:, interior], inner[:, rows]))
    return _taking_batches(own - lower @ inverse @ upper)


def _taking_batches(S: LinearOperator) -> LinearOperator:
    """Its sparse factors take only columns."""
    matvec, rmatvec = (partial(on_vectors, product, S.shape[0]) for product in (S.matmat, S.rmatmat))
    matmat, rmatmat = (partial(on_matrices, product) for product in (S.matmat, S.rmatmat))
    return LinearOperator(S.shape, matvec, rmatvec, matmat, S.dtype, rmatmat)


def _exact_inverse(block: Any, backend: Any) -> LinearOperator:
    with computing((options := Options(tol=0, backend=backend)).threads):
        values = Values.of(checked_matrix(block))
        inverse = Attempts(analyse(values, None, options, keep=False), values).factorize()
        if block.shape[0] == 0 or solves_to_rounding(inverse, values.A):
            return Factorization(inverse)
    forward, adjoint = (partial(_solve, side) for side in (inverse, inverse.transpose(conjugate=True)))
    return LinearOperator(block.shape, forward, adjoint, forward, values.A.dtype, adjoint)


def _solve(inverse: Inverse, b: np.ndarray) -> np.ndarray:
    return refined(inverse, checked_vectors(b, inverse.factors.A.size, "b"))


def _checked_interface(interface: Any, n: int) -> np.ndarray:
    rows = np.asarray(interface)
    if rows.dtype == bool and rows.shape == (n,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise ValueError(f"interface must be a list of indices or a mask of length {n}, not {rows.shape} {rows.dtype}.")
    if len(outside := rows[(rows < 0) | (rows >= n)]):
        raise ValueError(f"interface holds {outside[0]}, but A has only the rows 0 to {n - 1}.")
    distinct, counts = np.unique(rows, return_counts=True)
    if len(distinct) < len(rows):
        raise ValueError(f"interface holds row {distinct[counts > 1][0]} more than once; list each row once.")
    return rows.astype(np.int64)
