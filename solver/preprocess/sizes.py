"""The sizes of a matrix's entries under scales for its rows and columns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..ordering.graph import Lists, lists_of, read_only
from .survey import magnitude


@dataclass(frozen=True)
class LineSizes:
    row_maxima: np.ndarray
    row_norms: np.ndarray
    column_norms: np.ndarray


def line_sizes(A: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> LineSizes:
    """Of diag(rows) A diag(columns), which is not formed."""
    maxima, across, down = np.zeros((3, len(rows)))
    _measure(lists_of(A.indptr, A.indices), read_only(A.data), rows, columns, maxima, across, down)
    return LineSizes(maxima, np.sqrt(across), np.sqrt(down))


def scaled_magnitudes(A: sp.csr_array, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    """It shares A's indices."""
    data = abs(A.data)
    data *= rows.repeat(np.diff(A.indptr))
    data *= columns[A.indices]
    return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)


@kernel
def _measure(
    lists: Lists,
    data: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    maxima: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
) -> None:
    indptr, indices = lists
    for i in range(len(rows)):
        largest = squares = 0.0
        for k in range(indptr[i], indptr[i + 1] if rows[i] else indptr[i]):
            size = magnitude(data[k]) * rows[i] * columns[indices[k]]
            largest, squares = size if size > largest else largest, squares + size * size
            down[indices[k]] += size * size
        maxima[i], across[i] = largest, squares
