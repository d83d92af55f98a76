"""The arguments of a solve, once they are checked."""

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
