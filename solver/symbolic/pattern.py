"""Whether a later matrix fits an analysis."""

import numpy as np
import scipy.sparse as sp

_ADVICE = "call analyze on the new matrix, or store zeros so that both have the same entries"


def have_one_pattern(A: sp.csr_array, B: sp.csr_array) -> bool:
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def pattern_of(A: sp.csr_array) -> sp.csr_array:
    """With its own indices, and True for each stored entry."""
    return _stored(A).copy()


def fills(pattern: sp.csr_array, A: sp.csr_array) -> bool:
    """Whether A has no other nonzero, and enough of these for their analysis to suit it."""
    return A.shape == pattern.shape and 2 * A.nnz >= pattern.nnz and _stray_entry(pattern, A) is None


def refuse_other_pattern(analysed: sp.csr_array, A: sp.csr_array) -> None:
    """Entries may be missing, as SciPy's sums drop those that cancel: what separates a graph separates its subgraphs.

    But a matrix that has lost every coupling has nothing in common with the analysed one, and is taken for a mistake.
    """
    if A.shape != analysed.shape:
        raise ValueError(f"A has shape {A.shape} but the analysed pattern has shape {analysed.shape}; {_ADVICE}.")
    if have_one_pattern(A, analysed):
        return
    if stray := _stray_entry(analysed, A):
        raise ValueError(f"A[{stray[0]}, {stray[1]}] is not in the analysed pattern; {_ADVICE}.")
    if not _couplings(_stored(A)) and (lost := _couplings(analysed)):
        raise ValueError(
            f"A is diagonal: all {lost:,} couplings of the analysed pattern are missing, so it is another problem; "
            f"{_ADVICE}."
        )


def _stray_entry(pattern: sp.csr_array, A: sp.csr_array) -> tuple[int, int] | None:
    return None if have_one_pattern(A, pattern) else next(zip(*((A != 0) > pattern).nonzero()), None)


def _stored(A: sp.csr_array) -> sp.csr_array:
    return sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)


def _couplings(A: sp.csr_array) -> int:
    return int(np.count_nonzero(A.data) - np.count_nonzero(A.diagonal()))
