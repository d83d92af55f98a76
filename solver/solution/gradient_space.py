"""The space of gradients, on which A is solved by factors of its own. M itself is shifted away from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

Array = np.ndarray


@dataclass(frozen=True)
class GradientSpace:
    G: sp.csr_array
    factors: Any  # the `Factors` of G* A G / i, or of G* A G
    imaginary: bool  # the former
    conjugated: bool  # G* is Gᴴ

    def corrected(self, z: Array, r: Array, transposed: bool) -> Array:
        """z + G (G* A G)⁻¹ G* r, in place. A gradient is a difference of far larger potentials, which need double."""
        ends = [self.G.conj() if self.conjugated and self.G.dtype.kind == "c" else self.G, self.G]
        down, up = ends[::-1] if transposed else ends
        potentials = self.factors.apply(_times(down.T, r), transposed)
        z += _times(up, potentials * -1j if self.imaginary else potentials)
        return z

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes + sum(array.nbytes for array in (self.G.data, self.G.indices, self.G.indptr))


def _times(matrix: Any, vectors: Array) -> Array:
    """SciPy would make a complex copy of a real matrix."""
    return np.asarray(matrix @ vectors.view(matrix.dtype)).view(vectors.dtype)
