"""What callers of a direct solver count on: a residual near rounding, and NaN back for NaN."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..driver.loops import Solver
from ..solution.request import Request
from ..solution.verdict import Verdict

_AIM = 1e-12


def solved_closely(solver: Solver, request: Request, transposed: bool, conjugated: bool) -> Verdict:
    """Unless the request has an `rtol`. Missing our own aim is no fault, so the default rule then has the last word."""
    if request.rtol is None:
        verdict = solver.solve(replace(request, rtol=_AIM), transposed, conjugated)
        if verdict.error is None and not verdict.cautions:
            return verdict
        request = replace(request, x0=verdict.first_guess(request))
    return solver.solve(request, transposed, conjugated)


def not_a_number(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.full(shape, complex(np.nan, np.nan) if dtype.kind == "c" else np.nan, dtype)


def on_finite_columns(solve: Callable[[np.ndarray], np.ndarray], b: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The solution in this type, for a vector or columns. Those that are not finite give NaN."""
    if (finite := np.isfinite(b).all(axis=0)).all():
        return solve(b).astype(dtype, copy=False)
    x = not_a_number(b.shape, dtype)
    if finite.any():
        x[:, finite] = solve(b[:, finite])
    return x
