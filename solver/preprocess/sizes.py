"""The sizes of a matrix's entries under scales for its rows and columns."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import working

from .graph import Array, Graph, for_kernels, lists_of, pieces_for, rows_of
from .survey import magnitude


class RowSizes(NamedTuple):
    maxima: Array
    norms: Array


def row_sizes(A: sp.csr_array, rows: Array, columns: Array) -> RowSizes:
    """Of diag(rows) A diag(columns), which is not formed."""
    return _measured(A, rows, columns, pieces_for(A.nnz), np.zeros((0, 0)))


def column_norms(A: sp.csr_array, rows: Array, columns: Array) -> Array:
    """Likewise. Each piece of rows sums by itself, so there are few."""
    squares = np.zeros((min(pieces_for(A.nnz), 1 + A.nnz // (8 * len(rows))), len(rows)))
    _measured(A, rows, columns, len(squares), squares)
    return np.asarray(np.sqrt(squares.sum(axis=0)))


def scaled_magnitudes(A: sp.csr_array, rows: Array, columns: Array) -> sp.csr_array:
    """It shares A's indices."""
    data = abs(A.data)
    data *= rows.repeat(np.diff(A.indptr))
    data *= columns[A.indices]
    return sp.csr_array((data, A.indices, A.indptr), shape=A.shape)


def _measured(A: sp.csr_array, rows: Array, columns: Array, pieces: int, down: Array) -> RowSizes:
    sizes = RowSizes(*np.empty((2, len(rows))))
    with working() as worker:
        _measure(worker, lists_of(A), for_kernels(A.data), rows, columns, pieces, sizes, down)
    return sizes


@kernel
def _measure(
    worker: int, lists: Graph, data: Array, rows: Array, columns: Array, pieces: int, sizes: RowSizes, down: Array
) -> None:
    in_parallel(worker, bound(_measure_rows, (lists, data, rows, columns, pieces, sizes, down)), pieces)


@kernel
def _measure_rows(
    worker: int,
    turn: int,
    lists: Graph,
    data: Array,
    rows: Array,
    columns: Array,
    pieces: int,
    sizes: RowSizes,
    down: Array,
) -> None:
    indptr, indices, (first, last) = lists.indptr, lists.indices, rows_of(lists, turn, pieces)
    for i in range(first, last):
        largest = squares = 0.0
        for k in range(indptr[i], indptr[i + 1] if rows[i] else indptr[i]):
            size = magnitude(data[k]) * rows[i] * columns[indices[k]]
            largest, squares = size if size > largest else largest, squares + size * size
            if len(down):
                down[np.uint64(turn), indices[k]] += size * size
        sizes.maxima[i], sizes.norms[i] = largest, np.sqrt(squares)
