"""A subdomain factored by our own multifrontal kernel, with nothing approximated but perhaps its last pivots."""

import numpy as np

from frontal_kernels.addresses import address_of
from frontal_kernels.arena import take
from frontal_kernels.jit import kernel
from frontal_kernels.tables import PROGRAM

from ...errors import Breakdown
from ...strategy.methods import DENSE, Method
from ...symbolic.supernodes import build_supernodes, supernodes_at
from ..assembly import Contribution
from ..closure import Closure
from ..couplings import program_of
from ..kernels.arrowheads import Arrowheads, describe_coupling
from ..kernels.multifrontal import eliminate_block
from ..kernels.packed import Packed
from ..kernels.panel import DEFINITE, sides_of
from ..kernels.pivoting import Rule, new_statistics
from ..kernels.sketching import SKETCH, estimate_inverse, random_normal
from ..kernels.triangular_solves import describe_inverse, describe_triangles, solves_of
from .interface import Factored, FrontTask, block_front, triangular_front

Array = np.ndarray


def boundary_rows(method: Method, boundary: int) -> int:
    """Those that take part in the elimination. If the update is never formed, a few random sums of them show what a
    small pivot would do to it."""
    return boundary if method.update == DENSE else SKETCH * (method.settings.kind != "definite")


def factor(worker: int, task: FrontTask, _: list[Contribution]) -> Factored:
    settings, b, statistics = task.method.settings, len(task.shape.boundary), new_statistics()
    records, signs, kept = np.zeros(4, PROGRAM), np.ones(task.shape.size, np.int8), task.supernodes
    sizes, like = (b, boundary_rows(task.method, b)), np.empty(0, np.promote_types(settings.dtype, float))
    supernodes = 0 if kept is None else address_of(kept)
    last, order, taken, delayed = _factor(
        worker, task.own, supernodes, sizes, Rule.of(settings), not settings.exact, like, records, signs, statistics
    )
    if delayed and not (settings.exact and b):  # only NaN and infinity leave no pivot at all
        raise Breakdown
    form = settings.sides, settings.dtype, settings.largest_half
    update = Packed.trailing(last, order, taken, *form) if task.method.update == DENSE else None
    if settings.exact:
        assert update is not None
        return Factored(update, lambda: triangular_front(records, signs, 0, settings), statistics, delayed)
    couplings = [program_of(record) for record in records[2 : 2 + settings.sides]]
    correction = program_of(records[1]) if records[1]["rows"] else None
    front = block_front(program_of(records[0]), couplings, correction, settings)
    return Factored(update or Closure.of([], front.lower, front.inverse, front.upper), lambda: front, statistics)


@kernel
def _factor(
    worker: int,
    own: Arrowheads,
    supernodes: int,
    boundary: tuple[int, int],
    rule: Rule,
    static: bool,
    like: Array,
    records: Array,
    signs: Array,
    statistics: Array,
) -> tuple[int, int, int, int]:
    """Returns the last front's address, order and pivots, and how many are delayed.

    `boundary` is the number of its rows, and of those that take part. `records` receives the triangles, or with
    `static` pivoting the inverse, its correction and the couplings.
    """
    (b, rows), block = boundary, own
    if 0 < rows != b:
        block = Arrowheads(own.size, own.starts, own.rows, take(worker, own.values, len(own.values)))
        for k in range(len(own.values)):
            block.values[k] = own.values[k] * (random_normal(own.rows[k]) if own.rows[k] >= own.size else 1)
    tree = supernodes_at(supernodes if supernodes else build_supernodes(worker, own.starts, own.rows, own.size, rows))
    steps, delayed, last = eliminate_block(worker, block, tree, rows, rule, static, statistics)
    if not (static and delayed.shape[1]):
        solves = solves_of(worker, steps, delayed, own.size + rows * (not static))
        for k in range(len(solves.signs)):
            signs[k] = solves.signs[k]
        if static:
            describe_inverse(worker, solves, rule.kind, records)
            for side in range(sides_of(rule.kind)):
                describe_coupling(worker, own, side, b, records[2 + side])
            estimate_inverse(worker, records[0], records[2], like, rule.kind == DEFINITE, statistics)
        else:
            describe_triangles(worker, solves, records)
    return last[0], last[1], last[2], delayed.shape[1]
