"""The scaled and permuted matrix that is eliminated."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Frame:
    """How the scaled and permuted matrix stands to A: its entry (i, j) is
    row_scales[i] A[equations[i], unknowns[j]] column_scales[j]."""

    equations: np.ndarray
    unknowns: np.ndarray
    row_scales: np.ndarray
    column_scales: np.ndarray

    def transposed(self) -> "Frame":
        return Frame(self.unknowns, self.equations, self.column_scales, self.row_scales)
