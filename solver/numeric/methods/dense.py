"""A separator eliminated in one dense front, with nothing approximated."""

import numpy as np

from frontal_kernels.addresses import array_at, record_at, start_of
from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.heap import allocate
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.pages import LASTING, PASSING
from frontal_kernels.tasks import bound, checkpoint, in_parallel
from frontal_kernels.vectors import clear

from ..kernels.extend_add import Terms, add_dense_terms
from ..kernels.far_terms import add_expanded, expand, expanded_rows
from ..kernels.packed import Triangle, block_at, side_size, strip_width, strips_of
from ..kernels.panel import Panel, new_panel, sides_of, update_strip
from ..kernels.pivoting import OVERFLOW, fill_panel
from ..kernels.rectangles import BLOCK, copy_trailing
from ..kernels.triangular_solves import (
    SPARE_VALUES,
    TALLEST_STEP,
    PivotSteps,
    describe_triangles,
    new_pivot_steps,
    record_pivots,
    solves_of,
)
from ..record import FRONT, collect_terms, free_updates_below, programs_of, rule_of, statistics_of, terms_of

Array = np.ndarray
_PANEL = 192  # pivots that one GEMM takes from the front


@routine
def factor(worker: int, address: int, like: Array) -> int:
    record = record_at(FRONT, address)
    collect_terms(worker, record, like)
    terms, rule, statistics, static = terms_of(record, like), rule_of(record), statistics_of(record), record.static != 0
    order, summed, sides, taken = terms.order, terms.order - record.boundary_rows, sides_of(record.kind), 0
    room = sides * (summed * (order - summed // 2 + TALLEST_STEP) + min(summed, _PANEL) ** 2) + SPARE_VALUES
    record.pool, signs = (
        allocate(room * like.itemsize, PASSING if record.rounded else LASTING),
        take_filled(worker, np.int8, summed, 1),
    )
    values, front = array_at(like, record.pool, (room,)), (take(worker, like, sides * side_size(order)), 0, order)
    in_parallel(worker, bound(_assemble_strip, (terms, front, sides)), sides * strips_of(order))
    free_updates_below(record)
    panel, steps = (
        new_panel(worker, values, order, min(summed, _PANEL)),
        new_pivot_steps(worker, summed, sides, order * (summed // _PANEL + 2), values),
    )
    while True:
        pivots = fill_panel(front, summed, taken, static, rule, panel, statistics)
        if pivots == 0:
            break
        while not record_pivots(panel, taken, pivots, order, steps):
            steps = _with_longer_lists(worker, steps)
        taken += pivots
        strips = strips_of(order) - taken // strip_width(order)
        in_parallel(worker, bound(_update_columns, (front, sides, panel, pivots, taken)), sides * strips)
        checkpoint(worker)
    if taken < summed and (static or order == summed):  # only NaN and infinity leave no pivot at all
        statistics[OVERFLOW] = 1
        return 0
    update, solves = record_at(BLOCK, record.update), solves_of(worker, steps, panel.labels[:, taken:summed], order)
    copy_trailing(worker, front, taken, sides, 0.0, update)
    update.delayed, record.signs = summed - taken, start_of(signs)
    for k in range(taken):
        signs[k] = solves.signs[k]
    return describe_triangles(worker, solves, record.kind, programs_of(record))


@kernel
def _assemble_strip(worker: int, k: int, terms: Terms, front: Triangle, sides: int) -> None:
    order, side, start = front[2], k % sides, k // sides * strip_width(front[2])
    stop, strip = min(start + strip_width(order), order), block_at(front, side, 0, start)
    clear(strip[0], strip[1] + start, (stop - start) * strip[2])
    add_dense_terms(worker, terms, side, strip, (start, stop), (start, order))
    expanded = take(worker, front[0], expanded_rows(terms.peeled) * (stop - start))
    expand(worker, terms.peeled, side, (start, stop), expanded)
    add_expanded(terms.peeled, side, expanded, strip, (start, stop), (start, order))


@kernel
def _update_columns(_: int, k: int, front: Triangle, sides: int, panel: Panel, pivots: int, taken: int) -> None:
    width = strip_width(front[2])
    start = (taken // width + k // sides) * width
    if max(start, taken) < front[2]:
        update_strip(front, k % sides, panel, pivots, max(start, taken), min(start + width, front[2]))


@kernel
def _with_longer_lists(worker: int, steps: PivotSteps) -> PivotSteps:
    """Panels that end early, for want of pivots, each list the front's rows again."""
    lists = take_matrix(worker, np.int32, len(steps.lists), 2 * steps.lists.shape[1])
    for side in range(len(lists)):
        for k in range(steps.lists.shape[1]):
            lists[side, k] = steps.lists[side, k]
    return PivotSteps(steps.table, lists, steps.values, steps.order, steps.signs, steps.counts)
