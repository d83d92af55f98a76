"""Adding the children's H² blocks to a front, a strip of columns at a time.

Such a block is Rᵀ B C, with block-diagonal bases R and C. `expand` forms the strip's columns of B C, which have few
rows. `add_expanded` multiplies those by Rᵀ, straight into the front. On side 1, R and C change places.
"""

from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, record_at, record_type, start_of
from frontal_kernels.arena import mark, rewind, take_matrix
from frontal_kernels.blas import PLAIN, TRANSPOSED
from frontal_kernels.gemm import gemm
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.programs import every_row, multiply
from frontal_kernels.tables import AS_BLOCK, OVERWRITE, PROGRAM, SCATTER
from frontal_kernels.vectors import Matrix, clear, count_below

Array = np.ndarray
# `couplings` is the PROGRAM of B. `starts` has five rows that say where each box begins and the last ends: among the
# block's rows; among the coefficients of R, and of C; and among the values of R, and of C.
FAR_TERM = record_type("couplings", "places", "order", "starts", "boxes", "row_bases", "column_bases")
_ROWS, _COEFFICIENTS, _VALUES = 0, 1, 3


@kernel
def _parts(term: Any, side: int, like: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Its rows in the front; its boxes' bounds; and of R or C, the boxes' first coefficients and values, and those."""
    starts, places = (
        array_at(np.int64, term.starts, (5, term.boxes + 1)),
        array_at(np.int32, term.places, (term.order,)),
    )
    values = array_at(like, term.column_bases if side else term.row_bases, (0,))
    return places, starts[_ROWS], starts[_COEFFICIENTS + side], starts[_VALUES + side], values


@kernel
def expanded_rows(terms: Array) -> int:
    """The most that `expand` makes of them, on either side."""
    total = 0
    for term in terms:
        total += max(record_at(PROGRAM, term.couplings).rows, record_at(PROGRAM, term.couplings).columns)
    return total


@routine
def expand(worker: int, terms: Array, side: int, columns: tuple[int, int], out: Array) -> int:
    """Row-major, one term after another."""
    width, top = columns[1] - columns[0], mark(worker)
    for k in range(len(terms)):
        places, bounds, coefficients, positions, bases = _parts(terms[k], 1 - side, out)
        left, right = count_below(places, columns[0]), count_below(places, columns[1])
        if left == right:
            continue
        x, box = take_matrix(worker, out, coefficients[-1], width), count_below(bounds, left + 1) - 1
        clear(array_at(out, start_of(x), (0,)), 0, x.size)
        for column in range(left, right):
            box += column == bounds[box + 1]
            read, size = positions[box] + column - bounds[box], bounds[box + 1] - bounds[box]
            for i in range(coefficients[box + 1] - coefficients[box]):
                x[coefficients[box] + i, places[column] - columns[0]] = bases[read + i * size]
        y = array_at(
            out, start_of(out[expanded_rows(terms[:k]) * width :]), (_parts(terms[k], side, out)[2][-1], width)
        )
        couplings, mode = record_at(PROGRAM, terms[k].couplings), OVERWRITE | AS_BLOCK | SCATTER * side
        multiply(worker, couplings, mode, x, every_row(), y, every_row())
        rewind(worker, top)
    return 0


@routine
def add_expanded(
    terms: Array, side: int, expanded: Array, target: Matrix, columns: tuple[int, int], rows: tuple[int, int]
) -> int:
    """To a rectangle of those columns. `target` is at row 0 of the first."""
    (out, origin, stride), width = target, columns[1] - columns[0]
    for k in range(len(terms)):
        places, bounds, coefficients, positions, bases = _parts(terms[k], side, out)
        left, right = count_below(places, columns[0]), count_below(places, columns[1])
        row, last = count_below(places, rows[0]), count_below(places, rows[1]) * (left < right)
        box, at = count_below(bounds, row + 1) - 1, expanded_rows(terms[:k]) * width
        while row < last:
            box += row == bounds[box + 1]
            end, skipped = _end_of_run(places, row, min(last, bounds[box + 1])), places[left] - columns[0]
            shape = end - row, places[right - 1] + 1 - np.int64(places[left]), coefficients[box + 1] - coefficients[box]
            if shape[2]:
                basis = bases, positions[box] + row - bounds[box], bounds[box + 1] - bounds[box]
                weights = expanded, at + coefficients[box] * width + skipped, width
                gemm(
                    (PLAIN, TRANSPOSED),
                    shape,
                    1,
                    basis,
                    weights,
                    1,
                    (out, origin + skipped * stride + places[row], stride),
                )
            row = end
    return 0


@kernel
def _end_of_run(places: Array, first: int, stop: int) -> int:
    """Of consecutive places."""
    end = stop if places[stop - 1] - places[first] == stop - 1 - first else first + 1
    while end < stop and places[end] == places[end - 1] + 1:
        end += 1
    return end
