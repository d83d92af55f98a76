"""The exact Schur complement of a sparse matrix, as an operator that is never formed."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from frontal_kernels.batches import on_matrices, on_vectors

from .driver import Driver, examined
from .errors import SingularMatrixError
from .factorization import Factorization
from .inputs import checked_matrix, checked_vectors
from .options import Options
from .solution.inverse import Inverse
from .solution.request import Request
from .solution.verdict import verdict_on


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
    """The factorization itself where that is accurate to rounding. Perturbed or growing pivots call for iteration."""
    options, values = Options(tol=0, backend=backend), examined(checked_matrix(block))
    inverse = Driver.of(values, None, options).factorize(values)
    M = Factorization(inverse)
    if block.shape[0] == 0:
        return M
    b = np.random.default_rng(0).standard_normal(block.shape[0]) * abs(block).max(axis=1).toarray().ravel()
    x = M @ b
    M.solve(b, rtol=1e-4, x0=x)  # raises if the block is singular
    if np.linalg.norm(b - block @ x) <= 1e-14 * np.linalg.norm(abs(block) @ abs(x)):
        return M

    def refined(side: Inverse) -> Any:
        def solve(vectors: np.ndarray) -> np.ndarray:
            outcome = side.iterate(Request(checked_vectors(vectors, len(b), "b"), 1e-15), 60)
            if not (outcome.converged | outcome.at_rounding).all():
                verdict_on(outcome, side, 1e-15).delivered()
            return outcome.x

        return solve

    forward, adjoint = refined(inverse), refined(inverse.transpose(conjugate=True))
    return LinearOperator(M.shape, forward, adjoint, forward, M.dtype, adjoint)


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
