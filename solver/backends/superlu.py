"""SciPy's SuperLU, which is always there and takes every type."""

import numpy as np
import scipy
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .triangles import Triangles

# How small a diagonal pivot may be beside its column. Leaving the diagonal costs fill, and half of a symmetric saving.
_PIVOT_THRESHOLD = {"definite": 1e-4, "hermitian": 1e-3, "symmetric": 1e-3, "general": 1e-2}


def obstacle() -> str | None:
    return None


def version() -> str:
    return f"SciPy {scipy.__version__}"


def factor(block: sp.csc_array, kind: str) -> Triangles:
    options = {"SymmetricMode": True, "Equil": False}
    try:
        lu = splu(block, permc_spec="NATURAL", diag_pivot_thresh=_PIVOT_THRESHOLD[kind], options=options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError("A subdomain is singular.") from error
    rows, columns = np.argsort(lu.perm_r), np.argsort(lu.perm_c)
    if kind != "general" and np.array_equal(rows, columns):
        return Triangles(lu.L, pivots=lu.U.diagonal(), row_order=rows, column_order=columns)
    return Triangles(lu.L, lu.U, row_order=rows, column_order=columns)
