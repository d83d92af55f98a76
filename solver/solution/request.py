"""What a solve is asked, once that is checked, and what comes of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Request:
    """See `Factorization.solve` for their meanings."""

    b: np.ndarray | sp.csc_array  # (n,) or (n, k), in double precision
    rtol: float | None = None
    x0: np.ndarray | None = None
    callback: Callable[[float], object] | None = None
    rows: np.ndarray | None = None
    progress: bool | None = False

    @property
    def columns(self) -> int:
        return int(self.b.shape[1]) if self.b.ndim == 2 else 1


@dataclass(frozen=True)
class Outcome:
    """All but `x` have an entry for each column."""

    x: np.ndarray
    residuals: np.ndarray  # true and relative
    converged: np.ndarray  # mask: both norms are within rtol
    at_rounding: np.ndarray  # mask: no x in double precision can be expected to do better
    meaningless: np.ndarray  # mask: x overflows or underflows, or is itself only rounding error
    unsettled: np.ndarray  # rows whose residual is large beside their terms
    doubtful: np.ndarray  # rows whose residual is large for a matrix so nearly singular

    @classmethod
    def settled(cls, x: np.ndarray, residuals: np.ndarray) -> "Outcome":
        met, rows = np.ones(len(residuals), bool), np.zeros(len(residuals), int)
        return cls(x, residuals, met, met, ~met, rows, rows)
