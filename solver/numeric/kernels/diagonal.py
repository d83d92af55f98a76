"""Factoring a diagonal tile, with its pivots sought within it."""

import numpy as np

from frontal_kernels.arena import take
from frontal_kernels.native import routine
from frontal_kernels.vectors import accumulate, clear, copy, scale

from .packed import column_at, side_size
from .panel import GENERAL, HERMITIAN, PAIRED, SIGN, new_panel
from .pivoting import OVERFLOW, Rule, fill_panel
from .sketching import SKETCH
from .tiles import LEFT, RANK, RIGHT, Tiles, new_values
from .triangular_solves import invert_columns

Array = np.ndarray


@routine
def factor_diagonal(
    worker: int, tiles: Tiles, j: int, diagonals: Array, sketches: Array, rule: Rule, signs: Array, statistics: Array
) -> int:
    """From the tile on each side, and the sketches of the tiles below it if there are any.

    Each side gets L⁻¹ or U⁻ᵀ, with the exchanges, and the multiplier of the tiles below.
    """
    values, start, rows, sides = tiles.values, tiles.bounds[j], len(tiles.bounds) - 1, len(diagonals)
    width = tiles.bounds[j + 1] - start
    order, minus = width + SKETCH, 0 * diagonals[0, 0] - 1.0
    front, panel = take(worker, values, 2 * order * order), new_panel(worker, values, order, width)
    clear(front, 0, sides * side_size(order))
    for side in range(sides):
        for column in range(width):
            at = side * side_size(order) + column_at(order, column)
            copy(diagonals[side], column * width + column, front, at + column, width - column)
            for row in range(j + 1, rows * (len(sketches) > 0)):
                accumulate(sketches[side * rows + row], column * SKETCH, front, at + width, SKETCH)
    for k in range(fill_panel((front, 0, order), width, 0, True, rule, panel, statistics), width):
        statistics[OVERFLOW], panel.marks[PAIRED, k] = 1, False  # only NaN and infinity leave no pivot at all
    for side in range(sides):
        place, triangular = tiles.places[side, j, j], True
        place[LEFT], place[RIGHT] = new_values(tiles, width * width), new_values(tiles, width * width)
        invert_columns(panel, side, 0, width, 0, width, front, 0)
        for column in range(width):
            copy(front, column * width, values, place[LEFT] + panel.labels[side, column] * width, width)
            triangular &= panel.labels[side, column] == column and not panel.marks[PAIRED, column]
        place[RANK] = triangular
    for side in range(sides):
        inverse = tiles.places[1 - side if rule.kind == GENERAL else 0, j, j, LEFT]
        scale(values, inverse, values, tiles.places[side, j, j, RIGHT], width * width, minus, rule.kind >= HERMITIAN)
    for i in range(width):
        signs[start + i], row = panel.marks[SIGN, i], tiles.places[0, j, j, RIGHT] + i
        for column in range(width * (panel.marks[SIGN, i] < 0)):
            values[row + column * width] = -values[row + column * width]
    return 0
