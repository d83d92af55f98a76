"""The panel of a front under factorization, and the lines of the front with the panel's pivots taken out of them.

Pivots wait in the panel, as columns ℓ on side 0 and w on side 1, until GEMM takes Σ ℓ wᵀ from the front. Meanwhile any
line can be brought up to date by itself, so any can be tried as a pivot. A window of likely lines is updated by GEMM.
"""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_matrix
from frontal_kernels.blas import PLAIN, TRANSPOSED
from frontal_kernels.gemm import gemm
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import copy, subtract_columns

from .packed import Triangle, block_at, column_at, side_size

GENERAL, SYMMETRIC, HERMITIAN, DEFINITE = range(4)
KINDS = {"general": GENERAL, "symmetric": SYMMETRIC, "hermitian": HERMITIAN, "definite": DEFINITE}
WINDOW = 32
# A side's vectors in the panel: lines on trial, two for exchanges, the window, and then the pivots.
TRIED, PARTNER, _HELD, _CACHED, PIVOTS = 0, 1, 2, 4, 4 + WINDOW
SIGN, PAIRED, STALE = 0, 1, 2  # rows of `marks`; STALE has one for each side


class Panel(NamedTuple):
    work: np.ndarray  # vectors, indexed by the front's rows
    stride: int  # between vectors
    room: int  # for pivots
    marks: np.ndarray  # (4, room) int8: a pivot's sign, and whether it opens a 2 by 2 block; stale lines of the window
    labels: np.ndarray  # (2, rows) int32: which equation and which unknown is at each place


@kernel
def panel_stride(order: int) -> int:
    """An odd number of cache lines, so that the vectors fall on different sets."""
    return ((order + 15) // 16 | 1) * 16


@kernel
def sides_of(kind: int) -> int:
    return 1 + (kind == GENERAL)


@kernel
def new_panel(worker: int, like: np.ndarray, order: int, room: int) -> Panel:
    marks, labels = take_matrix(worker, np.int8, 4, max(room, WINDOW)), take_matrix(worker, np.int32, 2, order)
    for i in range(order):
        labels[0, i] = labels[1, i] = i
    return Panel(
        take(worker, like, 2 * (PIVOTS + room) * panel_stride(order)), panel_stride(order), room, marks, labels
    )


@kernel
def vector_at(panel: Panel, side: int, vector: int) -> int:
    return (side * (PIVOTS + panel.room) + vector) * panel.stride


@kernel
def _transfer(
    front: Triangle, kind: int, side: int, line: int, first: int, work: np.ndarray, at: int, out: bool
) -> None:
    """Copy a line's entries from `first` on, `out` of the front or into it. Those above the diagonal are mirrored."""
    values, origin, order = front
    mirror, below = origin + (1 - side) * side_size(order) * (kind == GENERAL), line + side
    for i in range(first, below):
        place = mirror + column_at(order, i) + line
        value = values[place] if out else work[at + i]
        value = np.conj(value) if kind >= HERMITIAN else value
        if out:
            work[at + i] = value
        else:
            values[place] = value
    own = origin + side * side_size(order) + column_at(order, line) + below
    source, read, target, write = (values, own, work, at + below) if out else (work, at + below, values, own)
    copy(source, read, target, write, order - below)


@kernel
def open_window(front: Triangle, kind: int, panel: Panel, first: int, pivots: int, start: int, stop: int) -> None:
    """Update the lines start:stop, from row `first` on, by all the panel's pivots."""
    work, stride = panel.work, panel.stride
    for side in range(sides_of(kind)):
        cached = vector_at(panel, side, _CACHED)
        for line in range(start, stop):
            _transfer(front, kind, side, line, first, work, cached + (line - start) * stride, True)
            panel.marks[STALE + side, line - start] = False
        own, other = vector_at(panel, side, PIVOTS), vector_at(panel, 1 - side, PIVOTS)
        shape, out = (front[2] - first, stop - start, pivots), (work, cached + first, stride)
        gemm((PLAIN, TRANSPOSED), shape, -1, (work, own + first, stride), (work, other + start, stride), 1, out)


@kernel
def update_line(
    front: Triangle, kind: int, panel: Panel, first: int, pivots: int, window: tuple, side: int, line: int, vector: int
) -> int:
    """Put a line of the Schur complement, from row `first` on, in one of the side's vectors. Returns its position.

    `window` is the start and stop of its lines, and the pivots that it has seen.
    """
    work, stride, rows, at = panel.work, panel.stride, front[2] - first, vector_at(panel, side, vector)
    start, stop, seen = window
    if start <= line < stop and not panel.marks[STALE + side, line - start]:
        copy(work, vector_at(panel, side, _CACHED + line - start) + first, work, at + first, rows)
    else:
        _transfer(front, kind, side, line, first, work, at, True)
        seen = 0
    if pivots > seen:
        own, other = vector_at(panel, side, PIVOTS + seen), vector_at(panel, 1 - side, PIVOTS + seen)
        columns, weights = (work, own + first, stride), (work, other + line, stride)
        subtract_columns(columns, rows, pivots - seen, weights, work, at + first)
    return at


@kernel
def exchange(
    front: Triangle, kind: int, panel: Panel, pivots: int, window: tuple, side: int, low: int, high: int
) -> None:
    """Exchange two of a side's lines, of which `low` is the first that is not eliminated. A symmetry exchanges both."""
    if low == high:
        return
    work, held = panel.work, vector_at(panel, 0, _HELD)
    for turn in range(4):
        at = held + panel.stride * (turn == 1 or turn == 2)
        if turn >= 2 and kind != GENERAL:
            work[at + low], work[at + high] = work[at + high], work[at + low]
        _transfer(front, kind, side, high if turn & 1 else low, low, work, at, turn < 2)
    for across in range(2):
        if across != side or kind != GENERAL:
            for vector in range(PIVOTS + pivots):
                at = vector_at(panel, across, vector)
                work[at + low], work[at + high] = work[at + high], work[at + low]
            panel.labels[across, low], panel.labels[across, high] = (
                panel.labels[across, high],
                panel.labels[across, low],
            )
    for line in (low, high):
        if window[0] <= line < window[1]:
            panel.marks[STALE + side, line - window[0]] = True


@kernel
def update_strip(front: Triangle, side: int, panel: Panel, pivots: int, start: int, stop: int) -> None:
    """Take the panel's pivots from the columns start:stop, which lie in one strip."""
    left = panel.work, vector_at(panel, side, PIVOTS) + start, panel.stride
    right = panel.work, vector_at(panel, 1 - side, PIVOTS) + start, panel.stride
    shape = front[2] - start, stop - start, pivots
    gemm((PLAIN, TRANSPOSED), shape, -1, left, right, 1, block_at(front, side, start, start))
