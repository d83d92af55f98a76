"""Dropping the steps and slots that no input reaches or no output needs."""

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.tables import CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, SCATTER, VALUES, WIDTH

from .indices import offsets_of, ranges
from .steps import Steps


def in_use(steps: Steps, span: int, entries: np.ndarray, exits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the steps, and of the `span` slots, that lie on a path from the slots `entries` to `exits`."""
    used, reached, needed = np.ones(len(steps.table), bool), np.zeros(span, bool), np.zeros(span, bool)
    reached[entries] = needed[exits] = True
    _spread(steps.table, steps.slots, False, reached, used)
    _spread(steps.table, steps.slots, True, needed, used)
    return used, reached & needed


@kernel
def _spread(table: np.ndarray, slots: np.ndarray, backward: bool, marked: np.ndarray, used: np.ndarray) -> None:
    for turn in range(len(table)):
        step = len(table) - 1 - turn if backward else turn
        if not used[step]:
            continue
        own, other, flags = table[step, OWN], table[step, OTHER], table[step, FLAGS]
        height, width, on_own, on_other = table[step, HEIGHT], table[step, WIDTH], False, False
        for i in range(own, own + height):
            on_own |= marked[np.uint64(i)]
        if (flags & SCATTER != 0) != backward:  # from the own slots to the others
            used[step] = on_own
            for j in range(other, other + width * on_own):
                marked[np.uint64(j if flags & CONTIGUOUS else slots[np.uint64(j)])] = True
            continue
        for j in range(other, other + width):
            if marked[np.uint64(j if flags & CONTIGUOUS else slots[np.uint64(j)])]:
                on_other = True
                break
        for i in range(own, own + height * on_other):
            marked[np.uint64(i)] = True
        used[step] = on_other or (on_own and flags & REPLACE != 0)


def compacted(steps: Steps, kept: np.ndarray) -> Steps:
    """A copy of the steps that knows only the slots in the mask `kept`, numbered in order."""
    table, before = steps.table, offsets_of(kept)
    others = ranges(table[:, OTHER], table[:, WIDTH])
    listed = (table[:, FLAGS] & CONTIGUOUS == 0).repeat(table[:, WIDTH])
    others[listed] = steps.slots[others[listed]]
    chosen = kept[others]
    widths = np.diff(offsets_of(chosen)[offsets_of(table[:, WIDTH])])
    heights = before[table[:, OWN] + table[:, HEIGHT]] - before[table[:, OWN]]
    values = np.empty(int(heights @ widths), steps.values.dtype)
    _copy_kept(table, steps.values, kept, chosen, values)
    flags = table[:, FLAGS] & ~CONTIGUOUS
    columns = offsets_of(heights * widths)[:-1], before[table[:, OWN]], heights, offsets_of(widths)[:-1], widths, flags
    remaining = (heights > 0) & ((widths > 0) | (flags & REPLACE > 0))
    return Steps(np.stack(columns, axis=1)[remaining], before[others[chosen]].astype(np.int32), values)


@kernel
def _copy_kept(table: np.ndarray, values: np.ndarray, kept: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    written = first = 0
    for step in range(len(table)):
        width = table[step, WIDTH]
        for i in range(table[step, HEIGHT]):
            if kept[table[step, OWN] + i]:
                for j in range(width):
                    if chosen[first + j]:
                        out[written] = values[table[step, VALUES] + i * width + j]
                        written += 1
        first += width
