"""Eliminating one front by its method, in compiled steps: load its entries, factor it, form its update, store it."""

from typing import Any, NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, record_at, start_of
from frontal_kernels.arena import seconds_now, take
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine

from ..symbolic.entry_map import EntryMap, Pattern, map_entries
from .kernels.arrowheads import ScaledEntries, gather
from .kernels.panel import HERMITIAN, sides_of
from .kernels.pivoting import GAIN, OVERFLOW, WEAKEST
from .methods import block_low_rank, dense, multifrontal
from .record import (
    BLOCK_LOW_RANK,
    DENSE,
    DONE,
    FACTORED,
    FRONT,
    ILL_CONDITIONED,
    MULTIFRONTAL,
    OVERFLOWED,
    arrowheads_of,
    free_updates_below,
    statistics_of,
)
from .storing import store

Array = np.ndarray
LOAD, FACTOR, FORM_LEADING, FORM_REST, STORE = range(5)


class Source(NamedTuple):
    """The matrix that is factored. The last two are empty, and name its types in single and double precision."""

    pattern: Pattern
    entries: ScaledEntries
    narrow: Array
    wide: Array

    @classmethod
    def of(cls, pattern: Pattern, entries: ScaledEntries) -> "Source":
        return cls(
            pattern, entries, np.empty(0, "F" if entries.data.dtype.kind == "c" else "f"), entries.data[:0].copy()
        )

    @classmethod
    def without_entries(cls, dtype: np.dtype) -> "Source":
        """For fronts whose arrowheads are given."""
        pattern = Pattern(np.zeros(0, np.int64), *np.zeros((4, 0), np.int32))
        return cls.of(pattern, ScaledEntries(np.empty(0, np.promote_types(dtype, float)), *np.zeros((2, 0))))


@kernel
def take_step(worker: int, address: int, step: int, source: Source) -> None:
    """The worker's arena must last from LOAD to STORE, unless the front is tiled."""
    front, start = record_at(FRONT, address), seconds_now(worker)
    if front.single:
        _take_step(worker, address, step, source, source.narrow)
    else:
        _take_step(worker, address, step, source, source.wide)
    front.seconds += seconds_now(worker) - start


@routine
def _take_step(worker: int, address: int, step: int, source: Source, like: Array) -> int:
    front = record_at(FRONT, address)
    if step == LOAD:
        if not front.entry_values:
            _load(worker, front.arena if front.method == BLOCK_LOW_RANK else worker, front, source, like)
    elif step == FACTOR:
        if front.method == MULTIFRONTAL:
            multifrontal.factor(worker, address, like, source.wide)
        elif front.method == DENSE:
            dense.factor(worker, address, like)
        elif front.method == BLOCK_LOW_RANK:
            block_low_rank.factor(worker, address, like)
        front.state = _state_of(front)
    elif step == STORE:
        store(worker, address, source.wide)
        front.state = DONE
    else:
        block_low_rank.form_update(worker, address, step == FORM_LEADING, like)
        if step == FORM_REST:
            if not front.peeled:  # or its closure needs them
                free_updates_below(front)
            block_low_rank.describe(worker, address, like)
    return 0


@kernel
def _load(worker: int, arena: int, front: Any, source: Source, like: Array) -> None:
    boundary, lines = (
        array_at(np.int32, front.boundary, (front.boundary_rows,)),
        sides_of(front.kind) * (front.stop - front.start) + 1,
    )
    if not front.line_starts:
        at, count = map_entries(worker, arena, source.pattern, front.start, front.stop, boundary, sides_of(front.kind))
        front.line_starts, front.entry_rows, front.entry_offsets = at, at + 4 * lines, at + 4 * (lines + count)
        front.entry_count = count
    front.entry_values = start_of(take(arena, like, front.entry_count))
    own, factor = arrowheads_of(front, like), take(arena, source.wide, 2)
    parts = array_at(np.float64, start_of(factor), (2,))
    parts[0], parts[1] = 1 + front.real_shift, front.imaginary_shift
    entries = EntryMap(own.starts, own.rows, array_at(np.int32, front.entry_offsets, (0,)))
    gather(
        source.pattern,
        source.entries,
        factor[0],
        front.kind >= HERMITIAN,
        entries,
        front.start,
        front.stop,
        boundary,
        own.values,
    )


@kernel
def _state_of(front: Any) -> int:
    statistics = statistics_of(front)
    if statistics[OVERFLOW]:
        return OVERFLOWED
    return (
        ILL_CONDITIONED
        if statistics[WEAKEST] < front.least_singular or statistics[GAIN] > front.largest_gain
        else FACTORED
    )
