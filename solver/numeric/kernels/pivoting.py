"""Threshold pivoting (Duff and Reid): L S Lᴴ or L Lᵀ with 1 by 1 and 2 by 2 pivots, or L U with row exchanges.

A pivot is taken only if it is large beside the rest of its column. What never is, is left for the parent front.
"""

from typing import Any, NamedTuple

import numpy as np

from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.vectors import scale, squares

from .packed import Triangle
from .panel import (
    DEFINITE,
    GENERAL,
    HERMITIAN,
    PAIRED,
    PARTNER,
    PIVOTS,
    SIGN,
    TRIED,
    WINDOW,
    Panel,
    exchange,
    open_window,
    update_line,
    vector_at,
)

# A front's pivot statistics. WEAKEST is the least pivot column, which bounds the least singular value. INVERSE_NORM
# and GAIN are a subdomain's: the norm of its inverse, and by how much that magnifies a random vector.
WEAKEST, MOST_NEGATIVE, PERTURBED, FLOPS, INVERSE_NORM, GAIN, OVERFLOW, STATISTICS = range(8)
_DEFINITE_COLUMN = 100.0  # |column|² over its pivot; in a definite matrix it is below the norm
_WORTH_A_WINDOW = 24  # pivots in the panel


class Rule(NamedTuple):
    """For a matrix that is scaled to entries of unit size."""

    kind: int
    threshold: float  # the least pivot, over the largest entry of its column
    rounding: float  # a column of smaller norm is noise, and its pivot is raised to this
    growth: float  # a pivot that cannot be delayed is raised if it would let the update grow by more than this
    raised_growth: float  # and then by this much


@kernel
def reset_statistics(statistics: np.ndarray) -> None:
    for k in range(len(statistics)):
        statistics[k] = np.inf if k == WEAKEST else 0


@routine
def fill_panel(
    front: Triangle, summed: int, first: int, static: bool, rule: Rule, panel: Panel, statistics: np.ndarray
) -> int:
    """Take pivots among the lines first:summed, until the panel is full or none is acceptable. Returns how many.

    With `static` pivoting only those rows count in the test, so all are taken.
    """
    kind, work, order = rule.kind, panel.work, front[2]
    tested, pivots, line, taken_before = summed if static else order, 0, first, 0
    window = first, first, 0 * first
    while first + pivots < summed and (pivots + 2 <= panel.room or summed - first <= panel.room):
        k = first + pivots
        if line >= summed:  # try the refused ones again, unless nothing has changed
            if pivots == taken_before:
                break
            line, taken_before = k, pivots
        if pivots >= _WORTH_A_WINDOW and not window[0] <= line < window[1]:
            window = line, min(line + WINDOW, summed, line + panel.room - pivots), pivots
            open_window(front, kind, panel, k, pivots, window[0], window[1])
        v = update_line(front, kind, panel, k, pivots, window, 0, line, TRIED)
        column, row, partner = line, line, -1
        if not _serves_at_once(work, v, line, k, tested, order, rule, statistics):
            largest, _ = _largest(work, v, k, tested, line, line)
            if abs(work[v + line]) < rule.threshold * largest:
                best, row = _largest(work, v, k, summed, line, line)
                if kind == GENERAL:
                    row = row if best >= rule.threshold * largest else -1
                elif row >= 0:
                    u = update_line(front, kind, panel, k, pivots, window, 0, row, PARTNER)
                    if abs(work[u + row]) >= rule.threshold * _largest(work, u, k, tested, row, row)[0]:
                        column, v = row, u
                    elif _pair_serves(work, v, u, line, row, k, tested, rule.threshold):
                        partner, row = row, line
                    else:
                        row = -1
        line += 1
        if row < 0:
            continue
        if kind == GENERAL:
            update_line(front, kind, panel, k, pivots, window, 1, row, TRIED)
            exchange(front, kind, panel, pivots, window, 1, k, row)
        exchange(front, kind, panel, pivots, window, 0, k, column)
        if partner >= 0:
            exchange(front, kind, panel, pivots, window, 0, k + 1, column if partner == k else partner)
            _take_pair(panel, kind, pivots, k, order, statistics)
        else:
            _take_single(panel, kind, pivots, k, order, v, statistics)
        pivots += 1 + (partner >= 0)
        line = max(line, first + pivots)
    left = order - first - 0.5 * pivots
    statistics[FLOPS] += (1 + (kind == GENERAL)) * pivots * (left * left + pivots * pivots / 12)
    return pivots


@kernel
def _serves_at_once(
    work: np.ndarray, v: int, line: int, first: int, tested: int, order: int, rule: Rule, statistics: np.ndarray
) -> bool:
    """Whether norms show the diagonal to be a pivot. If the column has no pivot to offer, its diagonal is raised."""
    inside, outside, pivot = (
        squares(work, v + first, tested - first),
        squares(work, v + tested, order - tested),
        work[v + line],
    )
    if rule.kind == DEFINITE and pivot.real > rule.rounding and inside + outside <= _DEFINITE_COLUMN * pivot.real:
        statistics[WEAKEST] = min(statistics[WEAKEST], pivot.real)
        return True
    statistics[WEAKEST] = min(statistics[WEAKEST], np.sqrt(inside + outside))
    if not inside + outside < np.inf:
        statistics[OVERFLOW] = 1
    beyond = max(outside, np.sqrt(outside))
    if inside > max(rule.rounding, beyond / rule.growth) ** 2:
        return pivot.real**2 + pivot.imag**2 >= rule.threshold**2 * inside
    size = max(rule.rounding, beyond / rule.raised_growth)
    work[v + line] = size if rule.kind == DEFINITE or pivot.real > 0 else -size
    statistics[PERTURBED] += 1
    return True


@kernel
def _largest(work: np.ndarray, v: int, first: int, stop: int, skipped: int, also_skipped: int) -> tuple[float, int]:
    largest, where = 0.0, -1
    for i in range(first, stop):
        value = work[np.uint64(v + i)]
        size = float(value.real) ** 2 + float(value.imag) ** 2
        if size > largest and i != skipped and i != also_skipped:
            largest, where = size, i
    return np.sqrt(largest), where


@kernel
def _pair_serves(work: np.ndarray, v: int, u: int, i: int, j: int, first: int, tested: int, threshold: float) -> bool:
    a, b, c = abs(work[v + i]), abs(work[v + j]), abs(work[u + j])
    room = abs(1.0 * work[v + i] * work[u + j] - 1.0 * work[v + j] * work[u + i])
    of_v, of_u = _largest(work, v, first, tested, i, j)[0], _largest(work, u, first, tested, i, j)[0]
    return room > 0.5 * b * b and room >= threshold * max(c * of_v + b * of_u, b * of_v + a * of_u)


@kernel
def _normaliser(pivot: Any, kind: int, statistics: np.ndarray) -> tuple[Any, int]:
    """g and the sign s, such that g pivot gᴴ = s; or g pivot g = 1 where there is no conjugation."""
    if kind < HERMITIAN:
        return 1 / np.sqrt(pivot), 1
    statistics[MOST_NEGATIVE] = min(statistics[MOST_NEGATIVE], pivot.real)
    return 1 / np.sqrt(abs(pivot.real)), -1 if pivot.real < 0 else 1


@kernel
def _take_single(panel: Panel, kind: int, pivots: int, k: int, order: int, v: int, statistics: np.ndarray) -> None:
    """Store ℓ and w below row k, and in row k the inverses of their diagonal entries."""
    work, ell, w = panel.work, vector_at(panel, 0, PIVOTS + pivots), vector_at(panel, 1, PIVOTS + pivots)
    pivot, row, sign = 1.0 * work[v + k], v, 1
    if kind == GENERAL:
        g = pivot * 0 + 1 / np.sqrt(abs(pivot))
        h, row = 1 / (pivot * g), vector_at(panel, 1, TRIED)
    else:
        g, sign = _normaliser(pivot, kind, statistics)
        h = g
    scale(work, v + k + 1, work, ell + k + 1, order - k - 1, sign * h, False)
    scale(work, row + k + 1, work, w + k + 1, order - k - 1, g, kind >= HERMITIAN)
    work[ell + k], work[w + k] = g, h
    panel.marks[SIGN, pivots], panel.marks[PAIRED, pivots] = sign, False


@kernel
def _take_pair(panel: Panel, kind: int, pivots: int, k: int, order: int, statistics: np.ndarray) -> None:
    """With G such that G D Gᴴ is two signs S, store the columns [v u] Gᴴ S, and in rows k and k + 1 G itself."""
    work, v, u, conjugate = panel.work, vector_at(panel, 0, TRIED), vector_at(panel, 0, PARTNER), kind >= HERMITIAN
    a, b, mirror, c = 1.0 * work[v + k], 1.0 * work[v + k + 1], 1.0 * work[u + k], 1.0 * work[u + k + 1]
    x, y = 0 * b + 1, np.conj(b) / abs(b) if conjugate else 0 * b + 1  # the first row of G, before it is normalised
    if 2 * max(abs(a), abs(c)) >= abs(b):
        x, y = x * (abs(a) >= abs(c)), x * (abs(a) < abs(c))
    for turn in range(2):
        p, q = (np.conj(x), np.conj(y)) if conjugate else (x, y)
        upper, lower = a * p + mirror * q, b * p + c * q
        g, sign = _normaliser(x * upper + y * lower, kind, statistics)
        ell, w = vector_at(panel, 0, PIVOTS + pivots + turn), vector_at(panel, 1, PIVOTS + pivots + turn)
        for i in range(k + 2, order):
            work[ell + i] = sign * g * (p * work[v + i] + q * work[u + i])
        scale(work, ell + k + 2, work, w + k + 2, order - k - 2, 0 * g + sign, conjugate)
        corner = vector_at(panel, 0, PIVOTS + pivots) + k + turn
        work[corner], work[corner + panel.stride] = g * x, g * y
        panel.marks[SIGN, pivots + turn], panel.marks[PAIRED, pivots + turn] = sign, turn == 0
        size = max(abs(upper), abs(lower))
        x, y = lower / size, -upper / size  # orthogonal to the first, in D's product
