"""Factoring a diagonal tile, with its pivots sought within it."""

import numpy as np

from frontal_kernels.blas import PLAIN, gemm
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import Matrix, clear, copy, scale

from .lines import GENERAL, HERMITIAN, PAIRED, SIGN, Panel
from .packed import column_at, side_size
from .pivoting import Rule, fill_panel
from .sweeps import invert_columns
from .tiles import Tiles, add_step

Array = np.ndarray
SKETCH = 4  # random combinations of the rows below a tile, which show what a small pivot would do to them
_STEP = 32


@kernel
def factor_diagonal(
    strips: Array,
    rows: int,
    width: int,
    sketch: Array,
    rule: Rule,
    panel: Panel,
    front: Array,
    inverses: Array,
    signs: Array,
    tally: Array,
) -> bool:
    """Each of `strips` is a side's columns, from the diagonal down. False if they hold NaN or infinity.

    `inverses[side]` receives L⁻¹ or U⁻ᵀ, with the exchanges, and `inverses[2 + side]` the matrix whose transpose
    takes a tile below to its block of −L or −Uᵀ.
    """
    order, sides, minus = width + SKETCH, len(strips), 0 * strips[0, 0] - 1.0
    clear(front, 0, sides * side_size(order))
    for side in range(sides):
        combined = inverses[side]
        clear(combined, 0, SKETCH * width)
        if rows > width and len(sketch):
            below = strips[side], width, rows
            gemm((PLAIN, PLAIN), (SKETCH, width, rows - width), 1, (sketch, 0, SKETCH), below, 0, (combined, 0, SKETCH))
        for j in range(width):
            at, panel.labels[0, j], panel.labels[1, j] = side * side_size(order) + column_at(order, j), j, j
            copy(strips[side], j * rows + j, front, at + j, width - j)
            copy(combined, j * SKETCH, front, at + width, SKETCH)
    if fill_panel((front, 0, order), width, 0, True, rule, panel, tally) < width:
        return False
    for side in range(sides):
        invert_columns(panel, side, 0, width, 0, width, front, 0)
        for j in range(width):
            copy(front, j * width, inverses[side], panel.labels[side, j] * width, width)
    for side in range(sides):
        other = 1 - side if rule.kind == GENERAL else 0
        scale(inverses[other], 0, inverses[2 + side], 0, width * width, minus, rule.kind >= HERMITIAN)
    for i in range(width):
        signs[i] = panel.marks[SIGN, i]
        for j in range(width * (signs[i] < 0)):
            inverses[2, i + j * width] = -inverses[2, i + j * width]
    return True


@kernel
def store_diagonal(tiles: Tiles, start: int, inverse: Matrix, panel: Panel, side: int) -> None:
    """Where nothing was exchanged the inverse is triangular, and is stored in strips that leave most zeros out."""
    (values, _, width), triangular = inverse, True
    for j in range(width):
        triangular &= panel.labels[side, j] == j and not panel.marks[PAIRED, j]
    stop = width
    while stop:
        first = (stop - _STEP) * (triangular and stop > _STEP + _STEP // 2)
        at = add_step(tiles, start + first, stop - first, width - first, start + first, True, True)
        for j in range(first, stop):
            copy(values, j * width + first, tiles.values, at + (j - first) * (width - first), width - first)
        stop = first
