"""CHOLMOD, through scikit-sparse 0.4 or 0.5."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..runtime.blas import without_openmp
from ..runtime.locks import fork_safe_lock
from .triangles import Triangles

_INSTALL = (
    "install SuiteSparse's headers (on Debian: apt-get install libsuitesparse-dev libopenblas-dev) "
    "and then: pip install 'scikit-sparse>=0.4.16,<0.5'; or: conda install -c conda-forge scikit-sparse"
)
_TOO_LARGE = "CholmodOutOfMemoryError", "CholmodTooLargeError", "CholmodOverflowError"  # 0.5 renamed the second
_importing = fork_safe_lock()  # a child would wait for ever on a module that another thread was importing


@cache
def obstacle() -> str | None:
    try:
        with _importing:
            module = import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return f"not installed; {_INSTALL}"
    if not all(hasattr(module, name) for name in ("cholesky", "CholmodNotPositiveDefiniteError")):
        return f"not usable, because scikit-sparse {version()} has another interface; {_INSTALL}"
    return None


def version() -> str:
    return str(import_module("sksparse").__version__)


def refusal(reason: str) -> ValueError:
    return ValueError(f"backend='cholmod' needs a positive definite matrix, but {reason}; use backend='auto'.")


def factor(block: sp.csc_array, kind: str) -> Triangles:
    module = import_module("sksparse.cholmod")
    matrix = sp.csc_array(block, dtype=np.promote_types(block.dtype, float))
    if matrix.dtype.kind == "c":
        matrix = (matrix + matrix.conj().T).tocsc() / 2  # CHOLMOD insists on a diagonal that is exactly real
    too_large = tuple(getattr(module, name) for name in _TOO_LARGE if hasattr(module, name))
    try:
        with without_openmp():
            lower, order = (_through_0_5 if hasattr(module, "cho_factor") else _through_0_4)(module, matrix)
    except module.CholmodNotPositiveDefiniteError as error:
        raise np.linalg.LinAlgError("A subdomain is not positive definite.") from error
    except too_large as error:
        raise MemoryError(
            "CHOLMOD ran out of memory, or overflowed its integers, on a subdomain; use a smaller subdomain_size."
        ) from error
    return Triangles(lower, row_order=order, column_order=order)


def _through_0_4(module: Any, matrix: sp.csc_array) -> tuple[Any, np.ndarray]:
    factors = module.cholesky(sp.csc_matrix(matrix), mode="supernodal", ordering_method="natural", use_long=False)
    return factors.L(), factors.P()


def _through_0_5(module: Any, matrix: sp.csc_array) -> tuple[Any, np.ndarray]:
    return module.cholesky(matrix, lower=True, order="postordered", supernodal_mode="supernodal")
