"""A front as kernels see it: one record, with the addresses of all that belongs to it.

s stands for its fully summed rows and b for its boundary. Every method is a routine `factor(worker, address, like)` on
such a record, in the type of `like`. It reads the arrowheads and the children's updates, and fills in the front's
`statistics` and `programs`, and what is formed of its `update`.
"""

from typing import Any

import numpy as np

from frontal_kernels.addresses import array_at, record_at, record_type, start_of
from frontal_kernels.arena import take
from frontal_kernels.jit import kernel
from frontal_kernels.programs import copy_record
from frontal_kernels.tables import PROGRAM

from .kernels.arrowheads import Arrowheads
from .kernels.extend_add import Terms, locate
from .kernels.far_terms import FAR_TERM
from .kernels.panel import sides_of
from .kernels.pivoting import STATISTICS, Rule
from .kernels.rectangles import BLOCK, free_block

Array = np.ndarray
MULTIFRONTAL, DENSE, BLOCK_LOW_RANK, BACKEND = range(4)
PENDING, FACTORED, DONE, SKIPPED, OVERFLOWED, ILL_CONDITIONED = range(6)

# `leading` counts the rows of b that the parent eliminates. Children are a list through `sibling`, which ends with 0.
_SHAPE = "start", "stop", "boundary", "boundary_rows", "tiles", "tile_count", "leading", "child", "sibling"
# `first_broken` is shared by a body's fronts. Python takes part in one that is `in_python`, `prepared` or `watched`.
_METHOD = "method", "peeled", "kind", "static", "single", "rounded", "first_broken", "in_python", "prepared", "watched"
_ENTRIES = "line_starts", "entry_rows", "entry_offsets", "entry_values", "entry_count", "supernodes"
# `inherited` counts the rows that the children delayed. The `arena` holds what a tiled front needs between its tasks.
_WORK = "arena", "inherited", "blocks", "block_count", "h2_terms", "h2_count", "bounds", "tile_places"
# Where the boxes of a tiled front's boundary begin, and the mask of their near pairs if its update is peeled.
_BOXES = "boxes", "box_count", "near"
# The update is the BLOCK `update` plus the FAR_TERM `h2`. `node` and `wiring` are the substitution's records.
_RESULTS = "state", "statistics", "signs", "update", "h2", "programs", "node", "wiring", "memory", "pool", "nbytes"
_NUMBERS = "threshold", "rounding", "growth", "raised_growth", "tol", "tile_tol", "largest_half", "least_singular"
FRONT = np.dtype(
    record_type(*_SHAPE, *_METHOD, *_ENTRIES, *_WORK, *_BOXES, *_RESULTS).descr
    + [(name, float) for name in (*_NUMBERS, "largest_gain", "real_shift", "imaginary_shift", "seconds")]
)


@kernel
def rule_of(front: Any) -> Rule:
    return Rule(front.kind, front.threshold, front.rounding, front.growth, front.raised_growth)


@kernel
def statistics_of(front: Any) -> Array:
    return array_at(np.float64, front.statistics, (STATISTICS,))


@kernel
def programs_of(front: Any) -> Array:
    """F_ss⁻¹, F_bs, F_sb and the inertia correction; or nothing, L⁻¹ and U⁻¹."""
    return array_at(PROGRAM, front.programs, (4,))


@kernel
def signs_of(front: Any) -> Array:
    """Of the pivots."""
    return array_at(np.int8, front.signs, (front.inherited + front.stop - front.start,))


@kernel
def arrowheads_of(front: Any, like: Array) -> Arrowheads:
    size, count = front.stop - front.start, front.entry_count
    starts = array_at(np.int32, front.line_starts, (sides_of(front.kind) * size + 1,))
    rows, values = array_at(np.int32, front.entry_rows, (count,)), array_at(like, front.entry_values, (count,))
    return Arrowheads(size, starts, rows, values)


@kernel
def terms_of(front: Any, like: Array) -> Terms:
    order = front.inherited + front.stop - front.start + front.boundary_rows
    dense, peeled = (
        array_at(BLOCK, front.blocks, (front.block_count,)),
        array_at(FAR_TERM, front.h2_terms, (front.h2_count,)),
    )
    return Terms(arrowheads_of(front, like), front.inherited, order, dense, peeled)


@kernel
def collect_terms(arena: int, front: Any, like: Array) -> None:
    """List the children's updates, and find their rows."""
    count, address = 0, front.child
    while address:
        count, address = count + 1, record_at(FRONT, address).sibling
    blocks, terms, address = take(arena, BLOCK, count), take(arena, FAR_TERM, count), front.child
    front.blocks, front.h2_terms = start_of(blocks), start_of(terms)
    while address:
        child = record_at(FRONT, address)
        update, h2, address = record_at(BLOCK, child.update), record_at(FAR_TERM, child.h2), child.sibling
        if h2.order:
            copy_record(h2, terms[front.h2_count])
            front.h2_count += 1
        if update.order:
            copy_record(update, blocks[front.block_count])
            front.block_count, front.inherited = front.block_count + 1, front.inherited + update.delayed
    locate(arena, terms_of(front, like))


@kernel
def free_updates_below(front: Any) -> None:
    address = front.child
    while address:
        update, address = record_at(BLOCK, record_at(FRONT, address).update), record_at(FRONT, address).sibling
        free_block(update)
