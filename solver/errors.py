"""What a solve raises in place of a wrong answer."""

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


class NeedsDoublePrecision(Exception):
    """A subdomain is too ill-conditioned for single precision. Callers never see it: the work starts again."""
