"""A separator factored in block low-rank (BLR) form.

For a dense update the boundary's rows are tiled too, and the update is formed from the tiles, in two further tasks: the
parent can begin after the first. For a peeled one only the pivot block F_ss is factored.
"""

from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, record_at, start_of
from frontal_kernels.arena import rewind, take, take_filled, take_matrix, trim
from frontal_kernels.heap import allocate
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.pages import LASTING, PASSING

from ..kernels.packed import BLOCK, allocate_block, stored_of, strip_width, strips_of
from ..kernels.panel import sides_of
from ..kernels.sketching import SKETCH
from ..kernels.tile_graph import TiledFront, factor_tiles, form_strips
from ..kernels.tiles import Tiles, measure_steps, write_steps
from ..kernels.triangular_solves import SPARE_VALUES, Solves, describe_inverse, describe_triangles
from ..record import FRONT, collect_terms, programs_of, rule_of, signs_of, statistics_of, terms_of

Array = np.ndarray


@routine
def factor(worker: int, address: int, like: Array) -> int:
    front = record_at(FRONT, address)
    s, b, columns, rows = front.stop - front.start, front.boundary_rows, front.tile_count, _rows_of_tiles(front)
    collect_terms(front.arena, front, like)
    bounds = take(front.arena, np.int64, rows + 1)
    for i in range(rows + 1):
        below = SKETCH if front.peeled else min((i - columns) * strip_width(b), b)
        bounds[i] = array_at(np.int64, front.tiles, (columns + 1,))[i] if i <= columns else s + below
    front.tile_places = start_of(take_filled(front.arena, np.int64, sides_of(front.kind) * columns * rows * 3, 0))
    front.bounds, front.signs = start_of(bounds), start_of(take_filled(front.arena, np.int8, s, 1))
    factor_tiles(worker, _tiled(front, like))
    return describe(worker, address, like) if front.peeled else 0


@routine
def form_update(worker: int, address: int, leading: bool, like: Array) -> int:
    """The strips that the parent's pivots are in, or the others."""
    front = record_at(FRONT, address)
    update, b = record_at(BLOCK, front.update), front.boundary_rows
    middle = (front.leading + strip_width(b) - 1) // strip_width(b)
    if leading:
        allocate_block(update, b, sides_of(front.kind), like, front.largest_half)
    first, stop = (0, middle) if leading else (middle, strips_of(b))
    form_strips(worker, _tiled(front, like), stored_of(update, like), front.largest_half, first, stop)
    return 0


@routine
def describe(worker: int, address: int, like: Array) -> int:
    """Turn the tiles into programs, and free them."""
    front = record_at(FRONT, address)
    tiles, sides, columns = _tiled(front, like).tiles, sides_of(front.kind), front.tile_count
    (firsts, spare), order = measure_steps(worker, tiles, tiles.bounds[: columns + 1], True), tiles.bounds[-1]
    front.pool, table = (
        allocate((firsts[-1, 1] + SPARE_VALUES) * like.itemsize, PASSING if front.rounded else LASTING),
        take_matrix(worker, np.int64, firsts[-1, 0], 6),
    )
    values, places = (
        array_at(like, front.pool, (firsts[-1, 1] + SPARE_VALUES,)),
        take_matrix(worker, np.int32, sides, order),
    )
    write_steps(worker, tiles, tiles.bounds[: columns + 1], True, (0, order), firsts, table, values)
    signs = take(worker, np.int8, front.stop - front.start)
    for i in range(order):
        places[0, i] = places[sides - 1, i] = i
    for i in range(len(signs)):
        signs[i] = signs_of(front)[i]
    front.signs, second_side = start_of(signs), (firsts[columns, 0], 0, firsts[columns, 1])
    solves = Solves(table, take(worker, np.int32, 0), values, second_side, places, order + spare, signs)
    rewind(front.arena, 0)
    trim(front.arena, 0)
    if front.peeled:
        return describe_inverse(worker, solves, front.kind, programs_of(front))
    return describe_triangles(worker, solves, front.kind, programs_of(front))


@kernel
def _rows_of_tiles(front: Any) -> int:
    return int(front.tile_count + (np.int64(front.sketched != 0) if front.peeled else strips_of(front.boundary_rows)))


@kernel
def _tiled(front: Any, like: Array) -> TiledFront:
    sides, rows = sides_of(front.kind), _rows_of_tiles(front)
    places = array_at(np.int64, front.tile_places, (sides, front.tile_count, rows, 3))
    tiles = Tiles(array_at(np.int64, front.bounds, (rows + 1,)), places, like, front.arena)
    sketched = array_at(like, front.sketched, (sides, front.stop - front.start, SKETCH))
    return TiledFront(
        terms_of(front, like), tiles, signs_of(front), rule_of(front), front.tile_tol, sketched, statistics_of(front)
    )
