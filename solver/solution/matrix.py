"""The copy of A against which residuals are checked, in pieces that are multiplied side by side.

A piece owns some rows. It lists the columns that it touches, its own rows first and then its halo, both ascending, and
its entries are in CSR with places in that list for indices.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_kernels.arena import take, take_filled
from frontal_kernels.internals import intrinsic
from frontal_kernels.jit import kernel
from frontal_kernels.on_demand import types
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import ROWS_AHEAD, copy, count_below, prefetch_run
from frontal_kernels.workers import working

from ..preprocess.graph import for_kernels
from . import products
from .products import flat

Array = np.ndarray
_PIECE, _MOST_PIECES = 2**16, 128  # the least work in a piece, in entries
_ROW_WORK = 2  # in entries
_NONE = np.empty((0, 0))


@dataclass(frozen=True)
class Matrix:
    """Vectors are C-ordered (n, k) arrays in double precision, and complex if A is."""

    bounds: Array  # (pieces + 1, 3) the rows, the listed columns and the entries that come before each piece
    columns: Array  # int32, the lists
    indptr: Array  # (n + pieces,) int32, from 0 in each piece
    indices: Array  # uint16, or int32 if a list is too long for that
    data: Array
    mirror: str | None = None  # "symmetric" or "hermitian" if only the upper triangle is stored
    transposed: bool = False

    @classmethod
    def copy_of(cls, A: sp.csr_array, mirror: str | None, order: Array | None = None) -> "Matrix":
        """`A` has sorted indices, and may be only the upper triangle if it has a mirror. Pieces are runs of `order`,
        and are compact if that holds the rows in the order of elimination."""
        n, upper = A.shape[0], mirror is not None
        order = np.arange(n) if order is None else np.require(order, np.int64, ["C", "W"])
        source = tuple(np.require(each, None, ["C", "W"]) for each in (A.indptr, A.indices, _in_parts(A.data)))
        lengths, bounds = np.empty(n, np.int32), np.zeros((_MOST_PIECES + 1, 3), np.int64)
        with working() as worker:
            unmade = bounds, lengths[:0], lengths[:0], np.empty(0, np.uint16), _NONE
            bounds = bounds[: _divide(worker, source, upper, order, lengths, unmade) + 1]
            kind = np.uint16 if bounds[:, 1].max() <= 2**16 else np.int32
            np.cumsum(bounds[:, 1:], axis=0, out=bounds[:, 1:])
            columns, indptr = np.empty(bounds[-1, 1], np.int32), np.empty(n + len(bounds) - 1, np.int32)
            indices = np.empty(bounds[-1, 2], kind)
            made = cls(bounds, columns, indptr, indices, np.empty(len(indices), A.dtype), mirror)
            _divide(worker, source, upper, order, lengths, made._pieces)
        return made

    def has_pattern_of(self, A: sp.csr_array) -> bool:
        """In the triangle that is stored, if it has a mirror."""
        with working() as worker:
            return bool(
                _match(worker, A.indptr.astype(np.int64), for_kernels(A.indices), self.mirror is not None, self._pieces)
            )

    def pattern(self) -> sp.csr_array:
        """True for each stored entry, and for its mirror."""
        return replace(self, data=np.ones(len(self.data), bool)).whole()

    def with_values_of(self, A: sp.csr_array) -> "Matrix":
        """For a matrix with the pattern that this one was copied from. The indices are shared."""
        fresh = replace(self, data=np.empty(len(self.indices), A.dtype), transposed=False)
        with working() as worker:
            _copy_values(worker, A.indptr.astype(np.int64), for_kernels(_in_parts(A.data)), fresh._pieces)
        return fresh

    @property
    def size(self) -> int:
        return int(self.bounds[-1, 0])

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._pieces)

    def to_csr(self) -> sp.csr_array:
        """A new copy of what is stored, never transposed."""
        kind = np.int32 if len(self.data) < 2**31 else np.int64
        indptr, indices, data = np.zeros(self.size + 1, kind), np.empty(len(self.data), kind), np.empty_like(self.data)
        pieces = [self._piece(k) for k in range(len(self.bounds) - 1)]
        for columns, starts, _, _ in pieces:
            indptr[1:][columns[: len(starts) - 1]] = np.diff(starts)
        np.cumsum(indptr, out=indptr)
        for columns, starts, places, values in pieces:
            moved = (indptr[columns[: len(starts) - 1]] - starts[:-1]).repeat(np.diff(starts)) + np.arange(len(places))
            indices[moved], data[moved] = columns[places], values
        return sp.csr_array((data, indices, indptr), shape=(self.size, self.size))

    def whole(self) -> sp.csr_array:
        """Both triangles, and never transposed."""
        stored = self.to_csr()
        if self.mirror is None:
            return stored
        lower = sp.triu(stored, 1).T
        return sp.csr_array(stored + (lower.conj() if self.mirror == "hermitian" and self.dtype.kind == "c" else lower))

    def transpose(self) -> "Matrix":
        return replace(self, transposed=not self.transposed)

    def diagonal(self) -> Array:
        diagonal = np.zeros(self.size, self.dtype)
        for columns, starts, places, values in map(self._piece, range(len(self.bounds) - 1)):
            shape = len(starts) - 1, len(columns)
            diagonal[columns[: shape[0]]] = sp.csr_array((values, places, starts), shape=shape).diagonal()
        return diagonal

    def times(self, x: Array) -> Array:
        return self._multiplied(products.PRODUCT, x, _NONE, np.empty_like(x))

    def residual(self, b: Array, x: Array, out: Array | None = None, terms: Array = _NONE) -> Array:
        """b − A x, and `out` may be b. Any `terms` become |A| |x| + |b| in the same pass."""
        return self._multiplied(products.PRODUCT, x, b, np.empty_like(x) if out is None else out, terms)

    def precise_residual(self, b: Array, x: Array) -> Array:
        """As if computed in twice the precision. It holds NaN if an entry is within a factor 2²⁷ of overflowing."""
        errors = np.empty_like(x)
        return np.add(self._multiplied(products.COMPENSATED, x, b, np.empty_like(x), errors), errors, out=errors)

    def magnitudes_times(self, sizes: Array) -> Array:
        """|A| sizes, where the magnitude of a complex entry is the sum of those of its parts."""
        return self._multiplied(products.MAGNITUDES, sizes, _NONE, np.empty(sizes.shape))

    def pattern_times(self, sizes: Array) -> Array:
        """The same with a one for each stored entry."""
        return self._multiplied(products.PATTERN, sizes, _NONE, np.empty(sizes.shape))

    def row_maxima(self) -> Array:
        return self._multiplied(products.MAXIMA, _NONE, _NONE, np.empty((self.size, 1)))[:, 0]

    def _multiplied(self, job: int, x: Array, b: Array, y: Array, extra: Array = _NONE) -> Array:
        acts = (1, 1) if self.mirror else (0, 1) if self.transposed else (1, 0)
        signs = (1, 1) if self.mirror != "hermitian" else (-1, 1) if self.transposed else (1, -1)
        x, b = np.ascontiguousarray(x).view(float), np.ascontiguousarray(b).view(float)
        if y.size:
            with working() as worker:
                products.multiply(worker, self._pieces, acts + signs, job, x, b, y.view(float), extra.view(float))
        return y

    @property
    def _pieces(self) -> tuple[Array, ...]:
        return self.bounds, self.columns, self.indptr, self.indices, _in_parts(self.data)

    def _piece(self, k: int) -> tuple[Array, Array, Array, Array]:
        rows, columns, entries = map(slice, self.bounds[k], self.bounds[k + 1])
        starts = self.indptr[rows.start + k : rows.stop + k + 1]
        return self.columns[columns], starts, self.indices[entries], self.data[entries]


def _in_parts(data: Array) -> Array:
    return np.ascontiguousarray(data).view(float).reshape(len(data), data.itemsize // 8)


@kernel
def _divide(worker: int, source: tuple, upper: bool, order: Array, lengths: Array, pieces: tuple) -> int:
    """With no room in the pieces, only choose their rows and count their columns and entries. Returns their number."""
    bounds, count = pieces[0], len(pieces[0]) - 1
    if len(pieces[2]) == 0:
        totals = take(worker, np.int64, min(len(source[1]) // _PIECE + 1, _MOST_PIECES))
        in_parallel(worker, bound(_count_entries, (source, upper, lengths, totals)), len(totals))
        work = _ROW_WORK * len(order)
        for total in totals:
            work += total
        share, count, work = max(work // _MOST_PIECES + 1, _PIECE), 0, 0
        for i in range(len(order)):
            work += lengths[np.uint64(order[i])] + _ROW_WORK
            if work >= share or i == len(order) - 1:
                count, work = count + 1, 0
                bounds[count, 0] = i + 1
    in_parallel(worker, bound(_copy_piece, (source, order, lengths, pieces)), count)
    return count


@kernel
def _count_entries(worker: int, k: int, source: tuple, upper: bool, lengths: Array, totals: Array) -> None:
    (indptr, indices, _), (start, stop), total = source, piece(k, len(totals), len(lengths)), 0
    for i in range(start, stop):
        row = indices[indptr[i] : indptr[i + 1]]
        lengths[i] = len(row) - (count_below(row, i) if upper else 0)
        total += lengths[i]
    totals[k] = total


@kernel
def _copy_piece(worker: int, k: int, source: tuple, order: Array, lengths: Array, pieces: tuple) -> None:
    """Its rows and its halo are sets of bits, and a column's place is the number of bits before its own."""
    (indptr, indices, data), (bounds, columns, starts, places, values) = source, pieces
    words, own, one = len(order) // 64 + 1, order[bounds[k, 0] : bounds[k + 1, 0]], np.uint64(1)
    bits, before, entries = take_filled(worker, np.uint64, 2 * words, 0), take(worker, np.int32, 2 * words), 0
    for i in own:
        bits[i >> 6] |= one << np.uint64(i & 63)
    for row in range(len(own)):
        i, later = own[row], own[min(row + ROWS_AHEAD, len(own) - 1)]
        prefetch_run(indices, indptr[later + 1] - lengths[later], lengths[later])
        entries += lengths[i]
        for j in indices[indptr[i + 1] - lengths[i] : indptr[i + 1]]:
            bits[np.uint64(words + (j >> 6))] |= one << np.uint64(j & 63)
    for w in range(words):
        bits[words + w] &= ~bits[w]
    listed, count = columns[bounds[k, 1] if len(starts) else 0 :], 0
    for w in range(2 * words):
        before[w], left = count, bits[w]
        while left:
            if len(starts):
                listed[count] = (w if w < words else w - words) * 64 + _bits_in(~left & (left - one))
            count, left = count + 1, left & (left - one)
    if len(starts) == 0:
        bounds[k + 1, 1], bounds[k + 1, 2] = count, entries
        return
    starts, places, values, write = starts[bounds[k, 0] + k :], places[bounds[k, 2] :], values[bounds[k, 2] :], 0
    for row in range(len(own)):
        starts[row], i, later = write, listed[row], listed[min(row + ROWS_AHEAD, len(own) - 1)]
        prefetch_run(indices, indptr[later + 1] - lengths[later], lengths[later])
        prefetch_run(flat(data), data.shape[1] * (indptr[later + 1] - lengths[later]), data.shape[1] * lengths[later])
        for read in range(np.uint64(indptr[i + 1] - lengths[i]), np.uint64(indptr[i + 1])):
            word, bit, at = np.uint64(indices[read] >> 6), one << np.uint64(indices[read] & 63), np.uint64(write)
            word += np.uint64(words * (bits[word] & bit == 0))
            places[at], values[at, 0] = before[word] + _bits_in(bits[word] & (bit - one)), data[read, 0]
            if data.shape[1] == 2:
                values[at, 1] = data[read, 1]
            write += 1
    starts[len(own)] = write


@kernel
def _match(worker: int, indptr: Array, indices: Array, upper: bool, pieces: tuple) -> bool:
    differs = take_filled(worker, np.int8, 1, 0)
    in_parallel(worker, bound(_match_piece, (indptr, indices, upper, pieces, differs)), len(pieces[0]) - 1)
    return not differs[0]


@kernel
def _match_piece(_: int, k: int, indptr: Array, indices: Array, upper: bool, pieces: tuple, differs: Array) -> None:
    bounds, found = pieces[0], False
    columns, starts, places = pieces[1][bounds[k, 1] :], pieces[2][bounds[k, 0] + k :], pieces[3][bounds[k, 2] :]
    for row in range(bounds[k + 1, 0] - bounds[k, 0]):
        given, own = indices[indptr[columns[row]] : indptr[columns[row] + 1]], places[starts[row] : starts[row + 1]]
        skipped = len(given) - len(own)
        found |= skipped < 0 or (skipped > 0 and (not upper or given[skipped - 1] >= columns[row]))
        for j in range(len(own) * (not found)):
            found |= given[np.uint64(skipped + j)] != columns[np.uint64(own[j])]
    if found:
        differs[0] = 1


@kernel
def _copy_values(worker: int, indptr: Array, data: Array, pieces: tuple) -> None:
    in_parallel(worker, bound(_copy_values_of_piece, (indptr, data, pieces)), len(pieces[0]) - 1)


@kernel
def _copy_values_of_piece(_: int, k: int, indptr: Array, data: Array, pieces: tuple) -> None:
    (bounds, columns, starts, _indices, values), parts = pieces, data.shape[1]
    source, target, starts = flat(data), flat(values[bounds[k, 2] :]), starts[bounds[k, 0] + k :]
    for row in range(bounds[k + 1, 0] - bounds[k, 0]):
        length = np.int64(starts[row + 1] - starts[row])
        copy(
            source,
            parts * (indptr[columns[bounds[k, 1] + row] + 1] - length),
            target,
            parts * starts[row],
            parts * length,
        )


@intrinsic
def _bits_in(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])
