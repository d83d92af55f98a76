"""A front's blocks F_bs and F_bb as programs, for an update that is a closure. Dense children become tiles."""

from functools import partial

import numpy as np

from frontal_h import BlockProgram, Steps
from frontal_kernels.arena import Arena, take
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.tables import PROGRAM
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import Matrix, copy, count_below
from frontal_kernels.workers import results_of, working

from ..factors.fronts import program_at
from ..strategy.methods import Settings
from .kernels.arrowheads import Arrowheads, describe_coupling
from .kernels.packed import Packed, Stored, read_column
from .kernels.tiles import Tiles, compress_tiles, measure_steps, write_steps
from .table import Contribution

Array = np.ndarray


def own_coupling(own: Arrowheads, side: int, boundary: int) -> BlockProgram:
    """A_bs, or A_sbᵀ."""
    with working() as worker:
        describe_coupling(worker, own, side, boundary, record := np.zeros(1, PROGRAM)[0])
        return program_at(record, None, {}, copied=True)


def couplings_and_passing(
    own: Arrowheads, b: int, children: list[Contribution], settings: Settings
) -> tuple[list[BlockProgram], list[BlockProgram]]:
    """F_bs, and F_sbᵀ unless a symmetry gives it; and the terms of F_bb. They hold nothing of a dense child."""
    sides = settings.sides
    makers = [partial(_coupling, child, side, own.size, b, settings) for child in children for side in range(sides)]
    made = results_of(*makers, *(partial(_passing, child, own.size, b, settings) for child in children))

    def summed(side: int) -> BlockProgram:
        return BlockProgram.sum([own_coupling(own, side, b), *filter(None, made[side : len(makers) : sides])])

    return results_of(*(partial(summed, side) for side in range(sides))), sum(made[len(makers) :], [])


def _coupling(child: Contribution, side: int, s: int, b: int, settings: Settings) -> BlockProgram | None:
    places = child.places
    if not 0 < (split := int(places.searchsorted(s))) < len(places):
        return None
    if isinstance(child.matrix, Packed):
        return _coupling_of(child.matrix, side, split, settings).placed(places[split:] - s, places[:split], (b, s))
    matrix = child.matrix.transposed() if side else child.matrix
    return matrix.placed(places - s, np.where(places < s, places, -1), (b, s)).compacted()


def _passing(child: Contribution, s: int, b: int, settings: Settings) -> list[BlockProgram]:
    rows = child.places - s
    if (split := int(rows.searchsorted(0))) == len(rows):
        return []
    if isinstance(child.matrix, BlockProgram):
        return [child.matrix.placed(rows, rows, (b, b))]
    return [term.placed(rows[split:], rows[split:], (b, b)) for term in _trailing_terms(child.matrix, split, settings)]


def _coupling_of(matrix: Packed, side: int, split: int, settings: Settings) -> BlockProgram:
    """A side's rows from `split` on, in the columns before it."""
    bounds = matrix.bounds
    return _tiled(
        matrix, side, np.append(bounds[bounds < split], split), np.append(split, bounds[bounds > split]), settings
    )


def _trailing_terms(matrix: Packed, split: int, settings: Settings) -> list[BlockProgram]:
    """The rows and columns from `split` on: the tiles below the diagonal, those above, and those on it."""
    bounds = np.append(split, matrix.bounds[matrix.bounds > split])
    sides = [_tiled(matrix, side, bounds, bounds, settings) for side in range(matrix.sides)]
    size, widths, starts = matrix.order - split, np.diff(bounds), bounds[:-1] - split
    squares = pooled_array(int(widths @ widths), settings.dtype)
    with working() as worker:
        _copy_squares(worker, matrix.stored, matrix.sides, settings.hermitian, bounds, squares)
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
        arguments = worker, matrix.stored, side, columns, settings.tile_tol, Tiles(rows, places, nothing, arena)
        count, stored, spare = _store_tiles(*arguments, np.empty((0, 6), np.int64), nothing)
        steps = Steps(np.empty((count, 6), np.int64), np.zeros(0, np.int32), pooled_array(stored, settings.dtype))
        if count:
            _store_tiles(*arguments, steps.table, steps.values)
    inputs, outputs = order + np.arange(columns[0], columns[-1]), np.arange(rows[0], order)
    return BlockProgram.assemble([steps], inputs, outputs, 2 * order + spare, settings.dtype)


@kernel
def _store_tiles(
    worker: int,
    matrix: Stored,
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
        write_steps(worker, tiles, columns, False, (matrix[3], 2 * matrix[3]), firsts, table, values)
    return firsts[-1, 0], firsts[-1, 1], spare


@kernel
def _compress_column(
    worker: int, k: int, matrix: Stored, side: int, columns: Array, threshold: float, tiles: Tiles
) -> None:
    first, last, width = count_below(tiles.bounds, columns[k + 1]), len(tiles.bounds) - 1, columns[k + 1] - columns[k]
    if first < last:
        strip = _rectangle(worker, matrix, side, columns[k], width, (tiles.bounds[first], matrix[3]))
        compress_tiles(worker, tiles, tiles.places[0, k], strip, width, (first, last), threshold)


@kernel
def _rectangle(worker: int, matrix: Stored, side: int, start: int, width: int, rows: tuple[int, int]) -> Matrix:
    """A copy, at its row 0."""
    height = rows[1] - rows[0]
    out = take(worker, matrix[0], width * height)
    for j in range(width):
        source, read = read_column(matrix, side, start + j, rows, out[j * height :])
        copy(source, read + rows[0], out, j * height, height)
    return out, -rows[0], height


@kernel
def _copy_squares(worker: int, matrix: Stored, sides: int, conjugate: bool, bounds: Array, out: Array) -> None:
    """The tiles on the diagonal, whole and row-major."""
    at = 0
    for k in range(len(bounds) - 1):
        start, width = bounds[k], bounds[k + 1] - bounds[k]
        lower = _rectangle(worker, matrix, 0, start, width, (start, start + width))[0]
        upper = _rectangle(worker, matrix, 1, start, width, (start, start + width))[0] if sides == 2 else lower
        for j in range(width):
            for i in range(j, width):
                out[at + j * width + i] = np.conj(upper[j * width + i]) if conjugate else upper[j * width + i]
                out[at + i * width + j] = lower[j * width + i]
        at += width * width
