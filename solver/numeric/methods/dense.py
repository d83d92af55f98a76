"""A separator eliminated in one dense front, with nothing approximated."""

import numpy as np

from frontal_kernels.addresses import address_of
from frontal_kernels.arena import take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.tables import PROGRAM
from frontal_kernels.tasks import bound, checkpoint, in_parallel

from ...errors import Breakdown
from ..assembly import Assembly, Contribution
from ..kernels.extend_add import Terms, add_dense_terms, add_transposed, expand_peeled, locate
from ..kernels.packed import Packed, Triangle, block_at, strip_width, strips_of
from ..kernels.panel import Panel, new_panel, sides_of, update_strip
from ..kernels.pivoting import Rule, fill_panel, new_statistics
from ..kernels.triangular_solves import (
    SPARE_VALUES,
    TALLEST_STEP,
    PivotSteps,
    describe_triangles,
    new_pivot_steps,
    record_pivots,
    solves_of,
)
from .interface import Factored, FrontTask, triangular_front

Array = np.ndarray
_PANEL = 192  # pivots that one GEMM takes from the front


def factor(worker: int, task: FrontTask, children: list[Contribution]) -> Factored:
    settings, statistics = task.method.settings, new_statistics()
    assembly = Assembly(task.shape, task.own, children, settings)
    assembly.wait()
    order, summed, records = assembly.order, assembly.summed, np.zeros(2, PROGRAM)
    front, signs = Packed.zeros(order, settings.sides, settings.dtype), np.ones(summed, np.int8)
    values = np.empty(
        settings.sides * (summed * (order - summed // 2 + TALLEST_STEP) + _PANEL**2) + SPARE_VALUES, settings.dtype
    )
    static = not settings.exact
    taken = _factor(
        worker, assembly.terms(order), front.triangle, Rule.of(settings), static, values, records, signs, statistics
    )
    if taken < summed and (static or order == summed):  # only NaN and infinity leave no pivot at all
        raise Breakdown
    update = Packed.trailing(address_of(front.values), order, taken, settings.sides, settings.dtype)
    used = int(records["numbers"].sum())
    pool = values if used > 0.9 * len(values) else None  # a copy would cost more than the unused room
    stored = triangular_front(records, signs, assembly.delayed, settings, pool)
    return Factored(update, lambda: stored, statistics, summed - taken)


@kernel
def _factor(
    worker: int,
    terms: Terms,
    front: Triangle,
    rule: Rule,
    static: bool,
    values: Array,
    records: Array,
    signs: Array,
    statistics: Array,
) -> int:
    """Returns how many pivots were taken."""
    order, summed, sides, taken = front[2], len(signs), sides_of(rule.kind), 0
    locate(worker, terms)
    in_parallel(worker, bound(_assemble_strip, (terms, front, sides)), sides * strips_of(order))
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
    solves = solves_of(worker, steps, panel.labels[:, taken:summed], order)
    for k in range(taken):
        signs[k] = solves.signs[k]
    describe_triangles(worker, solves, records)
    return taken


@kernel
def _assemble_strip(worker: int, k: int, terms: Terms, front: Triangle, sides: int) -> None:
    order, side, start = front[2], k % sides, k // sides * strip_width(front[2])
    stop, strip = min(start + strip_width(order), order), block_at(front, side, 0, start)
    add_dense_terms(worker, terms, side, strip, (start, stop), (start, order))
    if len(terms.peeled):
        expanded = take(worker, front[0], (order - start) * (stop - start))
        expand_peeled(worker, terms, side, start, stop, expanded)
        add_transposed(expanded, start, stop - start, strip, (start, order))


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
