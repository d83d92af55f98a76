"""The space of gradients, on which A is solved by factors of its own. M itself is shifted away from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_kernels.forks import cached_property
from frontal_kernels.jit import strict_kernel
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import working

from ..preprocess.graph import Graph, for_kernels, lists_of, pieces_for, rows_of

Array = np.ndarray


@dataclass(frozen=True)
class GradientSpace:
    G: sp.csr_array
    factors: Any  # the `Factors` of G* A G / i, or of G* A G
    imaginary: bool  # the former
    conjugated: bool  # G* is Gᴴ

    def corrected(self, z: Array, r: Array, transposed: bool) -> Array:
        """z + G (G* A G)⁻¹ G* r, in place. A gradient is a difference of far larger potentials, which need double."""
        conjugated = self.conjugated and self.G.dtype.kind == "c"
        loads = np.zeros((self.G.shape[1], r.shape[1]), r.dtype)
        _add_product(self._transpose, conjugated and not transposed, r, loads)
        potentials = self.factors.apply(loads, transposed)
        _add_product(self.G, conjugated and transposed, potentials * -1j if self.imaginary else potentials, z)
        return z

    @cached_property
    def _transpose(self) -> sp.csr_array:
        """By rows, so that its product can be shared out."""
        return self.G.T.tocsr()

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes + 2 * sum(array.nbytes for array in (self.G.data, self.G.indices, self.G.indptr))


def _add_product(matrix: sp.csr_array, conjugated: bool, x: Array, y: Array) -> None:
    """A real matrix acts on the parts of complex vectors."""
    data = matrix.data.conj() if conjugated else for_kernels(matrix.data)
    with working() as worker:
        _multiply(worker, lists_of(matrix), data, np.ascontiguousarray(x).view(data.dtype), y.view(data.dtype))


@strict_kernel
def _multiply(worker: int, lists: Graph, data: Array, x: Array, y: Array) -> None:
    count = pieces_for(2 * len(data) * x.shape[1])
    in_parallel(worker, bound(_multiply_rows, (lists, data, x, y, count)), count)


@strict_kernel
def _multiply_rows(_: int, k: int, lists: Graph, data: Array, x: Array, y: Array, count: int) -> None:
    """Each sum is complete before it is added, since its terms may be far larger than what y holds."""
    first, last = rows_of(lists, k, count)
    for i in range(first, last):
        for c in range(x.shape[1]):
            total = y.dtype.type(0)
            for entry in range(lists.indptr[i], lists.indptr[i + 1]):
                total += data[entry] * x[lists.indices[entry], c]
            y[i, c] += total
