"""A block low-rank (BLR) matrix: tiles below the diagonal, each dense or a product of two thin factors."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take, take_filled, take_shared
from frontal_kernels.blas import PLAIN, TRANSPOSED
from frontal_kernels.gemm import gemm
from frontal_kernels.jit import kernel
from frontal_kernels.low_rank import low_rank, scratch_size
from frontal_kernels.native import routine
from frontal_kernels.tables import CONTIGUOUS, REPLACE, SCATTER, set_step
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import Matrix, copy

Array = np.ndarray
DENSE = -1  # in place of a rank
# Of a tile: it is left rightᵀ, or `left` itself, both column-major. On the diagonal of a factor, LEFT is the tile's
# inverse, RIGHT is its multiplier, and RANK says whether that inverse is triangular.
RANK, LEFT, RIGHT = range(3)
_STEP = 32  # columns of a triangular inverse in one step


class Tiles(NamedTuple):
    """Tiles lie anywhere in a shared arena. Their positions count from `values`, which is empty and aligned."""

    bounds: Array  # where each row of tiles begins, and where the last ends
    places: Array  # (sides, columns, rows, 3)
    values: Array
    arena: int


@kernel
def position_of(tiles: Tiles, array: Array) -> int:
    return (start_of(array) - start_of(tiles.values)) // tiles.values.itemsize


@kernel
def new_values(tiles: Tiles, count: int) -> int:
    return position_of(tiles, take_shared(tiles.arena, tiles.values, count))


@routine
def compress_tiles(
    worker: int, tiles: Tiles, index: Array, strip: Matrix, width: int, rows: tuple[int, int], threshold: float
) -> int:
    """Compress and store these rows of tiles of a column, whose places are `index`. `strip` is at row 0."""
    bounds, values = tiles.bounds, tiles.values
    tallest = largest_side(bounds[rows[0] : rows[1] + 1])
    factors, scratch = take(worker, values, tallest * width), take(worker, values, scratch_size(tallest, width))
    norms = take_filled(worker, np.float64, width, 0)
    for i in range(rows[0], rows[1]):
        height = bounds[i + 1] - bounds[i]
        most, tile = height * width // (height + width) * 3 // 4, (strip[0], strip[1] + bounds[i], strip[2])
        right = factors, most * height  # a higher rank saves too little
        rank = low_rank(tile, (height, width), threshold, most, 1, True, (factors, 0), right, scratch, norms)
        at = new_values(tiles, height * width if rank == DENSE else rank * (height + width)) if rank else 0
        index[i, RANK], index[i, LEFT], index[i, RIGHT] = rank, at, at + rank * height
        for j in range(width * (rank == DENSE)):
            copy(tile[0], tile[1] + j * tile[2], values, at + j * height, height)
        if rank > 0:
            copy(factors, 0, values, at, rank * height)
            copy(factors, right[1], values, index[i, RIGHT], rank * width)
    return 0


@kernel
def largest_side(bounds: Array) -> int:
    largest = 0
    for i in range(len(bounds) - 1):
        largest = max(largest, bounds[i + 1] - bounds[i])
    return largest


@kernel
def solve_tile(tiles: Tiles, side: int, column: int, row: int, scratch: Array) -> None:
    """Multiply a tile by the transpose of its column's multiplier, which makes it a tile of −L or −Uᵀ."""
    bounds, values, index = tiles.bounds, tiles.values, tiles.places[side, column]
    height, width, rank = bounds[row + 1] - bounds[row], bounds[column + 1] - bounds[column], index[row, RANK]
    multiplier = values, index[column, RIGHT], width
    if rank == DENSE:
        copy(values, index[row, LEFT], scratch, 0, height * width)
        out = values, index[row, LEFT], height
        gemm((PLAIN, TRANSPOSED), (height, width, width), 1, (scratch, 0, height), multiplier, 0, out)
    elif rank:
        copy(values, index[row, RIGHT], scratch, 0, rank * width)
        gemm(
            (PLAIN, PLAIN),
            (width, rank, width),
            1,
            multiplier,
            (scratch, 0, width),
            0,
            (values, index[row, RIGHT], width),
        )


@kernel
def measure_steps(worker: int, tiles: Tiles, columns: Array, factored: bool) -> tuple[Array, int]:
    """For each side and column in turn, its first step and value, and last their totals; and the spare slots needed.

    `columns` holds the bounds of the columns of tiles. If they are `factored`, the diagonal tiles count too.
    """
    count, spare = len(columns) - 1, 0
    flat = take_filled(worker, np.int64, 2 * (len(tiles.places) * count + 1), 0)
    firsts, none = array_at(np.int64, start_of(flat), (len(flat) // 2, 2)), array_at(np.int64, 0, (0, 6))
    for k in range(len(firsts) - 1):
        steps, stored, ranks = _write_steps(tiles, k, columns, factored, (0, 0), 0, none, tiles.values)
        firsts[k + 1, 0], firsts[k + 1, 1], spare = firsts[k, 0] + steps, firsts[k, 1] + stored, max(spare, ranks)
    return firsts, spare


@kernel
def write_steps(
    worker: int,
    tiles: Tiles,
    columns: Array,
    factored: bool,
    slots: tuple[int, int],
    firsts: Array,
    table: Array,
    values: Array,
) -> None:
    """The steps that multiply by the tiles, or that solve with them if they are `factored`.

    Column c is the slot `slots[0] + c`, a row is its own slot, and those from `slots[1]` on are overwritten.
    """
    in_parallel(worker, bound(_write_column, (tiles, columns, factored, slots, firsts, table, values)), len(firsts) - 1)


@kernel
def _write_column(
    _: int,
    k: int,
    tiles: Tiles,
    columns: Array,
    factored: bool,
    slots: tuple,
    firsts: Array,
    table: Array,
    values: Array,
) -> None:
    first = firsts[k - k % (len(columns) - 1), 1]  # each side counts its values from its own first
    own = table[firsts[k, 0] : firsts[k + 1, 0]]
    _write_steps(tiles, k, columns, factored, slots, firsts[k, 1] - first, own, values[first:])


@kernel
def _write_steps(
    tiles: Tiles, k: int, columns: Array, factored: bool, slots: tuple, at: int, table: Array, out: Array
) -> tuple[int, int, int]:
    """With no room in `table`, only count: the steps, their values and the sum of the ranks."""
    column, bounds, values, writes = k % (len(columns) - 1), tiles.bounds, tiles.values, len(table) > 0
    index, width = tiles.places[k // (len(columns) - 1), column], columns[column + 1] - columns[column]
    source, spare, first_row, steps, ranks = slots[0] + columns[column], slots[1], (column + 1) * factored, 0, 0
    stop = width * factored
    while stop:  # a triangular inverse is stored in strips that leave most zeros out
        first = (stop - _STEP) * (index[column, RANK] != 0 and stop > _STEP + _STEP // 2)
        if writes:
            set_step(
                table,
                steps,
                at,
                source + first,
                stop - first,
                source + first,
                width - first,
                SCATTER | REPLACE | CONTIGUOUS,
            )
            for j in range(first, stop):
                copy(
                    values,
                    index[column, LEFT] + j * width + first,
                    out,
                    at + (j - first) * (width - first),
                    width - first,
                )
        steps, at, stop = steps + 1, at + (stop - first) * (width - first), first
    for i in range(first_row, len(index)):
        ranks += max(index[i, RANK], 0)
    if writes and ranks:
        set_step(table, steps, at, spare, ranks, source, width, REPLACE | CONTIGUOUS)
    right, steps, at = at, steps + (ranks > 0), at + ranks * width
    for i in range(first_row, len(index)):
        height, rank = bounds[i + 1] - bounds[i], index[i, RANK]
        own, rows = (source, width) if rank == DENSE else (spare, rank)
        if writes and rank:
            set_step(table, steps, at, own, rows, bounds[i], height, SCATTER | CONTIGUOUS | REPLACE * (rank > 0))
            copy(values, index[i, LEFT], out, at, rows * height)
            copy(values, index[i, RIGHT], out, right, max(rank, 0) * width)
        steps, at, right, spare = (
            steps + (rank != 0),
            at + rows * height,
            right + max(rank, 0) * width,
            spare + max(rank, 0),
        )
    return steps, at, ranks
