"""Taking the earlier columns of tiles out of a later one, each product at the lower of its two ranks."""

import numpy as np

from frontal_kernels.arena import take, take_matrix
from frontal_kernels.blas import PLAIN, TRANSPOSED
from frontal_kernels.gemm import gemm
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.vectors import Matrix, copy, prefetch_run, scale

from .tiles import DENSE, LEFT, RANK, RIGHT, Tiles, largest_side, position_of

Array = np.ndarray
_AHEAD = 2  # columns of tiles
_GATHERED = 256  # columns of factors that one GEMM takes


@kernel
def _mirrored_row(worker: int, tiles: Tiles, side: int, row: int, signs: Array, conjugate: bool) -> Array:
    """The places of a row of tiles, conjugated on request, with each column times its sign. Few need a copy."""
    bounds, values, places = tiles.bounds, tiles.values, tiles.places[side]
    index, height = take_matrix(worker, np.int64, min(row, len(places)), 3), bounds[row + 1] - bounds[row]
    for k in range(len(index)):
        width, rank, negative = bounds[k + 1] - bounds[k], places[k, row, RANK], False
        index[k, RANK], index[k, LEFT], index[k, RIGHT] = rank, places[k, row, LEFT], places[k, row, RIGHT]
        for sign in signs[bounds[k] : bounds[k + 1]]:
            negative |= sign < 0
        if rank and (negative or (conjugate and values.itemsize > values.real.itemsize)):
            left, right = height * (width if rank == DENSE else rank), width * max(rank, 0)
            copied = take(worker, values, left + right)
            scale(values, index[k, LEFT], copied, 0, left + right, 0 * values[index[k, LEFT]] + 1.0, conjugate)
            index[k, LEFT], index[k, RIGHT] = position_of(tiles, copied), position_of(tiles, copied) + left
            for j in range(width):
                first, step = (j * height, 1) if rank == DENSE else (left + j, width)
                for i in range((height if rank == DENSE else rank) * (signs[bounds[k] + j] < 0)):
                    copied[first + i * step] = -copied[first + i * step]
    return index


@routine
def subtract_earlier(
    worker: int, tiles: Tiles, signs: Array, conjugate: bool, side: int, j: int, rows: tuple[int, int], strip: Matrix
) -> int:
    """From these rows of tiles in column j of a side. `strip` is at row 0. Returns the multiplications."""
    bounds, values, places, multiplied = tiles.bounds, tiles.values, tiles.places[side], 0
    index = _mirrored_row(worker, tiles, len(tiles.places) - 1 - side, j, signs, conjugate)
    width, most = bounds[j + 1] - bounds[j], largest_side(bounds)
    rights, core = most * (_GATHERED + most), 2 * most * (_GATHERED + most)
    scratch = take(worker, values, core + most * most)
    for i in range(rows[0], rows[1]):
        height, target, count = bounds[i + 1] - bounds[i], (strip[0], strip[1] + bounds[i], strip[2]), 0
        for k in range(len(index) + 1):
            if count > _GATHERED or (count and k == len(index)):
                gathered = (scratch, 0, height), (scratch, rights, width)
                gemm((PLAIN, TRANSPOSED), (height, width, count), -1, gathered[0], gathered[1], 1, target)
                multiplied, count = multiplied + height * width * count, 0
            if k == len(index) or places[k, i, RANK] == 0 or index[k, RANK] == 0:
                continue
            if k + _AHEAD < len(index):  # a row of tiles lies scattered, and those of low rank are read in no time
                later = places[k + _AHEAD, i]
                prefetch_run(values, later[LEFT], height * later[RANK])
                prefetch_run(values, later[RIGHT], width * later[RANK])
            inner, p, q = bounds[k + 1] - bounds[k], places[k, i, RANK], index[k, RANK]
            a, u = (values, places[k, i, LEFT], height), (values, places[k, i, RIGHT], inner)
            b, v = (values, index[k, LEFT], width), (values, index[k, RIGHT], inner)
            if p == DENSE and q == DENSE:
                gemm((PLAIN, TRANSPOSED), (height, width, inner), -1, a, b, 1, target)
                multiplied += height * width * inner
                continue
            form, keeps_left, middle = PLAIN, q == DENSE, u if q == DENSE else v
            if p != DENSE and q != DENSE:
                middle = scratch, core, p
                gemm((TRANSPOSED, PLAIN), (p, q, inner), 1, u, v, 0, middle)
                multiplied += p * q * inner
                form, keeps_left, inner = TRANSPOSED if p <= q else PLAIN, p <= q, max(p, q)
            left, right = (scratch, count * height, height), (scratch, rights + count * width, width)
            rank, kept, kept_to, other, other_to = (p, a, left, b, right) if keeps_left else (q, b, right, a, left)
            copy(kept[0], kept[1], scratch, kept_to[1], rank * kept[2])
            gemm((PLAIN, form), (other[2], rank, inner), 1, other, middle, 0, other_to)
            multiplied, count = multiplied + other[2] * rank * inner, count + rank
    return multiplied
