"""What a solve raises or warns of, in place of a wrong answer in silence."""

import inspect
import warnings
from typing import Any

import numpy as np


class SingularMatrixError(np.linalg.LinAlgError):
    """The matrix is singular, and the system has no solution or no factorization."""


class ConvergenceError(np.linalg.LinAlgError):
    """The iteration stopped short of `rtol`.

    Attributes:
        x: The best solution found, in the shape of `b`.
        residual: Its true relative residual; the largest, for several columns.
    """

    def __init__(self, message: str, x: np.ndarray, residual: float) -> None:
        super().__init__(message)
        self.x, self.residual = x, residual

    def __reduce__(self) -> Any:
        return ConvergenceError, (str(self), self.x, self.residual)


class RoundingWarning(RuntimeWarning):
    """The residual is above 1e-8, but as small as double precision allows: ‖A‖ ‖x‖ is far above ‖b‖.

    Attributes:
        residual: The true relative residual; the largest, for several columns.
    """

    def __init__(self, message: str, residual: float = np.nan) -> None:
        super().__init__(message)
        self.residual = residual


class ComponentwiseWarning(RuntimeWarning):
    """The residual is small in norm, but some unknowns may be inaccurate: the smallest, or those where A is weak.

    Attributes:
        rows: On how many the residual is too large beside the row's own terms; the most, for several columns.
    """

    def __init__(self, message: str, rows: int = 0) -> None:
        super().__init__(message)
        self.rows = rows


class TooIllConditioned(Exception):
    """A subdomain is, for the precision or the tolerance. Callers never see it: the work starts again."""

    def __init__(self, gain: float = 0.0) -> None:
        super().__init__(gain)
        self.gain = gain


def warn(warning: Warning) -> None:
    """At the caller's line, however deep in this package it arose."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)
