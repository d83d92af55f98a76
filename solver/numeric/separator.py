"""A separator whose update is to be peeled: it is factored in tiles, which give its near field and its closure."""

import numpy as np

from frontal_h import BlockProgram, Plan, Steps
from frontal_kernels.addresses import view_at
from frontal_kernels.heap import pooled_array
from frontal_kernels.workers import working

from .closure import Closure
from .front import FACTOR, FORM_LEADING, FORM_REST, LOAD, STORE, Source, take_step
from .methods.block_low_rank import write_boundary_steps
from .record import FACTORED
from .table import FrontTable


def factored_separator(worker: int, table: FrontTable, k: int, source: Source, plan: Plan) -> Closure | None:
    """Also store it, and form its update's near field. None if it overflowed; a closure holds until its release."""
    settings, address = table.methods[k].settings, table.address(k)
    table.set_boxes(k, *plan.near_blocks())
    for step in LOAD, FACTOR:
        take_step(worker, address, step, source)
    if table.fronts[k]["state"] != FACTORED:
        return None
    sides, signs = [_tiled_coupling(table, k, side) for side in range(settings.sides)], _pivot_signs(table, k)
    for step in FORM_LEADING, FORM_REST, STORE:
        take_step(worker, address, step, source)
    return Closure(_passing(table, k), sides[0], signs, sides[-1].transposed(settings.hermitian))


def _passing(table: FrontTable, k: int) -> list[BlockProgram]:
    """The terms of F_bb, on the children's own storage."""
    s, b, terms = table.shapes[k].size, len(table.shapes[k].boundary), []
    for update in map(table.update, table.children[k]):
        first = int(update.places.searchsorted(s))
        if len(rows := update.places[first:] - s):
            terms += [
                term.placed(rows, rows, (b, b)) for term in update.terms(first, table.methods[k].settings.hermitian)
            ]
    return terms


def _tiled_coupling(table: FrontTable, k: int, side: int) -> BlockProgram:
    """−L_bs or −U_sbᵀ, copied from the tiles of a separator that has just been factored."""
    s, b, dtype = table.shapes[k].size, len(table.shapes[k].boundary), table.methods[k].settings.dtype
    with working() as worker:
        front = worker, table.address(k), side
        count, stored, spare = write_boundary_steps(*front, np.empty((0, 6), np.int64), np.empty(0, dtype))
        steps = Steps(np.empty((count, 6), np.int64), np.zeros(0, np.int32), pooled_array(stored, dtype))
        write_boundary_steps(*front, steps.table, steps.values)
    return BlockProgram.assemble([steps], np.arange(s), s + np.arange(b), s + b + spare, dtype)


def _pivot_signs(table: FrontTable, k: int) -> BlockProgram:
    """The S in L S U."""
    s, dtype = table.shapes[k].size, table.methods[k].settings.dtype
    negative, rows = np.flatnonzero(view_at(int(table.fronts[k]["signs"]), (s,), np.int8) < 0), np.arange(s)
    flips = Steps.of(-np.ones(len(negative), dtype), negative, 1, 1, first=negative, replace=True)
    return BlockProgram.assemble([flips], rows, rows, s, dtype)
