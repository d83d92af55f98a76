"""Whether a later matrix fits an analysis."""

import numpy as np
import scipy.sparse as sp

from .graph import Graph


def refuse_other_pattern(analysed: sp.csr_array, A: sp.csr_array) -> None:
    advice = "call analyze on the new matrix, or store zeros so that both have the same entries"
    if A.shape != analysed.shape:
        raise ValueError(f"A has shape {A.shape} but the analysed pattern has shape {analysed.shape}; {advice}.")
    if np.array_equal(A.indptr, analysed.indptr) and np.array_equal(A.indices, analysed.indices):
        return
    for holder, other, wording in ((A, analysed, "is not in"), (analysed, A, "is missing, but is in")):
        rows, columns = ((holder != 0) > Graph(other.indptr, other.indices).matrix()).nonzero()
        if len(rows):
            raise ValueError(f"A[{rows[0]}, {columns[0]}] {wording} the analysed pattern; {advice}.")
