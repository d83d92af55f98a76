"""An operator's columns, for when they are fewer than the samples that peeling needs."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .operator import BlackBox

_BATCH = 256


class DenseCopy(LinearOperator):
    """Products skip the rows of zeros that make up most of a test matrix."""

    def __init__(self, operator: BlackBox) -> None:
        n = operator.size
        super().__init__(operator.dtype, (n, n))
        self.array = np.empty((n, n), operator.dtype, order="F")
        for start in range(0, n, _BATCH):
            units = np.eye(n, min(_BATCH, n - start), -start, operator.dtype)
            self.array[:, start : start + _BATCH] = operator.multiply(units)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return _sparing_product(self.array, x)

    def _rmatmat(self, x: np.ndarray) -> np.ndarray:
        return _sparing_product(self.array.T, x.conj()).conj()


def _sparing_product(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(x.any(axis=1))
    return matrix @ x if 4 * len(used) > len(x) else matrix[:, used] @ x[used]
