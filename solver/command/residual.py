"""The residual that the command prints, computed apart from the solver."""

import numpy as np
import scipy.sparse as sp


def true_residual(A: sp.sparray, x: np.ndarray, b: np.ndarray) -> float:
    """The largest |b - A x| / |b| over the columns; a zero column counts by |A x|."""
    scale = np.abs(b).max(axis=0, initial=0.0)  # squares of extreme units would overflow
    scale = np.where(scale > 0, scale, 1.0)
    residuals = np.linalg.norm((b - A @ x) / scale, axis=0)
    return float(np.max(residuals / np.maximum(np.linalg.norm(b / scale, axis=0), 1.0), initial=0.0))
