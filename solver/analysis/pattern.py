"""Whether a later matrix fits an analysis."""

import numpy as np
import scipy.sparse as sp

_ADVICE = "call analyze on the new matrix, or store zeros so that both have the same entries"


def have_one_pattern(A: sp.csr_array, B: sp.csr_array) -> bool:
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def refuse_other_pattern(analysed: sp.csr_array, A: sp.csr_array) -> None:
    """Entries may be missing, as SciPy's sums drop those that cancel: what separates a graph separates its subgraphs.

    But a matrix that has lost every coupling has nothing in common with the analysed one, and is taken for a mistake.
    """
    if A.shape != analysed.shape:
        raise ValueError(f"A has shape {A.shape} but the analysed pattern has shape {analysed.shape}; {_ADVICE}.")
    if have_one_pattern(A, analysed):
        return
    rows, columns = ((A != 0) > _stored(analysed)).nonzero()
    if len(rows):
        raise ValueError(f"A[{rows[0]}, {columns[0]}] is not in the analysed pattern; {_ADVICE}.")
    if not _couplings(_stored(A)) and (lost := _couplings(analysed)):
        raise ValueError(
            f"A is diagonal: all {lost:,} couplings of the analysed pattern are missing, so it is another problem; "
            f"{_ADVICE}."
        )


def _stored(A: sp.csr_array) -> sp.csr_array:
    return sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)


def _couplings(A: sp.csr_array) -> int:
    return int(np.count_nonzero(A.data) - np.count_nonzero(A.diagonal()))
