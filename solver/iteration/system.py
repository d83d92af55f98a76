"""A matrix and its preconditioner, as the iteration sees them."""

from dataclasses import dataclass

import numpy as np

from ..matrix import Matrix
from .krylov import Map


@dataclass(frozen=True)
class System:
    A: Matrix
    precondition: Map
    rounded: Map | None  # the same in single precision: twice as fast on a block, but not quite linear
    definite: bool
    row_scales: np.ndarray  # under which the preconditioner is accurate
    column_scales: np.ndarray
    row_maxima: np.ndarray
    threads: int
    weakest: float = 1.0  # a bound on the least singular value under those scales
    exact: bool = False  # the preconditioner is
