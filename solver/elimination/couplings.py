"""Blocks of a dense update as programs, for a parent whose own update is a closure."""

import numpy as np

from frontal_h import BlockProgram, Steps

from ..dense.packed import Packed
from ..dense.tiles import compress_tiles, compression_scratch, new_tiles, steps_of, store_column, with_room
from ..strategy.record import Strategy
from ..strategy.tuning import BOUNDARY_TILE


def coupling_of(matrix: Packed, side: int, split: int, strategy: Strategy) -> BlockProgram:
    """A copy of a side's rows from `split` on, in the columns before it, in tiles of low rank."""
    order, dtype, starts = matrix.order, strategy.dtype, matrix.bounds[matrix.bounds < split].tolist()
    tiles = new_tiles(np.append(np.arange(split, order, BOUNDARY_TILE), order), len(starts), dtype)
    factors, scratch = np.empty(order * BOUNDARY_TILE, dtype), compression_scratch(BOUNDARY_TILE, dtype)
    for column, start in enumerate(starts):
        whole = matrix.strip(side, start)
        strip, width, count = (
            (whole.reshape(-1), -start, order - start),
            min(len(whole), split - start),
            len(tiles.bounds) - 1,
        )
        compress_tiles(strip, width, tiles.bounds, 0, count, strategy.tile_tol, tiles.index[column], factors, scratch)
        tiles = with_room(tiles, (order - split) * width)
        store_column(tiles, column, 0, strip, width, factors, factors[:0], start, order)
    steps, spare = steps_of(tiles)
    return BlockProgram.assemble([steps], np.arange(split), np.arange(split, order), order + spare, dtype)


def trailing_program(matrix: Packed, split: int, strategy: Strategy) -> BlockProgram:
    """The rows and columns from `split` on, as the sum of its two triangles, on the matrix's own storage.

    The diagonal blocks of the strips are changed to make that sum right.
    """
    order, bounds = matrix.order, matrix.bounds
    for side in range(matrix.sides):
        for start in bounds[:-1][bounds[1:] > split].tolist():
            strip = matrix.strip(side, start)
            block, diagonal = strip[:, : len(strip)], (0.5 if matrix.sides == 1 else 1 - side) * strip.diagonal()
            block[:] = np.triu(block, 1)
            np.fill_diagonal(block, diagonal)
    shapes = np.diff(bounds), order - bounds[:-1]
    sides = [Steps.of(values, bounds[:-1], *shapes, first=bounds[:-1], scatter=True) for values in matrix.side_values]
    runs = [sides[0].shifted(0, order), sides[-1].transposed(strategy.hermitian).shifted(order, 0)]
    rows = np.arange(split, order)
    return BlockProgram.assemble(runs, rows, order + rows, 2 * order, strategy.dtype)
