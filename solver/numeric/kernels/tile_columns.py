"""The stages of one column of tiles, each a single call."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.scratch import scratch
from frontal_kernels.vectors import Matrix

from .diagonal import factor_diagonal, store_diagonal
from .lines import Panel
from .pivoting import Rule
from .tile_products import mirror_row, product_room, subtract_products
from .tiles import Tiles, compress_tiles, store_column

Array = np.ndarray


class Spare(NamedTuple):
    """Room for one thread."""

    places: Array  # of a mirrored row of tiles
    mirrored: Array
    products: Array
    norms: Array

    @classmethod
    def of(cls, tiles: Tiles, side: int) -> "Spare":
        """For tiles with sides of at most `side`."""
        columns, dtype = len(tiles.places), tiles.values.dtype
        mirrored = scratch("mirrored", side * int(tiles.bounds[columns]), dtype)
        return cls(
            np.empty((columns, 3), np.int64), mirrored, scratch("work", product_room(side), dtype), np.zeros(side)
        )


@kernel
def subtract_earlier(
    tiles: Tiles,
    other: Tiles,
    signs: Array,
    conjugate: bool,
    j: int,
    rows: tuple[int, int],
    strip: Matrix,
    spare: Spare,
) -> float:
    """Take the earlier columns out of these rows of tiles in column j. Returns the multiplications."""
    known, width = min(j, len(tiles.places)), tiles.bounds[j + 1] - tiles.bounds[j]
    if known == 0:
        return 0.0
    mirror_row(other, j, known, signs, conjugate, spare.places, spare.mirrored)
    across = spare.places[:known], spare.mirrored
    return subtract_products(tiles, across, width, rows[0], rows[1], strip, spare.products, len(spare.norms))


@kernel
def complete_tiles(
    tiles: Tiles,
    other: Tiles,
    signs: Array,
    conjugate: bool,
    j: int,
    rows: tuple[int, int],
    strip: Matrix,
    spare: Spare,
    threshold: float,
    factors: Array,
) -> float:
    """The same, and then compress those below the diagonal."""
    multiplied, bounds = subtract_earlier(tiles, other, signs, conjugate, j, rows, strip, spare), tiles.bounds
    width, first, room = bounds[j + 1] - bounds[j], max(rows[0], j + 1), (spare.products, spare.norms)
    compress_tiles(strip, width, bounds, first, rows[1], threshold, tiles.places[j], factors, room)
    return multiplied


@kernel
def finish_column(
    tiles: tuple[Tiles, Tiles],
    j: int,
    strips: Array,
    factors: Array,
    sketch: Array,
    rule: Rule,
    panel: Panel,
    front: Array,
    inverses: Array,
    signs: Array,
    tally: Array,
) -> bool:
    """Factor the diagonal tile and store the column, on each side. False if it holds NaN or infinity."""
    start, stop, order = tiles[0].bounds[j], tiles[0].bounds[j + 1], tiles[0].bounds[-1]
    rows, width = order - start, stop - start
    if not factor_diagonal(strips, rows, width, sketch, rule, panel, front, inverses, signs[start:stop], tally):
        return False
    for side in range(len(strips)):
        strip = strips[side], -start, rows
        store_diagonal(tiles[side], start, (inverses[side], 0, width), panel, side)
        store_column(tiles[side], j, j + 1, strip, width, factors[side], inverses[2 + side], start, order)
    return True
