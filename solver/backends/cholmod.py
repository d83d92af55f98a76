"""CHOLMOD, through scikit-sparse 0.4."""

from functools import cache
from importlib import import_module

import numpy as np
import scipy.sparse as sp

from ..execution.blas import without_openmp
from .triangles import Triangles

_INSTALL = (
    "install SuiteSparse's headers (on Debian: apt-get install libsuitesparse-dev libopenblas-dev) "
    "and then: pip install 'scikit-sparse>=0.4.16,<0.5'"
)


@cache
def obstacle() -> str | None:
    try:
        module = import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return f"not installed; {_INSTALL}"
    return (
        f"not usable, because scikit-sparse {version()} has another interface; {_INSTALL}"
        if hasattr(module, "cho_factor")
        else None
    )


def version() -> str:
    return str(import_module("sksparse").__version__)


def refusal(reason: str) -> ValueError:
    return ValueError(f"backend='cholmod' needs a positive definite matrix, but {reason}; use backend='auto'.")


def factor(block: sp.csc_array, kind: str) -> Triangles:
    from sksparse.cholmod import CholmodNotPositiveDefiniteError, cholesky

    lower = sp.csc_matrix(block, dtype=np.promote_types(block.dtype, float))
    if lower.dtype.kind == "c":
        lower = (lower + lower.conj().T).tocsc() / 2  # CHOLMOD insists on a diagonal that is exactly real
    try:
        with without_openmp():
            cholesky_factor = cholesky(lower, mode="supernodal", ordering_method="natural", use_long=False)
    except CholmodNotPositiveDefiniteError as error:
        raise np.linalg.LinAlgError("A subdomain is not positive definite.") from error
    order = cholesky_factor.P()
    return Triangles(cholesky_factor.L(), row_order=order, column_order=order)
