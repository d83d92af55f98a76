"""Whether the matrix and the frame that were read back can be given to loops that check no index."""

import numpy as np
import scipy.sparse as sp

from ..symbolic.frame import Frame


def check_stored(A: sp.csr_array, frame: Frame) -> None:
    n = A.shape[0]
    # SciPy has checked the arrays' lengths and the ends of `indptr`.
    if A.dtype.char not in "dD" or not _all_below(A.indices, n) or (A.indptr[1:] < A.indptr[:-1]).any():
        raise ValueError("A stored matrix is damaged: an index is out of range, or its type is wrong.")
    if not all(_is_permutation(order, n) for order in (frame.equations, frame.unknowns)):
        raise ValueError("A stored order of elimination is damaged: it does not hold each row once.")
    if not all(_is_vector(scales, n, "f") for scales in (frame.row_scales, frame.column_scales)):
        raise ValueError("A stored scaling is damaged: it does not hold a real number for each row.")


def _is_vector(array: np.ndarray, n: int, kinds: str) -> bool:
    return isinstance(array, np.ndarray) and array.shape == (n,) and array.dtype.kind in kinds


def _all_below(indices: np.ndarray, n: int) -> bool:
    return len(indices) == 0 or bool(indices.min() >= 0 and indices.max() < n)


def _is_permutation(order: np.ndarray, n: int) -> bool:
    if not (_is_vector(order, n, "iu") and _all_below(order, n)):
        return False
    seen = np.zeros(n, bool)
    seen[order] = True
    return bool(seen.all())
