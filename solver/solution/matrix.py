"""The copy of A against which residuals are checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..runtime.threads import run_in_order
from .products import multiply_block, multiply_magnitudes, multiply_vector

Array = np.ndarray
_ENTRIES_A_PIECE, _MOST_PIECES = 2**20, 16


@dataclass(frozen=True)
class Matrix:
    """Vectors are C-ordered (n, k) arrays in double precision."""

    entries: sp.csr_array
    mirror: str | None = None  # "symmetric" or "hermitian" if `entries` is only the upper triangle
    transposed: bool = False
    threads: int = 1

    @classmethod
    def copy_of(cls, A: sp.csr_array, mirror: str | None, threads: int = 1) -> "Matrix":
        """`A` has sorted indices."""
        if mirror is None:
            return cls(A.copy(), threads=threads)
        source, indptr, pieces = (A.indptr, A.indices, A.data), np.zeros_like(A.indptr), _pieces(A.indptr, _MOST_PIECES)

        def copy_to(target: tuple[Array, Array, Array]) -> None:
            run_in_order(lambda k: _copy_upper(source, *pieces[k], target), [()] * len(pieces), threads)

        copy_to((indptr, np.empty(0, A.indices.dtype), np.empty(0, A.dtype)))
        np.cumsum(indptr, out=indptr)
        copy_to(arrays := (indptr, np.empty(indptr[-1], A.indices.dtype), np.empty(indptr[-1], A.dtype)))
        return cls(sp.csr_array(arrays[::-1], shape=A.shape), mirror, threads=threads)

    @property
    def size(self) -> int:
        return int(self.entries.shape[0])

    @property
    def dtype(self) -> np.dtype:
        return self.entries.dtype

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.entries.indptr, self.entries.indices, self.entries.data

    def whole(self) -> sp.csr_array:
        """Both triangles, and never transposed."""
        if self.mirror is None:
            return self.entries
        lower = sp.triu(self.entries, 1).T
        return sp.csr_array(self.entries + (lower.conj() if self.mirror == "hermitian" else lower))

    def transpose(self) -> "Matrix":
        return replace(self, transposed=not self.transposed)

    def diagonal(self) -> Array:
        return np.asarray(self.entries.diagonal())

    def times(self, x: Array) -> Array:
        if x.shape[1] == 1 and x.dtype == self.dtype:
            mirrored = self.transposed and self.mirror == "hermitian" and self.dtype.kind == "c"
            y = self._in_pieces(multiply_vector, self.arrays, x.conj() if mirrored else x)
            return y.conj() if mirrored else y
        y, (arrays, signs) = np.zeros_like(x), self._in_parts
        pieces, real_x, real_y = self._pieces_for(alone=True), x.view(float), y.view(float)
        run_in_order(
            lambda k: multiply_block(arrays, *pieces[k], self.ways, signs, 1.0, real_x, real_y, real_y[:0]),
            [()] * len(pieces),
            self.threads,
        )
        return y

    def subtract_from(self, r: Array, x: Array, terms: Array) -> None:
        """r −= A x and terms += |A| |x| in one pass, where `terms` has a column for each part of a column of x."""
        arrays, signs = self._in_parts
        multiply_block(arrays, 0, self.size, self.ways, signs, -1.0, x.view(float), r.view(float), terms)

    def magnitudes_times(self, sizes: Array) -> Array:
        """|A| sizes, where the magnitude of a complex entry is the sum of those of its parts."""
        return self._in_pieces(multiply_magnitudes, self.arrays, sizes)

    def pattern_times(self, sizes: Array) -> Array:
        """The same with a one for each stored entry."""
        ones = np.ones(self.entries.nnz)
        return self._in_pieces(multiply_magnitudes, (*self.arrays[:2], ones), sizes)

    @property
    def _in_parts(self) -> tuple[tuple[Array, Array, Array], tuple[float, float]]:
        """With a row of parts for each entry; and the signs of an imaginary part, in its place and its mirror's."""
        indptr, indices, data = self.arrays
        signs = (1.0, 1.0) if self.mirror != "hermitian" else (-1.0, 1.0) if self.transposed else (1.0, -1.0)
        return (indptr, indices, data.view(float).reshape(len(data), data.itemsize // 8)), signs

    def _pieces_for(self, alone: bool) -> list[tuple[int, int]]:
        """Pieces that scatter each need a vector, so they pay only where rows are long. They do not depend on the
        threads, and so neither does the sum."""
        if not self.ways[1]:
            return _pieces(self.entries.indptr, _MOST_PIECES)
        return _pieces(self.entries.indptr, 1 if alone else max(2 * min(self.entries.nnz // (8 * self.size + 1), 2), 1))

    def _in_pieces(self, multiply: Callable[..., None], arrays: tuple, x: Array) -> Array:
        ways, pieces = (*self.ways, self.mirror == "hermitian"), self._pieces_for(alone=x.shape[1] > 2)
        sums = [np.zeros(x.shape, x.dtype) for _ in pieces[: len(pieces) if ways[1] else 1]]
        run_in_order(
            lambda k: multiply(arrays, *pieces[k], ways, x, sums[k % len(sums)]), [()] * len(pieces), self.threads
        )
        for other in sums[1:]:
            sums[0] += other
        return sums[0]

    def row_maxima(self) -> Array:
        maxima = np.zeros(self.size)
        _find_maxima(self.arrays, *self.ways, maxima)
        return maxima

    @property
    def ways(self) -> tuple[bool, bool]:
        """Whether a stored entry acts in its own place, and whether in its mirror's."""
        return (True, True) if self.mirror else (not self.transposed, self.transposed)


def _pieces(indptr: Array, most: int) -> list[tuple[int, int]]:
    """Runs of rows with about equally many entries."""
    count = min(int(indptr[-1]) // _ENTRIES_A_PIECE + 1, most)
    bounds = [
        0,
        *indptr.searchsorted((np.arange(1, count) * (int(indptr[-1]) // count)).astype(indptr.dtype)).tolist(),
        len(indptr) - 1,
    ]
    return list(zip(bounds, bounds[1:]))


@kernel
def _copy_upper(source: tuple, start: int, stop: int, target: tuple) -> None:
    """With no room in the target, only count each row's entries."""
    (indptr, indices, data), (bounds, columns, values) = source, target
    for i in range(start, stop):
        if len(values):
            for k in range(bounds[i], bounds[i + 1]):
                read = np.uint64(indptr[i + 1] - bounds[i + 1] + k)
                columns[np.uint64(k)], values[np.uint64(k)] = indices[read], data[read]
        else:
            count = 0
            for k in range(indptr[i], indptr[i + 1]):
                count += indices[np.uint64(k)] >= i
            bounds[i + 1] = count


@kernel
def _find_maxima(arrays: tuple, of_rows: bool, of_columns: bool, maxima: Array) -> None:
    indptr, indices, data = arrays
    for i in range(len(maxima)):
        largest = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), max(abs(data[k].real), abs(data[k].imag))
            largest = max(largest, value)
            if of_columns:
                maxima[j] = max(maxima[j], value)
        if of_rows:
            maxima[i] = max(maxima[i], largest)
