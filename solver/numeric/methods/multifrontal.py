"""A subdomain factored by our own multifrontal kernel, with nothing approximated but perhaps its last pivots."""

import numpy as np

from frontal_kernels.addresses import record_at, start_of
from frontal_kernels.arena import take, take_filled
from frontal_kernels.native import routine

from ...symbolic.supernodes import build_supernodes, supernodes_at
from ..kernels.arrowheads import Arrowheads, describe_coupling
from ..kernels.multifrontal import eliminate_block
from ..kernels.panel import DEFINITE, sides_of
from ..kernels.pivoting import OVERFLOW
from ..kernels.rectangles import BLOCK, copy_trailing
from ..kernels.sketching import SKETCH, estimate_inverse, random_normal
from ..kernels.triangular_solves import describe_inverse, describe_triangles, solves_of, turn_upper
from ..record import FRONT, arrowheads_of, programs_of, rule_of, statistics_of


@routine
def factor(worker: int, address: int, like: np.ndarray, wide: np.ndarray) -> int:
    """If the update is never formed, random sums of the boundary's rows show what a small pivot would do to it."""
    front = record_at(FRONT, address)
    own, statistics, programs, b = (
        arrowheads_of(front, like),
        statistics_of(front),
        programs_of(front),
        front.boundary_rows,
    )
    rows, block, static = SKETCH * (front.kind != DEFINITE) if front.peeled else b, own, front.static != 0
    if rows and front.peeled:
        block = Arrowheads(own.size, own.starts, own.rows, take(worker, like, len(own.values)))
        for k in range(len(own.values)):
            block.values[k] = own.values[k] * (random_normal(own.rows[k]) if own.rows[k] >= own.size else 1)
    tree = supernodes_at(front.supernodes or build_supernodes(worker, own.starts, own.rows, own.size, rows))
    steps, delayed, (last, taken) = eliminate_block(worker, block, tree, rows, rule_of(front), static, statistics)
    if delayed.shape[1] and (static or b == 0):  # only NaN and infinity leave no pivot at all
        statistics[OVERFLOW] = 1
        return 0
    if not front.peeled:
        update = record_at(BLOCK, front.update)
        copy_trailing(worker, last, taken, sides_of(front.kind), front.largest_half, update)
        update.delayed = delayed.shape[1]
    solves, signs = (
        solves_of(worker, steps, delayed, own.size + rows * (not static)),
        take_filled(worker, np.int8, own.size, 1),
    )
    for k in range(len(solves.signs)):
        signs[k] = solves.signs[k]
    front.signs = start_of(signs)
    if not static:
        return describe_triangles(worker, solves, front.kind, programs)
    describe_inverse(worker, solves, front.kind, programs)
    for side in range(sides_of(front.kind)):
        describe_coupling(worker, own, side, b, programs[1 + side])
    turn_upper(programs, front.kind)
    return estimate_inverse(worker, programs[0], programs[1], wide, front.kind == DEFINITE, statistics)
