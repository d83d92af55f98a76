"""A look at a few subdomains, before the tolerance is chosen."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .frame import Frame
from .structure import FrontShape

_ROWS = 1500  # of a subdomain: small eigenvalues that are many show in any piece of it


def typical_gain(A: sp.csr_array, frame: Frame, fronts: Sequence[FrontShape]) -> float:
    """How much the inverse of a piece of the scaled matrix magnifies a random vector.

    It is the least of three pieces, since one may resonate or be singular as cut. 1 if all are.
    """
    subdomains = [front for front in fronts if not front.children and front.size]
    chosen = [subdomains[len(subdomains) * k // 4] for k in (1, 2, 3)] if subdomains else []
    gains = [_gain(A, frame, slice(front.start, min(front.stop, front.start + _ROWS))) for front in chosen]
    return min((gain for gain in gains if gain < 1e12), default=1.0)


def _gain(A: sp.csr_array, frame: Frame, rows: slice) -> float:
    block = A[frame.equations[rows]][:, frame.unknowns[rows]]
    block = sp.csc_array(sp.diags_array(frame.row_scales[rows]) @ block @ sp.diags_array(frame.column_scales[rows]))
    r = np.random.default_rng(0).standard_normal(block.shape[0])
    try:
        x = splu(block, permc_spec="NATURAL", diag_pivot_thresh=0.01).solve(r.astype(block.dtype))
    except RuntimeError:
        return np.inf
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(x) / np.linalg.norm(r))
