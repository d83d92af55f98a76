"""Pairing the unknowns that have no pivot with others that lend them one."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import search
from frontal_kernels.workers import working

from ..errors import SingularMatrixError
from .graph import Array, Graph, for_kernels, lists_of, pieces_for
from .matching import heaviest_matching
from .survey import magnitude

_STRONG = 0.4  # of the largest entry in its row


class _Scaled(NamedTuple):
    lists: Graph
    data: Array
    rows: Array
    columns: Array
    symmetric: bool


def partners_of(A: sp.csr_array, rows: Array, columns: Array, weak: Array, symmetric: bool) -> Array:
    """Disjoint pairs that make 2 by 2 pivots under these scales, from the paths and cycles of a matching."""
    needy, (matched, partners) = np.flatnonzero(weak), np.full((2, len(weak)), -1)
    scaled = _Scaled(lists_of(A), for_kernels(A.data), rows, columns, symmetric)

    def match(share: float) -> Array:
        if not np.diff((block := _couplings(scaled, needy, share)).indptr).all():
            raise SingularMatrixError("An unknown without a pivot has no entry whose mirror is stored.")
        return heaviest_matching(block, needy)[0]

    try:
        matched[needy] = match(_STRONG)  # the few strong entries nearly always suffice
    except SingularMatrixError:
        matched[needy] = match(0.0)
    begins_path = ~np.isin(needy, matched[needy])
    _pair(np.r_[needy[begins_path], needy[~begins_path]], matched, weak, partners)
    return partners.copy()


def _couplings(scaled: _Scaled, chosen: Array, share: float) -> sp.csr_array:
    """The entries of the chosen rows from a `share` of their largest, each averaged with its mirror."""
    starts = np.zeros(len(chosen) + 1, np.int64)
    with working() as worker:
        _list_couplings(worker, scaled, chosen, share, starts, np.zeros(0, np.int64), np.zeros(0))
        others, sizes = np.empty(starts.cumsum(out=starts)[-1], np.int64), np.empty(starts[-1])
        _list_couplings(worker, scaled, chosen, share, starts, others, sizes)
    block = sp.csr_array((sizes, others, starts), shape=(len(chosen), len(scaled.rows)))
    block.eliminate_zeros()
    return block


@kernel
def _list_couplings(
    worker: int, scaled: _Scaled, chosen: Array, share: float, starts: Array, others: Array, sizes: Array
) -> None:
    """Without room in `others` it only counts each row's."""
    pieces = pieces_for(len(scaled.data) * len(chosen) // len(scaled.rows))
    in_parallel(worker, bound(_list_piece, (scaled, chosen, share, starts, others, sizes, pieces)), pieces)


@kernel
def _list_piece(
    worker: int,
    turn: int,
    scaled: _Scaled,
    chosen: Array,
    share: float,
    starts: Array,
    others: Array,
    sizes: Array,
    pieces: int,
) -> None:
    (indptr, indices, _), data, rows, columns, symmetric = scaled
    first, last = piece(turn, pieces, len(chosen))
    for row in range(first, last):
        i, largest, count = chosen[row], 0.0, 0
        for k in range(indptr[i], indptr[i + 1]):
            largest = max(largest, magnitude(data[k]) * columns[indices[k]])
        for k in range(indptr[i], indptr[i + 1]):
            j, size = indices[k], magnitude(data[k]) * columns[indices[k]]
            if data[k] == 0 or size < share * largest:
                continue
            if len(others):
                size = max(size * rows[i], 1e-300)
                if not symmetric:
                    at = search(indices, np.int64(indptr[j]), np.int64(indptr[j + 1]), i)
                    mirror = magnitude(data[at]) if at < indptr[j + 1] and indices[at] == i else 0.0
                    size = np.sqrt(size * (mirror * rows[j] * columns[i]))
                others[starts[row] + count], sizes[starts[row] + count] = j, size
            count += 1
        if not len(others):
            starts[row + 1] = count


@kernel
def _pair(firsts: Array, matched: Array, weak: Array, partners: Array) -> None:
    for unknown in firsts:
        while unknown >= 0 and weak[unknown] and partners[unknown] < 0:
            other = matched[unknown]
            if other == unknown or partners[other] >= 0:
                break
            partners[unknown] = other
            if weak[other]:
                partners[other] = unknown
            unknown = matched[other]
