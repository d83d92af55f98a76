"""What a solve raises or warns of, in place of a wrong answer in silence."""

import inspect
import warnings
from typing import Any

import numpy as np

_OUR_MODULES = f"{__package__}.", "frontal_kernels."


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


class Breakdown(Exception):
    """The factors cannot be made or do not serve. Callers never see it: `driver.recovery` tries something else.

    Its cause is "overflow" or "conditioning" from an elimination; "stall" or "small unknowns" from an iteration; or
    "gradients" or "pivots", where the caller's gradients or the analysed pivots do not suit the matrix.
    """

    def __init__(
        self, cause: str = "overflow", gain: float = 0.0, bodies: dict[int, "Breakdown"] | None = None
    ) -> None:
        super().__init__(cause, gain, bodies)
        self.cause, self.gain = cause, gain  # the latter is that of the subdomain that broke down
        self.bodies = bodies  # those of single bodies, unless it concerns them all

    @classmethod
    def of_bodies(cls, bodies: dict[int, "Breakdown"]) -> "Breakdown":
        first = bodies[min(bodies)]
        return cls(first.cause, first.gain, None if min(bodies) < 0 else bodies)


def warn(warning: Warning) -> None:
    """At the caller's line, however deep in this package it arose."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_MODULES):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)
