"""A small space of smooth vectors on which M is made exact. Compression errs most on those, and more as a mesh grows.

Its vectors Z live on groups of unknowns, and Q = Z (Yᵀ A Z)⁻¹ Yᵀ. Y is Z, conjugated unless A is complex symmetric.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve

from frontal_kernels.jit import kernel

Array = np.ndarray
_DEPENDENT = 1e-8  # a vector with less than this share of a group's largest squared norm is dropped there
_SHIFT = 1e-11  # of the scaled matrix, so that a singular one has a coarse inverse too


@dataclass(frozen=True)
class CoarseSpace:
    groups: Array  # (n,) int32
    basis: Array  # (n, k) in single precision, orthonormal on each group
    row_scales: Array  # (n,) those of the scaled matrix, in which the basis lies
    column_scales: Array
    lu: Array  # of Yᵀ A Z
    pivots: Array
    conjugated: bool

    @classmethod
    def of(
        cls, A: sp.csr_array, groups: Array, vectors: Array, scales: tuple[Array, Array], conjugated: bool
    ) -> "CoarseSpace":
        """`vectors` is (n, k), in the units of the scaled matrix. It becomes the basis."""
        count, k = int(groups.max()) + 1, vectors.shape[1]
        grams = np.zeros((count, k, k), np.promote_types(vectors.dtype, float))
        _add_grams(groups, vectors, grams)
        sizes, axes = np.linalg.eigh(grams)
        kept = sizes > _DEPENDENT * sizes[:, -1:]
        _transform(
            groups, vectors, axes * (kept / np.sqrt(np.where(kept, sizes, 1)))[:, None], np.empty(k, grams.dtype)
        )
        coarse = np.diag(np.where(kept, _SHIFT, 1).ravel().astype(A.dtype))
        scratch = np.zeros((count, k), A.dtype), np.zeros(count, bool), np.empty(count, np.int32)
        _add_galerkin((A.indptr, A.indices, A.data), groups, vectors, scales, conjugated, scratch, coarse)
        lu, pivots = lu_factor(coarse, overwrite_a=True, check_finite=False)
        return cls(groups, vectors, *scales, lu, pivots, conjugated)

    def fits(self, n: int) -> bool:
        size, k, scales = len(self.lu), self.basis.shape[-1], (self.row_scales, self.column_scales)
        shaped = self.basis.shape == (n, k) and self.lu.shape == (size, size) and self.pivots.shape == (size,)
        shaped &= all(each.shape == (n,) for each in (self.groups, *scales))
        listed = (self.groups, size // max(k, 1)), (self.pivots, size)
        return shaped and all(each.dtype.kind == "i" and ((each >= 0) & (each < bound)).all() for each, bound in listed)

    def corrected(self, z: Array, r: Array, transposed: bool) -> Array:
        """z + Q r, in place."""
        ends = [(self.row_scales, self.conjugated), (self.column_scales, False)][:: -1 if transposed else 1]
        loads = np.zeros((len(self.lu), r.shape[1]), r.dtype)
        _move(self.groups, self.basis, *ends[0], r, loads, True)
        solved = lu_solve((self.lu, self.pivots.copy()), loads, int(transposed), check_finite=False)
        _move(self.groups, self.basis, *ends[1], z, np.ascontiguousarray(solved), False)
        return z


@kernel
def _add_grams(groups: Array, vectors: Array, grams: Array) -> None:
    for i in range(len(groups)):
        for p in range(vectors.shape[1]):
            for q in range(p + 1):
                grams[groups[i], p, q] += np.conj(1.0 * vectors[i, p]) * vectors[i, q]


@kernel
def _transform(groups: Array, vectors: Array, axes: Array, row: Array) -> None:
    for i in range(len(groups)):
        for q in range(len(row)):
            row[q] = 0
            for p in range(len(row)):
                row[q] += vectors[i, p] * axes[groups[i], p, q]
        for q in range(len(row)):
            vectors[i, q] = row[q]


@kernel
def _add_galerkin(
    matrix: tuple, groups: Array, basis: Array, scales: tuple, conjugated: bool, scratch: tuple, coarse: Array
) -> None:
    (indptr, indices, data), (sums, seen, listed), k = matrix, scratch, basis.shape[1]
    for i in range(len(groups)):
        count = 0
        for entry in range(indptr[i], indptr[i + 1]):
            j = np.uint64(indices[np.uint64(entry)])
            group, value = np.uint64(groups[j]), data[np.uint64(entry)] * scales[1][j]
            if not seen[group]:
                seen[group], listed[count], count = True, group, count + 1
            for q in range(k):
                sums[group, q] += value * basis[j, q]
        for group in listed[:count]:
            for q in range(k):
                for p in range(k):
                    left = scales[0][i] * (np.conj(basis[i, p]) if conjugated else basis[i, p])
                    coarse[np.uint64(groups[i] * k + p), np.uint64(group * k + q)] += left * sums[group, q]
                sums[group, q] = 0
            seen[group] = False


@kernel
def _move(groups: Array, basis: Array, scales: Array, conjugate: bool, fine: Array, coarse: Array, down: bool) -> None:
    k, width = basis.shape[1], fine.shape[1]
    for i in range(len(groups)):
        first, total = np.uint64(groups[i] * k), 0 * fine[i, 0]
        for p in range(np.uint64(k)):
            weight = scales[i] * (np.conj(basis[i, p]) if conjugate else basis[i, p])
            if down:
                for c in range(np.uint64(width)):
                    coarse[first + p, c] += weight * fine[i, c]
            elif width == 1:
                total += weight * coarse[first + p, 0]
            else:
                for c in range(np.uint64(width)):
                    fine[i, c] += weight * coarse[first + p, c]
        if not down:
            fine[i, 0] += total
