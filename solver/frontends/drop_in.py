"""`spsolve`, `splu` and `factorized`, with SciPy's arguments, results and warnings.

Callers filter and catch by the text of SciPy's messages, so ours hold the same key words.
"""

import threading
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from ..driver.loops import Solver, origin_of
from ..errors import SingularMatrixError, warn
from ..inputs import checked_matrix, checked_request
from ..options import Options, check_rtol
from ..report import Report
from ..runtime.pool import computing
from .direct import not_a_number, on_finite_columns, solved_closely

Array = np.ndarray
_COLUMNS = 256  # of a sparse solution, that are dense at a time
_NOT_OFFERED = "L", "U", "perm_r", "perm_c", "nnz"


def spsolve(
    A: Any,
    b: Any,
    permc_spec: Any = None,
    use_umfpack: bool = True,
    *,
    coords: Any = None,
    rtol: float | None = None,
    **settings: Any,
) -> Any:
    """Solve A x = b, in place of SciPy's `spsolve`.

    Args:
        permc_spec: It has no effect, nor has `use_umfpack`.
        rtol: As for `M.solve`. `None` aims at 1e-12, and warns only as `M.solve` does by default.
        coords: As for `factorize`, whose other options are taken too.

    Returns:
        `x` in the common type of `A` and `b`. It is a vector if `b` has one column, and else sparse if `b` is.

    Warns:
        scipy.sparse.linalg.MatrixRankWarning: If A is not finite, or is singular and `b` is outside its range. `x` is
            then NaN. For a sparse `x` this is a `RuntimeError`, as in SciPy.
        scipy.sparse.SparseEfficiencyWarning: Where SciPy does.

    Raises:
        ConvergenceError: Where even exact factors give no accurate `x`, which SciPy would return unchecked.
    """
    _check_ordering(permc_spec)
    A = _in_format(A, ("csc", "csr"), "spsolve requires A be CSC or CSR matrix format, so it was converted.")
    b = b if sp.issparse(b) else np.asarray(b)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"The matrix must be square, but has shape {A.shape}; for least squares use SciPy's lsqr.")
    if b.ndim not in (1, 2) or b.shape[0] != A.shape[0]:
        raise ValueError(f"A matrix - rhs dimension mismatch: A is {A.shape}, b is {b.shape}; give b as many rows.")
    if b.shape[1:] in ((), (1,)):
        b = (b.toarray() if sp.issparse(b) else b).ravel()
    dtype, columns = np.promote_types(_floating(A.dtype), b.dtype), max((*b.shape, 1)[1], 1)
    if sp.issparse(b):
        b = _in_format(b, ("csc",), "spsolve is more efficient when sparse b is CSC, so it was converted.")
        by_columns = _in_format(A, ("csc",), "splu converted its input to CSC format.")
        return type(A)(_sparse_solution(LU(by_columns, dtype, coords, rtol, settings, columns), b), dtype=dtype)
    try:
        return LU(A, dtype, coords, rtol, settings, columns).solve(b)
    except _Singular as error:
        warn(MatrixRankWarning(f"Matrix is exactly singular. {error.cause}"))
        return not_a_number(b.shape, dtype)


def splu(
    A: Any,
    permc_spec: Any = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
    *,
    coords: Any = None,
    rtol: float | None = None,
    **settings: Any,
) -> "LU":
    """Factor A for repeated solves, in place of SciPy's `splu`.

    Args:
        permc_spec: It has no effect, nor have the four that follow, which tune SuperLU.
        rtol: As for `spsolve`.
        coords: As for `factorize`, whose other options are taken too.

    Raises:
        RuntimeError: If A is not finite, or is singular by its pattern. Any other singular A is found out by `solve`.

    Warns:
        scipy.sparse.SparseEfficiencyWarning: Where SciPy does.
    """
    _check_ordering(permc_spec)
    A = _in_format(A, ("csc",), "splu converted its input to CSC format.")
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"splu can only factor square matrices, not {A.shape}; for least squares use SciPy's lsqr.")
    return LU(A, _floating(A.dtype), coords, rtol, settings, 1)


def factorized(A: Any, *, coords: Any = None, rtol: float | None = None, **settings: Any) -> Callable[..., Array]:
    """`splu(A).solve`, in place of SciPy's `factorized`."""
    return splu(A, coords=coords, rtol=rtol, **settings).solve


class LU:
    """Made by `splu`. It has `shape`, `solve` and `report`, but no `L`, `U`, `perm_r`, `perm_c` or `nnz`."""

    def __init__(
        self, A: Any, dtype: np.dtype, coords: Any, rtol: float | None, settings: dict[str, Any], solves: int
    ) -> None:
        self.shape, self._dtype, self._rtol, self._options = A.shape, dtype, rtol, Options.of(settings)
        self._solving = threading.Lock()  # a stall replaces the factors
        check_rtol(rtol)
        if dtype.char not in "fdFD":
            raise TypeError(f"Systems of type {dtype} are not solved; convert A and b to float64 or complex128.")
        if not np.isfinite(A.data).all():
            raise _Singular("A holds NaN or infinity; every entry must be finite.")
        try:
            with computing(self._options.threads):
                origin = origin_of(A := checked_matrix(A), coords, self._options)
                self._solver = Solver.of(A, origin, solves, keep=False, recovers=True)
        except SingularMatrixError as error:
            raise _Singular(str(error)) from error

    @property
    def report(self) -> Report:
        """What was done, by level of the tree."""
        return self._solver.inverse.factors.report

    def solve(self, rhs: Any, trans: str = "N") -> Array:
        """Solve with A, Aᵀ or Aᴴ, as `trans` is "N", "T" or "H". A column that is not finite gives NaN.

        Raises:
            RuntimeError: If A is singular and `rhs` is outside its range.
            TypeError: If `rhs` has a wider type than A.
        """
        if trans not in ("N", "T", "H", "n", "t", "h"):
            raise ValueError(f"trans must be N, T, or H, not {trans!r}.")
        b, side = self._checked(rhs), trans.upper()
        try:
            with self._solving, computing(self._options.threads):
                return on_finite_columns(lambda b: self._solved(b, side != "N", side == "H"), b, self._dtype)
        except SingularMatrixError as error:
            raise _Singular(str(error)) from error

    def __getattr__(self, name: str) -> Any:
        if name in _NOT_OFFERED:
            raise AttributeError(
                f"{name} is not offered, since the factors are no sparse triangles. Use SciPy's splu for it, or "
                "frontal_solver.factorize(A).slogdet() for a determinant."
            )
        raise AttributeError(f"'LU' object has no attribute {name!r}")

    def _checked(self, rhs: Any) -> Array:
        b, n = rhs.toarray() if sp.issparse(rhs) else np.asarray(rhs), self.shape[0]
        if not np.can_cast(b.dtype, self._dtype, "safe" if isinstance(rhs, np.ndarray) else "same_kind"):
            raise TypeError(f"Cannot cast array data from {b.dtype} to {self._dtype}; factor A in the wider type.")
        if b.ndim > 2:
            raise ValueError(f"rhs is an object too deep for desired array, {b.shape}; reshape it to ({n}, k).")
        if b.shape[:1] != (n,):
            raise ValueError(f"b is of incompatible size, {b.shape}; give ({n},) or ({n}, k).")
        return b

    def _solved(self, b: Array, transposed: bool, conjugated: bool) -> Array:
        request = checked_request(len(b), b, self._rtol, None, None, None, self._options.progress)
        solve = Solver.solve if self._dtype.char in "fF" else solved_closely  # single precision shows no more digits
        return solve(self._solver, request, transposed, conjugated).delivered()


class _Singular(RuntimeError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"Factor is exactly singular. {self.cause}"


def _check_ordering(permc_spec: Any) -> None:
    """`solve` and `factorize` take the points in its place."""
    if not (permc_spec is None or isinstance(permc_spec, str | bytes | Integral)):
        raise TypeError(f"permc_spec must be a name, not {type(permc_spec).__name__}; pass points as coords=.")


def _in_format(A: Any, formats: tuple[str, ...], notice: str) -> Any:
    if sp.issparse(A) and A.format in formats:
        return A
    converted = sp.csc_array(A)
    warn(sp.SparseEfficiencyWarning(notice))
    return converted


def _floating(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float32)


def _sparse_solution(lu: LU, b: Any) -> Any:
    starts = range(0, max(b.shape[1], 1), _COLUMNS)
    return sp.hstack([sp.csc_array(lu.solve(b[:, start : start + _COLUMNS])) for start in starts], format="csc")
