"""Undoing the units of an unsymmetric matrix's rows and columns, where its diagonal and its mirrored entries show them.

A unit diagonal fixes only the product of each row's and column's scale. Their ratio shows in a_ij / a_ji, but so does
convection, which must stay. So only what convection cannot explain is removed: a trend that follows the diagonal, and
jumps between regions. An iteration such as Sinkhorn's would smear a jump into a steep slope.
"""

import numpy as np
import scipy.sparse as sp

LARGE_COUPLING = 10.0  # of an entry beside a unit diagonal
_SAMPLE = 20_000  # entries
_SMALLEST_REGION, _MOST_REGIONS = 30, 500


def diagonal_scales(A: sp.csr_array, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales that give a unit diagonal, shared between rows and columns so that mirrored entries are most alike."""
    logs = np.log(abs(diagonal), out=np.zeros(len(diagonal)), where=diagonal != 0)
    picked = np.sort(np.random.default_rng(0).integers(A.nnz, size=min(_SAMPLE, 4 * A.nnz)))
    i, j = A.indptr.searchsorted(picked.astype(A.indptr.dtype), side="right") - 1, A.indices[picked]
    entries, mirrors = abs(A.data[picked]), abs(A[j, i])
    known = (entries > 0) & (mirrors > 0) & (diagonal[i] != 0) & (diagonal[j] != 0)
    skews, steps = (np.log(entries[known]) - np.log(mirrors[known])) / 2, (logs[i] - logs[j])[known]
    trend = skews @ steps
    explains = trend**2 > 0.25 * (skews @ skews) * (steps @ steps)
    share = np.clip(trend / (steps @ steps), -0.5, 0.5) if explains else 0.0
    return np.exp(-(0.5 + share) * logs), np.exp(-(0.5 - share) * logs)


def region_ratios(magnitudes: sp.csr_array) -> np.ndarray | None:
    """For a diagonal of ones and zeros: by what to divide the rows and multiply the columns, to level the jumps.

    None if the diagonal is too weak to tell anything.
    """
    n, pivoted = magnitudes.shape[0], magnitudes.diagonal() > 0
    pairs = sp.triu(magnitudes, 1, format="coo")
    if pairs.nnz == 0 or pivoted.mean() <= 0.5:
        return None
    mirrors = magnitudes[pairs.col, pairs.row]
    known = (mirrors > 0) & (pairs.data > 0) & pivoted[pairs.row] & pivoted[pairs.col]
    i, j, entries, mirrors = pairs.row[known], pairs.col[known], pairs.data[known], mirrors[known]
    if len(i) == 0 or (np.sqrt(entries) * np.sqrt(mirrors)).max() > LARGE_COUPLING:
        return None
    mild = np.maximum(entries, mirrors) <= 2
    labels = sp.csgraph.connected_components(
        sp.csr_array((mild[mild], (i[mild], j[mild])), shape=(n, n)), directed=False
    )[1]
    return np.exp(_levels(labels, i, j, (np.log(entries) - np.log(mirrors)) / 2))


def _levels(labels: np.ndarray, i: np.ndarray, j: np.ndarray, skews: np.ndarray) -> np.ndarray:
    """One level for each large region, such that level[i] − level[j] fits the skews across their borders."""
    sizes = np.bincount(labels)
    large = np.argsort(-sizes, kind="stable")[: min(_MOST_REGIONS, np.count_nonzero(sizes >= _SMALLEST_REGION))]
    regions = np.full(len(sizes), -1)
    regions[large] = np.arange(len(large))
    regions = regions[labels]
    across = (regions[i] != regions[j]) & (regions[i] >= 0) & (regions[j] >= 0)
    if not across.any():
        return np.zeros(len(labels))
    units = sp.eye_array(len(large), format="csr")
    borders = units[regions[i[across]]] - units[regions[j[across]]]
    levels = np.linalg.lstsq((borders.T @ borders).toarray(), borders.T @ skews[across], rcond=1e-12)[0]
    return np.r_[np.clip(levels, -200, 200), 0][regions]
