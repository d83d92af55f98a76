"""Blocks of a dense update in tiles of low rank, for a parent whose own update is a closure."""

import numpy as np

from frontal_h import BlockProgram, Steps

from ..dense.packed import Packed, strip_width
from ..dense.tiles import compress_tiles, compression_scratch, new_tiles, steps_of, store_column, with_room
from ..strategy.record import Strategy


def coupling_of(matrix: Packed, side: int, split: int, strategy: Strategy) -> BlockProgram:
    """A side's rows from `split` on, in the columns before it."""
    bounds = np.union1d(matrix.bounds, split)
    return _tiled(matrix, side, bounds[bounds <= split], bounds[bounds >= split], strategy)


def trailing_terms(matrix: Packed, split: int, strategy: Strategy) -> list[BlockProgram]:
    """The rows and columns from `split` on: the tiles below the diagonal, those above, and those on it."""
    bounds = np.union1d(matrix.bounds[matrix.bounds > split], split)
    sides = [_tiled(matrix, side, bounds, bounds, strategy) for side in range(matrix.sides)]
    squares = []
    for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist()):
        upper, lower = (_columns(matrix, side, start, stop)[:, : stop - start] for side in (0, matrix.sides - 1))
        squares.append((np.triu(upper).T + np.triu(lower.conj() if strategy.hermitian else lower, 1)).ravel())
    size, widths, starts = matrix.order - split, np.diff(bounds), bounds[:-1] - split
    steps = Steps.of(np.concatenate(squares), size + starts, widths, widths, first=starts)
    diagonal = BlockProgram.assemble([steps], np.arange(size), size + np.arange(size), 2 * size, strategy.dtype)
    return [sides[0], sides[-1].transposed(strategy.hermitian), diagonal]


def _columns(matrix: Packed, side: int, start: int, stop: int) -> np.ndarray:
    """Within one strip, from row `start` down, with a column in each row."""
    skipped = start % strip_width(matrix.order)
    return matrix.strip(side, start - skipped)[skipped : skipped + stop - start, skipped:]


def _tiled(matrix: Packed, side: int, columns: np.ndarray, rows: np.ndarray, strategy: Strategy) -> BlockProgram:
    """The tiles between these bounds that lie wholly below the diagonal."""
    order, dtype, most = matrix.order, strategy.dtype, strip_width(matrix.order)
    tiles, factors, scratch = (
        new_tiles(rows, len(columns) - 1, dtype),
        np.empty(order * most, dtype),
        compression_scratch(most, dtype),
    )
    for k, (start, stop) in enumerate(zip(columns[:-1].tolist(), columns[1:].tolist())):
        skipped, first = start % most, int(rows.searchsorted(stop))
        stride = order - start + skipped
        strip = matrix.strip(side, start - skipped).reshape(-1), skipped * stride - start + skipped, stride
        compress_tiles(
            strip, stop - start, rows, first, len(rows) - 1, strategy.tile_tol, tiles.places[k], factors, scratch
        )
        tiles = with_room(tiles, order * most)
        store_column(tiles, k, first, strip, stop - start, factors, factors[:0], order + start, 2 * order)
    (steps, spare), inputs = steps_of(tiles), order + np.arange(columns[0], columns[-1])
    return BlockProgram.assemble([steps], inputs, np.arange(rows[0], order), 2 * order + spare, dtype)
