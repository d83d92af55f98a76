"""A backend of the caller's own, whose results are checked before kernels that trust them read them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .triangles import Triangles


@dataclass(frozen=True)
class Custom:
    function: Callable[[sp.csc_array, str], Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __call__(self, block: sp.csc_array, kind: str) -> Any:
        # Sweeps run in double precision, and a solver made for a single-precision block may refuse their vectors.
        factors = self.function(block.astype(np.promote_types(block.dtype, float)), kind)
        if isinstance(factors, Triangles):
            return _checked_triangles(factors, block.shape[0], kind)
        if getattr(factors, "shape", None) != block.shape or not hasattr(factors, "matvec"):
            raise TypeError(
                f"A backend must return Triangles or a LinearOperator of shape {block.shape}, not {factors!r}."
            )
        if kind == "general":
            _require_adjoint(aslinearoperator(factors))
        return factors


def _require_adjoint(operator: LinearOperator) -> None:
    try:
        operator.rmatmat(np.zeros((operator.shape[0], 1)))
    except (TypeError, NotImplementedError) as error:
        raise TypeError("An unsymmetric A needs the adjoint of the backend's operator; give it rmatmat.") from error


def _checked_triangles(factors: Triangles, size: int, kind: str) -> Triangles:
    if factors.upper is None and kind == "general":
        raise ValueError("The backend returned no Triangles.upper, which an unsymmetric A needs; return L and U.")
    if factors.pivots is not None and (factors.upper is not None or np.shape(factors.pivots) != (size,)):
        raise ValueError(f"Triangles.pivots must have shape ({size},), and goes only with a lone lower triangle.")
    for name in ("row_order", "column_order"):
        order = getattr(factors, name)
        if order is not None and not np.array_equal(np.sort(order), np.arange(size)):
            raise ValueError(f"Triangles.{name} must hold each of 0 to {size - 1} once.")
    lower = _checked_triangle(factors.lower, "lower", size)
    upper = None if factors.upper is None else _checked_triangle(factors.upper, "upper", size)
    return Triangles(lower, upper, factors.pivots, factors.row_order, factors.column_order)


def _checked_triangle(given: Any, name: str, size: int) -> sp.csc_array:
    triangle = sp.csc_array(given, copy=True)
    if triangle.shape != (size, size):
        raise ValueError(f"Triangles.{name} has shape {triangle.shape}, but the block has shape {(size, size)}.")
    triangle.sum_duplicates()
    triangle.eliminate_zeros()
    if (sp.triu(triangle, 1) if name == "lower" else sp.tril(triangle, -1)).nnz:
        raise ValueError(
            f"Triangles.{name} is not {name} triangular; transpose it, or give its permutation as row_order."
        )
    diagonal = triangle.diagonal()
    if not diagonal.any() and (name == "lower" or triangle.nnz):
        raise ValueError(f"Triangles.{name} has no diagonal; store it, even where it is all ones.")
    if not diagonal.all():
        raise np.linalg.LinAlgError("A subdomain is singular.")
    return triangle
