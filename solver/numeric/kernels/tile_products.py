"""Taking the earlier columns of tiles out of a later one, each product at the lower of its two ranks."""

import numpy as np

from frontal_kernels.blas import PLAIN, TRANSPOSED, gemm
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import Matrix, copy, scale

from .tiles import DENSE, LEFT, RANK, RIGHT, Tiles

Array = np.ndarray
_GATHERED = 256  # columns of factors that one GEMM takes


def product_room(side: int) -> int:
    """Of the scratch array, for tiles with sides of at most `side`."""
    return side * (2 * _GATHERED + 3 * side)


@kernel
def mirror_row(
    tiles: Tiles, row: int, columns: int, signs: Array, conjugate: bool, index: Array, values: Array
) -> None:
    """Copy a row of tiles, conjugated on request, with each column times its sign."""
    bounds, at, one = tiles.bounds, 0, 0 * tiles.values[0] + 1.0
    for k in range(columns):
        height, width, rank = bounds[row + 1] - bounds[row], bounds[k + 1] - bounds[k], tiles.places[k, row, RANK]
        left, right = height * (width if rank == DENSE else rank), width * max(rank, 0)
        index[k, RANK], index[k, LEFT], index[k, RIGHT] = rank, at, at + left
        scale(tiles.values, tiles.places[k, row, LEFT], values, at, left, one, conjugate)
        scale(tiles.values, tiles.places[k, row, RIGHT], values, at + left, right, one, conjugate)
        for j in range(width):
            if signs[bounds[k] + j] < 0:
                first, step = (at + j * height, 1) if rank == DENSE else (at + left + j, width)
                for i in range(height if rank == DENSE else rank):
                    values[first + i * step] = -values[first + i * step]
        at += left + right


@kernel
def subtract_products(
    tiles: Tiles,
    across: tuple[Array, Array],
    width: int,
    first: int,
    stop: int,
    strip: Matrix,
    scratch: Array,
    side: int,
) -> float:
    """Tile i of `strip` -= Σ tiles[i, k] across[k]ᵀ, for i in first:stop. Returns the multiplications."""
    bounds, values, (index, others), multiplied = tiles.bounds, tiles.values, across, 0.0
    rights, core = side * (_GATHERED + side), 2 * side * (_GATHERED + side)
    for i in range(first, stop):
        height, target, count = bounds[i + 1] - bounds[i], (strip[0], strip[1] + bounds[i], strip[2]), 0
        for k in range(len(index) + 1):
            if count > _GATHERED or (count and k == len(index)):
                gathered = (scratch, 0, height), (scratch, rights, width)
                gemm((PLAIN, TRANSPOSED), (height, width, count), -1, gathered[0], gathered[1], 1, target)
                multiplied, count = multiplied + height * width * count, 0
            if k == len(index) or tiles.places[k, i, RANK] == 0 or index[k, RANK] == 0:
                continue
            inner, p, q = bounds[k + 1] - bounds[k], tiles.places[k, i, RANK], index[k, RANK]
            a, u = (values, tiles.places[k, i, LEFT], height), (values, tiles.places[k, i, RIGHT], inner)
            b, v = (others, index[k, LEFT], width), (others, index[k, RIGHT], inner)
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
