"""Choosing the vectors of the coarse space: the caller's, or found from M and the points."""

import numpy as np

from ..numeric.factors import Factors
from ..solution.coarse_space import CoarseSpace
from ..strategy import tuning
from ..strategy.record import Strategy
from ..symbolic.assembly_tree import AssemblyTree
from ..symbolic.findings import Findings


def coarse_space(
    factors: Factors, structure: AssemblyTree, findings: Findings, strategy: Strategy, near_null: np.ndarray | None
) -> CoarseSpace | None:
    """None where M is good enough on smooth vectors by itself."""
    if (
        strategy.exact
        or len(structure.order) == 0
        or not (near_null is not None or strategy.seeks_smooth and factors.definite)
    ):
        return None
    frame, components = findings.frame, np.zeros(len(structure.order), np.int32)
    rows, columns = np.empty((2, len(components)))
    rows[frame.equations], columns[frame.unknowns] = frame.row_scales, frame.column_scales
    if near_null is not None:
        vectors = _in_single(near_null / columns[:, None])
    elif (smooth := _smooth_vector(factors, columns)) is None:
        return None
    else:
        assert structure.points is not None
        vectors = _times_lines(smooth, structure.points[:, :3])
        components = structure.components if structure.outline.node_size > 1.9 else components
    kinds = int(components.max()) + 1
    groups = _boxes(structure, tuning.LARGEST_COARSE // (kinds * vectors.shape[1])) * kinds + components
    scales = columns if frame.row_scales is frame.column_scales else rows, columns
    return CoarseSpace.of(findings.A, groups, vectors, scales, conjugated=strategy.kind != "symmetric")


def _smooth_vector(factors: Factors, scales: np.ndarray) -> np.ndarray | None:
    """The response to a uniform load, which is smooth in whatever basis A is given. Its energy shows M's error."""
    load = (1 / scales[:, None]).astype(factors.A.dtype)
    response = factors.apply(load, transposed=False)
    error = abs(np.vdot(response, factors.A.times(response)) / np.vdot(response, load)) - 1
    return _in_single(response / scales[:, None]) if abs(error) > tuning.SMOOTH_ERROR else None


def _in_single(vectors: np.ndarray) -> np.ndarray:
    peaks = abs(vectors).max(axis=0)
    return np.ascontiguousarray(vectors / np.where(peaks > 0, peaks, 1), "F" if vectors.dtype.kind == "c" else "f")


def _times_lines(smooth: np.ndarray, points: np.ndarray) -> np.ndarray:
    vectors = smooth.repeat(1 + points.shape[1], axis=1)
    for k, axis in enumerate(points.T, 1):
        vectors[:, k] *= (axis - axis[0]) / (np.ptp(axis) or 1)
    return vectors


def _boxes(structure: AssemblyTree, most: int) -> np.ndarray:
    """For each unknown, one of at most `most` subtrees that it lies in or beside."""
    fronts, firsts = structure.fronts, list[int]()
    for front in fronts:
        firsts.append(firsts[front.children[0]] if front.children else front.start)
    tops = [fronts[-1]]
    while divisible := [top for top in tops if top.children and top.stop - firsts[top.number] > tuning.COARSE_BOX]:
        largest = max(divisible, key=lambda top: top.stop - firsts[top.number])
        if len(tops) + len(largest.children) - 1 > most:
            break
        tops = [top for top in tops if top is not largest] + [fronts[child] for child in largest.children]
    boxes = np.full(len(structure.order), -1, np.int32)
    for box, top in enumerate(tops):
        boxes[firsts[top.number] : top.stop] = boxes[top.boundary] = box
    known = np.maximum.accumulate(np.where(boxes >= 0, np.arange(len(boxes), dtype=np.int32), 0))
    return np.maximum(boxes[known], 0)[structure.position]  # a separator's next row is close by
