"""A front's blocks F_bs and F_bb as programs, for an update that is a closure. Dense children become tiles."""

import numpy as np

from frontal_h import BlockProgram, Steps
from frontal_kernels.arena import Arena
from frontal_kernels.jit import kernel
from frontal_kernels.programs import arrays_of
from frontal_kernels.tables import PROGRAM
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import working

from ..strategy.methods import Settings
from .kernels.arrowheads import Arrowheads, describe_coupling
from .kernels.extend_add import count_below
from .kernels.packed import Packed, Triangle, block_at
from .kernels.tiles import Tiles, compress_tiles, measure_steps, write_steps

Array = np.ndarray


def program_of(record: np.void, pool: Array | None = None) -> BlockProgram:
    """From a record that a kernel has filled in. `pool` is as for `arrays_of`."""
    (rows, columns, span, longest), (table, slots, values, entries, exits) = record.item()[:4], arrays_of(record, pool)
    return BlockProgram((rows, columns), Steps(table, slots, values), entries, exits, span, longest)


def own_coupling(own: Arrowheads, side: int, boundary: int) -> BlockProgram:
    """A_bs, or A_sbᵀ."""
    with working() as worker:
        describe_coupling(worker, own, side, boundary, record := np.zeros(1, PROGRAM)[0])
        return program_of(record)


def coupling_of(matrix: Packed, side: int, split: int, settings: Settings) -> BlockProgram:
    """A side's rows from `split` on, in the columns before it."""
    bounds = matrix.bounds
    return _tiled(
        matrix, side, np.append(bounds[bounds < split], split), np.append(split, bounds[bounds > split]), settings
    )


def trailing_terms(matrix: Packed, split: int, settings: Settings) -> list[BlockProgram]:
    """The rows and columns from `split` on: the tiles below the diagonal, those above, and those on it."""
    bounds = np.append(split, matrix.bounds[matrix.bounds > split])
    sides = [_tiled(matrix, side, bounds, bounds, settings) for side in range(matrix.sides)]
    size, widths, starts = matrix.order - split, np.diff(bounds), bounds[:-1] - split
    squares = np.empty(int(widths @ widths), settings.dtype)
    _copy_squares(matrix.triangle, matrix.sides, settings.hermitian, bounds, squares)
    steps = Steps.of(squares, size + starts, widths, widths, first=starts)
    diagonal = BlockProgram.assemble([steps], np.arange(size), size + np.arange(size), 2 * size, settings.dtype)
    return [sides[0], sides[-1].transposed(settings.hermitian), diagonal]


def _tiled(matrix: Packed, side: int, columns: Array, rows: Array, settings: Settings) -> BlockProgram:
    """The tiles between these bounds that lie wholly below the diagonal."""
    order, places, nothing = (
        matrix.order,
        np.zeros((1, len(columns) - 1, len(rows) - 1, 3), np.int64),
        matrix.values[:0],
    )
    with Arena() as arena, working() as worker:
        arguments = worker, matrix.triangle, side, columns, settings.tile_tol, Tiles(rows, places, nothing, arena)
        count, stored, spare = _store_tiles(*arguments, np.empty((0, 6), np.int64), nothing)
        steps = Steps(np.empty((count, 6), np.int64), np.zeros(0, np.int32), np.empty(stored, settings.dtype))
        if count:
            _store_tiles(*arguments, steps.table, steps.values)
    inputs, outputs = order + np.arange(columns[0], columns[-1]), np.arange(rows[0], order)
    return BlockProgram.assemble([steps], inputs, outputs, 2 * order + spare, settings.dtype)


@kernel
def _store_tiles(
    worker: int,
    matrix: Triangle,
    side: int,
    columns: Array,
    threshold: float,
    tiles: Tiles,
    table: Array,
    values: Array,
) -> tuple[int, int, int]:
    """With no room in `table`, compress them; else write their steps. Returns the steps, values and spare slots."""
    if len(table) == 0:
        in_parallel(worker, bound(_compress_column, (matrix, side, columns, threshold, tiles)), len(columns) - 1)
    firsts, spare = measure_steps(worker, tiles, columns, False)
    if len(table):
        write_steps(worker, tiles, columns, False, (matrix[2], 2 * matrix[2]), firsts, table, values)
    return firsts[-1, 0], firsts[-1, 1], spare


@kernel
def _compress_column(
    worker: int, k: int, matrix: Triangle, side: int, columns: Array, threshold: float, tiles: Tiles
) -> None:
    rows, strip = (
        (count_below(tiles.bounds, columns[k + 1]), len(tiles.bounds) - 1),
        block_at(matrix, side, 0, columns[k]),
    )
    compress_tiles(worker, tiles, tiles.places[0, k], strip, columns[k + 1] - columns[k], rows, threshold)


@kernel
def _copy_squares(matrix: Triangle, sides: int, conjugate: bool, bounds: np.ndarray, out: np.ndarray) -> None:
    """The tiles on the diagonal, whole and row-major."""
    at = 0
    for k in range(len(bounds) - 1):
        start, width = bounds[k], bounds[k + 1] - bounds[k]
        (values, lower, stride), upper = block_at(matrix, 0, start, start), block_at(matrix, sides - 1, start, start)[1]
        for j in range(width):
            for i in range(j, width):
                mirrored = values[upper + j * stride + i]
                out[at + j * width + i] = np.conj(mirrored) if conjugate else mirrored
                out[at + i * width + j] = values[lower + j * stride + i]
        at += width * width
