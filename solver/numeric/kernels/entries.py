"""A front's own entries of the matrix."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel


class Lines(NamedTuple):
    """For each of the front's own lines on one side, its entries from the diagonal on, in no order."""

    indptr: np.ndarray  # int32
    indices: np.ndarray  # int32: places among the front's own rows and then its boundary's
    data: np.ndarray

    def matrix(self, order: int) -> sp.csr_array:
        """With a line in each row."""
        return sp.csr_array((self.data, self.indices, self.indptr), shape=(len(self.indptr) - 1, order))


@kernel
def add_line(lines: Lines, line: int, places: np.ndarray, target: np.ndarray, at: int) -> None:
    """Entries in rows that have no place are left out."""
    for k in range(np.uint64(lines.indptr[line]), np.uint64(lines.indptr[line + 1])):
        row = np.uint64(lines.indices[k])
        if row < len(places):
            target[np.uint64(at + places[row])] += lines.data[k]
