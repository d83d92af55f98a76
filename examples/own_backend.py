"""Two subdomain backends of one's own, on LAPACK's dense LU: one gives up its factors, the other only solves."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import frontal_solver as fs


def with_factors(block: sp.csc_array, kind: str) -> fs.Triangles:
    rows, lower, upper = scipy.linalg.lu(block.toarray(), p_indices=True)  # block = lower[rows] @ upper
    if not upper.diagonal().all():
        raise np.linalg.LinAlgError("The block is singular.")
    return fs.Triangles(sp.csc_array(lower), sp.csr_array(upper), row_order=np.argsort(rows))


def with_solves(block: sp.csc_array, kind: str) -> LinearOperator:
    inverse = np.linalg.inv(block.toarray())  # raises LinAlgError if the block is singular
    return LinearOperator(block.shape, inverse.dot, matmat=inverse.dot, rmatmat=inverse.conj().T.dot, dtype=block.dtype)


def residual(backend: Any, n: int = 16) -> tuple[str, float]:
    """The backend's name in the report, and the residual after one product with M, for convection and diffusion."""
    line = sp.diags_array([-1.3, 2.0, -0.7], offsets=[-1, 0, 1], shape=(n, n))
    A, b = sp.kronsum(sp.kronsum(line, line), line), np.ones(n**3)
    M = fs.factorize(A, backend=backend, subdomain_size=300, tol=0)
    return M.report.backend, float(np.linalg.norm(b - A @ (M @ b)) / np.linalg.norm(b))


if __name__ == "__main__":
    for backend in (with_factors, with_solves):
        print("{}: residual {:.1e}".format(*residual(backend)))
