"""A separator factored in block low-rank (BLR) form.

The boundary's rows are tiled too, and the update is formed from the tiles, in two further tasks: the parent can begin
after the first. Of one that is to be peeled, only the near field is formed.
"""

from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, record_at, start_of
from frontal_kernels.arena import rewind, take, take_filled, take_matrix, trim
from frontal_kernels.heap import allocate
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.pages import LASTING, PASSING
from frontal_kernels.vectors import count_below

from ..kernels.panel import sides_of
from ..kernels.rectangles import BLOCK, allocate_block, even_bounds, stored_of
from ..kernels.tile_graph import TiledFront, factor_tiles, form_strips
from ..kernels.tiles import Tiles, measure_steps, write_steps
from ..kernels.triangular_solves import SPARE_VALUES, Solves, describe_triangles
from ..record import FRONT, collect_terms, programs_of, rule_of, signs_of, statistics_of, terms_of

Array = np.ndarray


@routine
def factor(worker: int, address: int, like: Array) -> int:
    front = record_at(FRONT, address)
    if not front.peeled:
        even = even_bounds(front.arena, front.boundary_rows)
        front.boxes, front.box_count = start_of(even), len(even) - 1
    s, columns, rows = front.stop - front.start, front.tile_count, front.tile_count + front.box_count
    collect_terms(front.arena, front, like)
    bounds = take(front.arena, np.int64, rows + 1)
    for i in range(rows + 1):
        bounds[i] = array_at(np.int64, front.tiles, (columns,))[i] if i < columns else s + _boxes_of(front)[i - columns]
    front.tile_places = start_of(take_filled(front.arena, np.int64, sides_of(front.kind) * columns * rows * 3, 0))
    front.bounds, front.signs = start_of(bounds), start_of(take_filled(front.arena, np.int8, s, 1))
    factor_tiles(worker, _tiled(front, like))
    return 0


@routine
def form_update(worker: int, address: int, leading: bool, like: Array) -> int:
    """The strips that the parent's pivots are in, or the others."""
    front = record_at(FRONT, address)
    update, middle = record_at(BLOCK, front.update), count_below(_boxes_of(front), front.leading)
    if leading:
        near = array_at(np.uint8, front.near, (front.box_count**2 * front.peeled,))
        allocate_block(update, _boxes_of(front), near, sides_of(front.kind), like, front.largest_half)
    strips = (0, middle) if leading else (middle, front.box_count)
    form_strips(worker, _tiled(front, like), stored_of(update, like), front.largest_half, strips, not front.peeled)
    return 0


@kernel
def write_boundary_steps(worker: int, address: int, side: int, table: Array, values: Array) -> tuple[int, int, int]:
    """Those that multiply by a side's tiles in the boundary's rows, if `table` has room. A row is its own slot.

    Returns the number of steps, of values and of spare slots.
    """
    front = record_at(FRONT, address)
    (bounds, places, origin, arena), columns = _tiled(front, values).tiles, front.tile_count
    flat = take(worker, np.int64, columns * front.box_count * 3)
    below = array_at(np.int64, start_of(flat), (1, columns, front.box_count, 3))
    for j in range(columns):
        for i in range(front.box_count):
            for field in range(3):
                below[0, j, i, field] = places[side, j, columns + i, field]
    tiles = Tiles(bounds[columns:], below, origin, arena)
    firsts, spare = measure_steps(worker, tiles, bounds[: columns + 1], False)
    if len(table):
        write_steps(worker, tiles, bounds[: columns + 1], False, (0, bounds[-1]), firsts, table, values)
    return firsts[-1, 0], firsts[-1, 1], spare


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
    return describe_triangles(worker, solves, front.kind, programs_of(front))


@kernel
def _boxes_of(front: Any) -> Array:
    return array_at(np.int64, front.boxes, (front.box_count + 1,))


@kernel
def _tiled(front: Any, like: Array) -> TiledFront:
    rows = front.tile_count + front.box_count
    places = array_at(np.int64, front.tile_places, (sides_of(front.kind), front.tile_count, rows, 3))
    tiles = Tiles(
        array_at(np.int64, front.bounds, (rows + 1,)), places, array_at(like, front.bounds, (0,)), front.arena
    )
    return TiledFront(
        terms_of(front, like), tiles, signs_of(front), rule_of(front), front.tile_tol, statistics_of(front)
    )
