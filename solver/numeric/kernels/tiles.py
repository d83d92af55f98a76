"""A triangular factor in tiles, each of low rank or dense, stored column by column as the steps of its solve."""

from typing import NamedTuple

import numpy as np

from frontal_h import Steps
from frontal_kernels.blas import PLAIN, TRANSPOSED, gemm
from frontal_kernels.jit import kernel
from frontal_kernels.low_rank import low_rank, scratch_size
from frontal_kernels.vectors import Matrix, copy

Array = np.ndarray
DENSE = -1  # in place of a rank
RANK, LEFT, RIGHT = range(3)  # of a tile: it is left rightᵀ, or `left` itself. Both are column-major.
_OWN, _HEIGHT, _WIDTH, _OTHER, _SCATTER, _REPLACE = range(6)  # of a step
STORED, STEPS, _SPARE = range(3)


class Tiles(NamedTuple):
    bounds: Array  # where each row of tiles begins, and where the last ends
    places: Array  # (columns, rows, 3)
    values: Array
    table: Array  # (steps, 6)
    counts: Array  # values and steps so far, and the most spare slots that a column needs


def new_tiles(bounds: Array, columns: int, dtype: np.dtype, room: int = 0) -> Tiles:
    index, steps = np.zeros((columns, len(bounds) - 1, 3), np.int64), columns * (len(bounds) + 1) + bounds[-1] // 16
    return Tiles(bounds, index, np.empty(room, dtype), np.empty((steps, 6), np.int64), np.zeros(3, np.int64))


def with_room(tiles: Tiles, more: int) -> Tiles:
    used = int(tiles.counts[STORED])
    if used + more <= len(tiles.values):
        return tiles
    values = np.empty(2 * (used + more), tiles.values.dtype)
    values[:used] = tiles.values[:used]
    return Tiles(tiles.bounds, tiles.places, values, tiles.table, tiles.counts)


def steps_of(tiles: Tiles) -> tuple[Steps, int]:
    """On a copy of the values; and how many spare slots they need."""
    own, heights, widths, other, scatter, replace = tiles.table[: tiles.counts[STEPS]].T
    values = tiles.values[: tiles.counts[STORED]].copy()
    return Steps.of(values, own, heights, widths, first=other, scatter=scatter, replace=replace), int(
        tiles.counts[_SPARE]
    )


def compression_scratch(side: int, dtype: np.dtype) -> tuple[Array, Array]:
    """For tiles with sides of at most `side`."""
    return np.empty(scratch_size(side, side), dtype), np.zeros(side)


@kernel
def compress_tiles(
    strip: Matrix,
    width: int,
    bounds: Array,
    first: int,
    stop: int,
    threshold: float,
    index: Array,
    factors: Array,
    scratch: tuple[Array, Array],
) -> None:
    """Find the ranks of a column's tiles first:stop. Row i of the front is row i of `strip`.

    The factors of a tile that begins in row i are put from position i `width` on.
    """
    for i in range(first, stop):
        height = bounds[i + 1] - bounds[i]
        most, left = height * width // (height + width) * 3 // 4, bounds[i] * width  # a higher rank saves too little
        tile, right = (strip[0], strip[1] + bounds[i], strip[2]), left + most * height
        rank = low_rank(
            tile, (height, width), threshold, most, 1, True, (factors, left), (factors, right), scratch[0], scratch[1]
        )
        index[i, RANK], index[i, LEFT], index[i, RIGHT] = rank, left, right


@kernel
def add_step(tiles: Tiles, own: int, height: int, width: int, other: int, scatter: bool, replace: bool) -> int:
    """Returns where its values belong."""
    row, at = tiles.table[tiles.counts[STEPS]], tiles.counts[STORED]
    row[_OWN], row[_HEIGHT], row[_WIDTH], row[_OTHER], row[_SCATTER], row[_REPLACE] = (
        own,
        height,
        width,
        other,
        scatter,
        replace,
    )
    tiles.counts[STEPS], tiles.counts[STORED] = tiles.counts[STEPS] + 1, at + height * width
    return at


@kernel
def store_column(
    tiles: Tiles,
    column: int,
    first: int,
    strip: Matrix,
    width: int,
    factors: Array,
    multiplier: Array,
    source: int,
    spare: int,
) -> None:
    """Store the compressed tiles from `first` on, times the transpose of `multiplier` unless that is empty.

    Their steps read the slots from `source` on, add to those of their rows, and overwrite those from `spare` on.
    """
    bounds, index, values, total = tiles.bounds, tiles.places[column], tiles.values, 0
    for i in range(first, len(index)):
        total += max(index[i, RANK], 0)
    right = add_step(tiles, spare, total, width, source, False, True)
    tiles.counts[_SPARE] = max(tiles.counts[_SPARE], total)
    for i in range(first, len(index)):
        height, rank = bounds[i + 1] - bounds[i], index[i, RANK]
        if rank == DENSE:
            left, tile = add_step(tiles, source, width, height, bounds[i], True, False), strip[1] + bounds[i]
            if len(multiplier):
                shape, out = (height, width, width), (values, left, height)
                gemm((PLAIN, TRANSPOSED), shape, 1, (strip[0], tile, strip[2]), (multiplier, 0, width), 0, out)
            else:
                for j in range(width):
                    copy(strip[0], tile + j * strip[2], values, left + j * height, height)
            index[i, LEFT] = left
        elif rank:
            left, found = add_step(tiles, spare, rank, height, bounds[i], True, True), (factors, index[i, RIGHT], width)
            copy(factors, index[i, LEFT], values, left, rank * height)
            if len(multiplier):
                gemm((PLAIN, PLAIN), (width, rank, width), 1, (multiplier, 0, width), found, 0, (values, right, width))
            else:
                copy(factors, found[1], values, right, rank * width)
            index[i, LEFT], index[i, RIGHT], right, spare = left, right, right + rank * width, spare + rank
