"""Colouring single columns: each box takes a run of as many as it needs, where a colour takes those of its widest."""

import numpy as np

from frontal_kernels.jit import kernel


def first_columns(conflicts: tuple[np.ndarray, np.ndarray], widths: np.ndarray, bound: int) -> np.ndarray | None:
    """Where each box's run begins, widest first and each as early as it fits. None if they need `bound` or more."""
    firsts, order = np.full(len(widths), -1), np.argsort(-widths, kind="stable")
    return firsts if _fit(*conflicts, widths, order, np.zeros(bound + 1, np.int64), firsts) else None


@kernel
def _fit(
    indptr: np.ndarray, indices: np.ndarray, widths: np.ndarray, order: np.ndarray, ends: np.ndarray, firsts: np.ndarray
) -> bool:
    """`ends[c]` is the furthest end of the conflicting runs that begin in column c."""
    for box in order:
        for column in range(len(ends)):
            ends[column] = 0
        for other in indices[indptr[box] : indptr[box + 1]]:
            if firsts[other] >= 0:
                ends[firsts[other]] = max(ends[firsts[other]], firsts[other] + widths[other])
        first = column = 0
        while column < min(first + widths[box], len(ends)):
            first, column = max(first, ends[column]), column + 1
        if first + widths[box] >= len(ends) - 1:
            return False
        firsts[box] = first
    return True
