"""Blocks of a dense update in tiles of low rank, for a parent whose own update is a closure."""

import numpy as np

from frontal_h import BlockProgram, Steps
from frontal_kernels.jit import kernel
from frontal_kernels.scratch import scratch

from ..strategy.record import Strategy
from .kernels.packed import Packed, Triangle, block_at, strip_width
from .kernels.tiles import Tiles, compress_tiles, compression_scratch, new_tiles, steps_of, store_column


def coupling_of(matrix: Packed, side: int, split: int, strategy: Strategy) -> BlockProgram:
    """A side's rows from `split` on, in the columns before it."""
    bounds = np.union1d(matrix.bounds, split)
    return _tiled(matrix, side, bounds[bounds <= split], bounds[bounds >= split], strategy)


def trailing_terms(matrix: Packed, split: int, strategy: Strategy) -> list[BlockProgram]:
    """The rows and columns from `split` on: the tiles below the diagonal, those above, and those on it."""
    bounds = np.union1d(matrix.bounds[matrix.bounds > split], split)
    sides = [_tiled(matrix, side, bounds, bounds, strategy) for side in range(matrix.sides)]
    squares = np.empty(int(np.diff(bounds) @ np.diff(bounds)), strategy.dtype)
    _copy_squares(matrix.triangle, matrix.sides, strategy.hermitian, bounds, squares)
    size, widths, starts = matrix.order - split, np.diff(bounds), bounds[:-1] - split
    steps = Steps.of(squares, size + starts, widths, widths, first=starts)
    diagonal = BlockProgram.assemble([steps], np.arange(size), size + np.arange(size), 2 * size, strategy.dtype)
    return [sides[0], sides[-1].transposed(strategy.hermitian), diagonal]


def _tiled(matrix: Packed, side: int, columns: np.ndarray, rows: np.ndarray, strategy: Strategy) -> BlockProgram:
    """The tiles between these bounds that lie wholly below the diagonal."""
    order, dtype, most = matrix.order, strategy.dtype, strip_width(matrix.order)
    heights = order - rows[rows.searchsorted(columns[1:])]
    tiles = new_tiles(rows, len(columns) - 1, dtype, room=int(heights @ np.diff(columns)))
    factors, room = scratch("work", order * most, dtype), compression_scratch(most, dtype)
    _store_tiles(matrix.triangle, side, columns, strategy.tile_tol, tiles, factors, room)
    (steps, spare), inputs = steps_of(tiles), order + np.arange(columns[0], columns[-1])
    return BlockProgram.assemble([steps], inputs, np.arange(rows[0], order), 2 * order + spare, dtype)


@kernel
def _store_tiles(
    matrix: Triangle, side: int, columns: np.ndarray, threshold: float, tiles: Tiles, factors: np.ndarray, room: tuple
) -> None:
    rows, order, first = tiles.bounds, matrix[2], 0
    for k in range(len(columns) - 1):
        start, width = columns[k], columns[k + 1] - columns[k]
        while rows[first] < start + width:
            first += 1
        strip = block_at(matrix, side, 0, start)
        compress_tiles(strip, width, rows, first, len(rows) - 1, threshold, tiles.places[k], factors, room)
        store_column(tiles, k, first, strip, width, factors, factors[:0], order + start, 2 * order)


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
