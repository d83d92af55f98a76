"""A small space of smooth vectors on which M is made exact. Compression errs most on those, and more as a mesh grows.

Its vectors Z live on groups of unknowns, and Q = Z (Yᵀ A Z)⁻¹ Yᵀ. Y is Z, conjugated unless A is complex symmetric.
"""

import heapq
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from frontal_kernels.workers import results_of, working

from ..preprocess.values import Values
from ..strategy import tuning
from ..symbolic.assembly_tree import AssemblyTree
from . import galerkin
from .krylov import Map
from .matrix import Matrix
from .vectors import dots

Array = np.ndarray


class Space(Protocol):
    def corrected(self, z: Array, r: Array, transposed: bool) -> Array:
        """z + Q r, in place."""


def exact_on(space: Space, M: Map, A: Matrix, symmetric: bool, r: Array) -> Array:
    """Q + (I − Q A) M (I − A Q), Mandel's balancing. It keeps symmetry and definiteness, however rough Q is.

    If it need not be `symmetric`, the last factor is left out. That halves the work beside M and keeps the spectrum.
    """
    z = M(A.residual(r, space.corrected(np.zeros(r.shape, r.dtype), r, A.transposed)) if symmetric else r)
    return space.corrected(z, A.residual(r, z), A.transposed)


@dataclass(frozen=True)
class CoarseSpace:
    groups: Array  # (n,) int32
    basis: Array  # (n, k) in single precision, orthonormal on each group
    row_scales: Array  # (n,) those of the scaled matrix, in which the basis lies
    column_scales: Array
    lu: Array  # of Yᵀ A Z
    pivots: Array
    conjugated: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "lu", np.ascontiguousarray(self.lu))  # older pickles have it by columns

    @classmethod
    def of(
        cls,
        A: sp.csr_array,
        groups: Array,
        vectors: Array,
        points: Array,
        scales: tuple[Array, Array],
        conjugated: bool,
    ) -> "CoarseSpace":
        """On each group, the (n, k) `vectors` and their products with each column of `points`, which may have none."""
        k = vectors.shape[1] * (1 + points.shape[1])
        basis = np.empty((len(groups), k), "F" if vectors.dtype.kind == "c" else "f")
        coarse = np.zeros(((int(groups.max()) + 1) * k,) * 2, A.dtype)
        matrix, (vectors, points) = (
            (A.indptr, A.indices, A.data),
            (np.require(v, None, ["C", "W"]) for v in (vectors, points)),
        )
        with working() as worker:
            galerkin.project(worker, matrix, groups, vectors, points, scales, conjugated, basis, coarse)
        return cls(groups, basis, *scales, coarse, galerkin.factor(coarse), conjugated)

    def fits(self, n: int) -> bool:
        size, k, scales = len(self.lu), self.basis.shape[-1], (self.row_scales, self.column_scales)
        shaped = self.basis.shape == (n, k) and self.lu.shape == (size, size) and self.pivots.shape == (size,)
        shaped &= all(each.shape == (n,) for each in (self.groups, *scales))
        listed = (self.groups, size // max(k, 1)), (self.pivots, size)
        return shaped and all(each.dtype.kind == "i" and ((each >= 0) & (each < bound)).all() for each, bound in listed)

    def corrected(self, z: Array, r: Array, transposed: bool) -> Array:
        """z + Q r, in place."""
        down, up = [(self.row_scales, self.conjugated), (self.column_scales, False)][:: -1 if transposed else 1]
        with working() as worker:
            galerkin.correct(worker, (self.groups, self.basis), down, up, self.lu, self.pivots, transposed, r, z)
        return z


def coarse_space_for(
    values: Values, copy: Matrix, M: Map, nbytes: int, tree: AssemblyTree, near_null: Array | None, conjugated: bool
) -> CoarseSpace | None:
    """Of the caller's vectors, or else of a smooth one times lines. None if M is good enough on that by itself.

    `nbytes` are those of M's factors.
    """
    A, scales = values.A, (values.scaling.rows, values.scaling.columns)
    if near_null is not None:
        groups = _groups(tree, near_null.shape[1], by_component=False)
        return CoarseSpace.of(A, groups, near_null, np.empty((A.shape[0], 0)), scales, conjugated)
    assert tree.points is not None
    points, by_component = tree.points[:, :3], max(tree.bodies, key=lambda body: body.unknowns).node_size > 1.9
    smooth, boxes = results_of(
        partial(_smooth_vector, copy, M, nbytes, scales[1]), partial(_groups, tree, 1 + points.shape[1], by_component)
    )
    return None if smooth is None else CoarseSpace.of(A, boxes, smooth, points, scales, conjugated)


def _smooth_vector(A: Matrix, M: Map, nbytes: int, scales: Array) -> Array | None:
    """The response to a uniform load, which is smooth in whatever basis A is given. Its energy shows M's error."""
    response = M(load := np.divide(1, scales[:, None], dtype=A.dtype))
    energy, work = dots([A.times(response), load], response)[:, 0]
    return response if tuning.worth_correcting(abs(energy / work), A.nbytes, nbytes) else None


def _groups(tree: AssemblyTree, vectors: int, by_component: bool) -> Array:
    kinds = int(tree.components.max()) + 1 if by_component else 1
    groups = _boxes(tree, tuning.LARGEST_COARSE // (kinds * vectors)).take(tree.position)
    if by_component:
        groups *= kinds
        groups += tree.components
    return groups


def _boxes(tree: AssemblyTree, most: int) -> Array:
    """For each row, one of at most `most` subtrees that it lies in or beside."""
    fronts, firsts, tops = tree.fronts, list[int](), list[int]()
    for front in fronts:
        firsts.append(firsts[front.children[0]] if front.children else front.start)
    heap = [(firsts[-1] - fronts[-1].stop, len(fronts) - 1)]  # the largest first
    while heap and -heap[0][0] > tuning.COARSE_BOX:
        children = fronts[heap[0][1]].children
        if len(tops) + len(heap) + len(children) - 1 > most:
            break
        largest = heapq.heappop(heap)[1]
        tops += [] if children else [largest]
        for child in children:
            heapq.heappush(heap, (firsts[child] - fronts[child].stop, child))
    boxes = np.full(len(tree.order), -1, np.int32)
    for box, top in enumerate(sorted(tops + [number for _, number in heap])):
        boxes[firsts[top] : fronts[top].stop] = boxes[fronts[top].boundary] = box
    gaps = np.flatnonzero(boxes < 0)
    known = np.maximum.accumulate(np.where(boxes[gaps - 1] >= 0, gaps - 1, 0).clip(0))
    boxes[gaps] = np.maximum(boxes[known], 0)  # a separator's next row is close by
    return boxes
