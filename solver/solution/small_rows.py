"""Making each row's residual small beside its own terms, so that small unknowns are as right as large ones.

A preconditioner spreads the error of the large rows over all. But once those are at the level of rounding they can be
left out of the residual, and the next correction is small and accurate. Each such round settles many more decades.
"""

from dataclasses import replace

import numpy as np

from .columns import magnitudes
from .rounds import Cycle, correction
from .stopping import EPS, TINY, Goal, Residual

_ROUND = 1e-9  # by how much one round may reduce the residual: less than its own rounding error
_NOISE = 1e-2  # a row that misses by this share of its terms may hold nothing but noise


def mend_small_rows(
    goal: Goal, now: Residual, cycle: Cycle, most_steps: int
) -> tuple[Residual, np.ndarray, np.ndarray]:
    """Also, for each column, the rows that miss `goal.row_share` and those that miss `goal.weak_share`."""
    going, share = now.at_rounding, goal.weak_share(now)
    while True:
        missed = now.rows_above(share)
        if missed[:, going].any() and (cleared := _without_noise(goal, now, missed & going, share)) is not now:
            now, missed = cleared, cleared.rows_above(share)
        going = going & missed.any(axis=0)
        if not going.any() or most_steps <= 0:
            break
        r = now.r * (now.rows_above(min(4 * EPS, share / 4)) & going)
        step, taken = correction(goal.system, cycle, r, _ROUND, most_steps, _allowed(goal, now, share))
        trial, most_steps = goal.residual_of(now.x + step), most_steps - taken
        still, before = trial.rows_above(share), _worst(goal, now, missed)
        kept = going & trial.at_rounding & (trial.excess <= np.maximum(now.excess, 1) * np.where(now.excess > 1, 4, 1))
        going = kept & (_worst(goal, trial, still) < before / 8)
        now = trial.where(going | kept & (still.sum(axis=0) < missed.sum(axis=0)), now)
    doubtful = missed.sum(axis=0)
    return now, now.rows_above(goal.row_share).sum(axis=0) if doubtful.any() else doubtful, doubtful


def _worst(goal: Goal, residual: Residual, rows: np.ndarray) -> np.ndarray:
    return (magnitudes(residual.r) * rows * abs(goal.system.row_scales)[:, None]).max(axis=0)


def _allowed(goal: Goal, now: Residual, share: float) -> np.ndarray:
    """A few rows that hold only noise are not waited for, since zeros may settle them."""
    noisy = now.rows_above(_NOISE)
    return np.where(noisy & (goal.b == 0) & (noisy.mean(axis=0) < 1e-3), np.inf, 0.5 * share * now.terms + TINY)


def _without_noise(goal: Goal, now: Residual, missed: np.ndarray, share: float) -> Residual:
    """A row whose true terms are all zero is met by zeros alone. Keeps a column only if zeros settle all its rows."""
    empty = goal.b == 0
    hopeful = missed.any(axis=0) & (empty | ~missed).all(axis=0) & (missed & now.rows_above(_NOISE)).any(axis=0)
    if not hopeful.any():
        return now
    sizes = magnitudes(now.x) / goal.system.column_scales[:, None]
    small, trial = (sizes < goal.row_share * sizes.max(axis=0)) & hopeful, now
    for _ in range(3):
        touched = goal.system.A.transpose().magnitudes_times(1.0 * (trial.rows_above(_NOISE) & empty)) > 0
        if not (touched & small & (trial.x != 0)).any():
            break
        trial = goal.residual_of(np.where(touched & small, 0, trial.x))
    # An entry that should have cancelled in assembly leaves a trace of its unknown in such a row.
    traces = EPS * goal.system.A.pattern_times(sizes) / abs(goal.system.row_scales)[:, None]
    trial = replace(trial, terms=trial.terms + traces / share)
    settled = ~trial.rows_above(share).any(axis=0) & (trial.excess <= np.maximum(now.excess, 1))
    return trial.where(hopeful & settled, now)
