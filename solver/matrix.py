"""The copy of A against which residuals are checked."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

Array = np.ndarray


@dataclass(frozen=True)
class Matrix:
    """Vectors are C-ordered (n, k) arrays in double precision."""

    entries: sp.csr_array
    mirror: str | None = None  # "symmetric" or "hermitian" if `entries` is only the upper triangle
    transposed: bool = False

    @classmethod
    def copy_of(cls, A: sp.csr_array, mirror: str | None) -> "Matrix":
        """`A` has sorted indices."""
        if mirror is None:
            return cls(A.copy())
        indptr = np.zeros_like(A.indptr)
        _copy_upper((A.indptr, A.indices, A.data), (indptr, np.empty(0, A.indices.dtype), np.empty(0, A.dtype)))
        arrays = indptr, np.empty(indptr[-1], A.indices.dtype), np.empty(indptr[-1], A.dtype)
        _copy_upper((A.indptr, A.indices, A.data), arrays)
        return cls(sp.csr_array(arrays[::-1], shape=A.shape), mirror)

    @property
    def size(self) -> int:
        return int(self.entries.shape[0])

    @property
    def dtype(self) -> np.dtype:
        return self.entries.dtype

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.entries.indptr, self.entries.indices, self.entries.data

    def transpose(self) -> "Matrix":
        return replace(self, transposed=not self.transposed)

    def diagonal(self) -> Array:
        return np.asarray(self.entries.diagonal())

    def times(self, x: Array) -> Array:
        if x.dtype != self.dtype:
            return self.times(x.view(float)).view(complex)  # spares a complex copy of A
        mirrored, y = self.transposed and self.mirror == "hermitian" and self.dtype.kind == "c", np.zeros_like(x)
        _multiply(self.arrays, *self.ways, self.mirror == "hermitian", x.conj() if mirrored else x, y)
        return y.conj() if mirrored else y

    def magnitudes_times(self, sizes: Array) -> Array:
        """|A| sizes, where the magnitude of a complex entry is the sum of those of its parts."""
        y = np.zeros_like(sizes)
        _multiply_magnitudes(self.arrays, *self.ways, sizes, y)
        return y

    def row_maxima(self) -> Array:
        maxima = np.zeros(self.size)
        _find_maxima(self.arrays, *self.ways, maxima)
        return maxima

    @property
    def ways(self) -> tuple[bool, bool]:
        """Whether a stored entry acts in its own place, and whether in its mirror's."""
        return (True, True) if self.mirror else (not self.transposed, self.transposed)


@kernel
def _copy_upper(source: tuple, target: tuple) -> None:
    """With no room in the target, only count."""
    (indptr, indices, data), (bounds, columns, values) = source, target
    for i in range(len(indptr) - 1):
        first = indptr[i + 1]
        while first > indptr[i] and indices[first - 1] >= i:
            first -= 1
        bounds[i + 1] = bounds[i] + indptr[i + 1] - first
        for k in range((indptr[i + 1] - first) * (len(values) > 0)):
            read, write = np.uint64(first + k), np.uint64(bounds[i] + k)
            columns[write], values[write] = indices[read], data[read]


@kernel
def _multiply(arrays: tuple, gathers: bool, scatters: bool, conjugate: bool, x: Array, y: Array) -> None:
    (indptr, indices, data), width = arrays, x.shape[1]
    for i in range(len(x)):
        total, own = y.dtype.type(0), x[i, 0]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), data[k]
            if width == 1:
                total += value * x[j, 0] if gathers else 0
            elif gathers:
                for c in range(width):
                    y[i, c] += value * x[j, c]
            if scatters and not (gathers and j == i):
                value = np.conj(value) if conjugate else value
                if width == 1:
                    y[j, 0] += value * own
                else:
                    for c in range(width):
                        y[j, c] += value * x[i, c]
        y[i, 0] += total


@kernel
def _multiply_magnitudes(arrays: tuple, gathers: bool, scatters: bool, x: Array, y: Array) -> None:
    (indptr, indices, data), width = arrays, x.shape[1]
    for i in range(len(x)):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, value = np.uint64(indices[k]), abs(data[k].real) + abs(data[k].imag)
            if width == 1:
                total += value * x[j, 0] * gathers
                y[j, 0] += value * x[i, 0] * (scatters and not (gathers and j == i))
                continue
            for c in range(width * gathers):
                y[i, c] += value * x[j, c]
            for c in range(width * (scatters and not (gathers and j == i))):
                y[j, c] += value * x[i, c]
        y[i, 0] += total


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
