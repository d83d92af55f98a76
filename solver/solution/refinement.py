"""Iterative refinement: plain, in place of a Krylov method; and after one, extra-precise or of the small rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from frontal_kernels.workers import checkpoint

from .request import Outcome
from .stopping import Goal, Residual, Rule
from .system import System
from .vectors import EPS, TINY, combine, largest_shares, magnitudes, norms, units_of

Array = np.ndarray
GoesOn = Callable[[Array, Array], Array]  # the mask of the columns that are to, from their residuals and both norms
Cycle = Callable[[Array, GoesOn, Array], Array]  # the correction for a residual, which was divided by the last argument

_PLAIN_GAIN = 20  # that a step of plain refinement must bring
_RANGE = 1e100  # of the sizes for which no square overflows or underflows
_PLATEAU, _EXACT_PLATEAU = 50, 1  # steps without progress; an approximate inverse may take long to find a weak mode
_PRECISE_ROUNDS, _PRECISE_STEPS, _PRECISE_GAIN = 4, 100, 1e-6
_ENOUGH = 1e-14  # the relative error to be left. Shift-and-invert magnifies it by the spread of its eigenvalues
_WANDERING = 0.1  # a relative change that shows x to be rounding error
_ROUND = 1e-9  # by how much a round on the small rows may reduce the residual: less than its own rounding error
_NOISE = 1e-2  # a row that misses by this share of its terms may hold nothing but noise


def refine_plainly(
    system: System, loads: Callable[[], Array], rtol: float, callback: Callable[[float], object]
) -> Outcome | Array | None:
    """For a block of columns, and factors so tight that a Krylov method would save no step but pass over more vectors.

    Returns the outcome if that is plainly good, or else a first guess if it has one. `loads` makes a C-ordered copy of
    the right-hand sides.
    """
    rule = Rule(system, r := loads(), rtol)
    if not ((1 / _RANGE < rule.sizes) & (rule.sizes < _RANGE)).all() or r[:, rule.vanishing].any():
        return None
    x, terms, before = None, np.empty(r.shape), 1.0
    in_range = (1e-15 < rule.sizes[0]).all() and (rule.sizes[0] < 1e15).all()
    precondition = partial(system.precondition, single=system.roundable and bool(in_range))
    while True:
        checkpoint()
        x = precondition(r) if x is None else combine((1, 1), (x, precondition(r)), x)
        del r
        found = norms(system.A.residual(r := loads(), x, r, terms), system.weights)
        residuals = (found / rule.sizes).max(axis=0)
        if not residuals.max() < 1:
            return None
        callback(float((found[0] / rule.sizes[0]).max()))
        excess = residuals.max() / rtol
        if excess <= 1 and (excess := rule.plain_excess(x, r, terms).max()) <= 1:
            return Outcome.settled(x, residuals)
        if not (excess < np.inf and residuals.max() * _PLAIN_GAIN < before):
            return x
        before = residuals.max()


def refine_precisely(goal: Goal, now: Residual, cycle: Cycle) -> tuple[Residual, Array]:
    """With a residual of higher precision, where rounding hides the plain one. Also the columns that do not settle.

    It leads to the true solution, so that repeated solves act as one linear map, which shift-and-invert needs.
    """
    system, going = goal.system, now.at_rounding & (now.rounding[0] > now.targets[0])
    wandering, scales = np.zeros_like(going), system.column_scales
    before = np.ones(len(going))
    for _ in range(_PRECISE_ROUNDS):
        if not going.any():
            break
        step, _ = _correction(
            system,
            cycle,
            np.nan_to_num(system.A.precise_residual(goal.b, now.x)) * going,
            _PRECISE_GAIN,
            _PRECISE_STEPS,
        )
        change = norms(step, scales, divided=True)[1] / norms(now.x, scales, divided=True)[1]
        trial = goal.residual_of(combine((1, 1), (step, now.x), step))
        wandering = np.where(going, ~(change < _WANDERING), wandering)
        going &= trial.at_rounding & (change < before / 2) & ((trial.excess <= 1) | (now.excess > 1))
        now, going = trial.where(going, now), going & (change * np.maximum(change, _PRECISE_GAIN) > _ENOUGH)
        before = change
    return now, wandering & (now.excess > 1)


def refine_small_rows(goal: Goal, now: Residual, cycle: Cycle, most_steps: int) -> tuple[Residual, Array, Array]:
    """Make each row's residual small beside its own terms, so that small unknowns are as right as large ones.

    A preconditioner spreads the error of the large rows over all. But once those are at the level of rounding they can
    be left out of the residual, and the next correction is small and accurate. Each round settles many more decades.
    Also returns, for each column, how many rows miss `goal.row_share` and how many `goal.weak_share`.
    """
    going, worst, none = now.at_rounding, largest_shares(now.r, now.terms).max(), np.zeros(now.x.shape[1], int)
    if worst <= (share := goal.weak_share(now, worst)):
        return now, none, none
    while True:
        missed = now.rows_above(share)
        if missed[:, going].any() and (cleared := _without_noise(goal, now, missed & going, share)) is not now:
            now, missed = cleared, cleared.rows_above(share)
        going = going & missed.any(axis=0)
        if not going.any() or most_steps <= 0:
            break
        r = now.r * (now.rows_above(min(4 * EPS, share / 4)) & going)
        step, taken = _correction(goal.system, cycle, r, _ROUND, most_steps, _allowed(goal, now, share))
        trial, most_steps = goal.residual_of(now.x + step), most_steps - taken
        still, before = trial.rows_above(share), _worst(goal, now, missed)
        kept = going & trial.at_rounding & (trial.excess <= np.maximum(now.excess, 1) * np.where(now.excess > 1, 4, 1))
        going = kept & (_worst(goal, trial, still) < before / 8)
        now = trial.where(going | kept & (still.sum(axis=0) < missed.sum(axis=0)), now)
    doubtful = missed.sum(axis=0)
    return now, now.rows_above(goal.row_share).sum(axis=0) if doubtful.any() else doubtful, doubtful


def _worst(goal: Goal, residual: Residual, rows: Array) -> Array:
    return (magnitudes(residual.r) * rows * goal.system.row_scales[:, None]).max(axis=0)


def _allowed(goal: Goal, now: Residual, share: float) -> Array:
    """A few rows that hold only noise are not waited for, since zeros may settle them."""
    noisy = now.rows_above(_NOISE)
    return np.where(noisy & (goal.b == 0) & (noisy.mean(axis=0) < 1e-3), np.inf, 0.5 * share * now.terms + TINY)


def _without_noise(goal: Goal, now: Residual, missed: Array, share: float) -> Residual:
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
    traces = EPS * goal.system.A.pattern_times(sizes) / goal.system.row_scales[:, None]
    trial = replace(trial, terms=trial.terms + traces / share)
    settled = ~trial.rows_above(share).any(axis=0) & (trial.excess <= np.maximum(now.excess, 1))
    return trial.where(hopeful & settled, now)


def _correction(
    system: System, cycle: Cycle, r: Array, gain: float, most_steps: int, allowed: Array | float = 0.0
) -> tuple[Array, int]:
    """And the steps taken. It ends once `r` has fallen by `gain`, is within `allowed`, or stops falling."""
    unit = units_of(r)
    r, allowed, plateau = r / unit, allowed / unit, _EXACT_PLATEAU if system.exact else _PLATEAU
    least = [norms(r, system.row_scales)[1]]

    def goes_on(r: Array, _: Array) -> Array:
        least.append(np.minimum(least[-1], norms(r, system.row_scales)[1]))
        falling = len(least) <= plateau or least[-1] < least[-1 - plateau] / 4
        return (
            (magnitudes(r) > allowed).any(axis=0) & (least[-1] > gain * least[0]) & falling & (len(least) <= most_steps)
        )

    return cycle(r, goes_on, unit) * unit, len(least) - 1
