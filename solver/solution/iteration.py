"""Iterating with a preconditioner until the stopping rule is met, or until that is hopeless."""

from collections.abc import Callable
from functools import partial

import numpy as np

from frontal_kernels.workers import checkpoint

from . import krylov
from .refinement import GoesOn, refine_precisely, refine_small_rows
from .request import Outcome
from .stopping import Goal, Residual
from .system import System
from .vectors import EPS, TINY, combine, magnitudes, norms, units_of

_WINDOW = 20  # steps over which the rate of convergence is judged
_REBOUND = 100  # a rise of CG's residual, over the least so far, that shows a weak mode which M has missed
_SWING = 4  # a rise after which the rate of CG says nothing of what GMRES can do
BLOCK_FROM = 4  # columns, from which sweeps gain much from single precision
# In bytes. GMRES keeps twice as many vectors if it rounds, which for a lone column gains only a third.
_SMALL_VECTORS = 2**21
_ROUNDED_STEPS = 30  # an iteration that takes longer may be held up by the rounding


def iterate(
    system: System,
    b: np.ndarray,
    x0: np.ndarray | None,
    rtol: float,
    callback: Callable[[float], object] | None,
    most_steps: int,
    thorough: bool = True,
) -> Outcome:
    """Solve for the (n, k) columns of `b`. Never raises for a lack of convergence."""
    with np.errstate(all="ignore"):
        return _Iteration(system, b, rtol, callback, most_steps).run(x0, thorough)


class _Iteration:
    def __init__(
        self, system: System, b: np.ndarray, rtol: float, callback: Callable[[float], object] | None, most_steps: int
    ) -> None:
        self.system, self.callback, self.most_steps = system, callback, most_steps
        self.unit = units_of(b)
        self.goal = Goal(system, combine([1 / self.unit], [b]), rtol)
        self.history: list[float] = []  # how far from the targets, after each step
        self.patient, self.definite, self.rebounds = True, system.definite, set[float]()
        self.grace = 0  # steps that are left before the rate is judged again

    def run(self, x0: np.ndarray | None, thorough: bool) -> Outcome:
        x = self._first_guess() if x0 is None else combine([~self.goal.vanishing / self.unit], [x0])
        best, wandering = self._reduce_norms(self.goal.residual_of(x)), np.zeros(x.shape[1], bool)
        unsettled = doubtful = np.zeros(x.shape[1], int)
        if thorough:
            best, wandering = refine_precisely(self.goal, best, self._cycle)
            best, unsettled, doubtful = refine_small_rows(self.goal, best, self._cycle, self.most_steps)
            if self.definite and not self.system.exact and (doubtful > unsettled).any():  # CG keeps losing weak modes
                self.definite = False
                best, unsettled, doubtful = refine_small_rows(self.goal, best, self._cycle, self.most_steps)
        converged, lost, largest = best.excess <= 1, np.zeros(x.shape[1], bool), best.peaks * self.unit
        at_rounding = best.at_rounding
        if ((best.peaks > 0) & ~((largest > TINY) & np.isfinite(largest))).any():
            best = self.goal.residual_of(best.x * self.unit / self.unit)
            lost = at_rounding & ~best.at_rounding
        found = np.nan_to_num(best.found / self.goal.sizes, nan=np.inf, posinf=np.inf)
        residuals = np.where(best.found[0] <= best.targets[0], found.max(axis=0), found[0])
        return Outcome(
            combine([self.unit], [best.x], best.x),
            residuals,
            converged & ~lost,
            at_rounding,
            lost | wandering,
            unsettled,
            doubtful,
        )

    def _reduce_norms(self, now: Residual) -> Residual:
        """Cycles of the Krylov method, each from a true residual, until both norms are small or stop falling."""
        best, idle = now, 0
        while (going := ~best.at_rounding).any() and idle < 2 and self.patient:
            r, targets = combine([going], [now.r]), np.maximum(now.targets, now.rounding / 20)
            if now.peaks.any():
                r[magnitudes(r) <= 2 * EPS * magnitudes(self.goal.b)] = 0  # a penalty's rounding, which no step removes
            before, step = self._scaled_norms(r), self._cycle(r, partial(self._is_far, targets))
            trial = self.goal.residual_of(combine((1, 1), (step, now.x), step))
            # Where even the true solution leaves more than b itself, x = 0 has the least residual.
            better = going & ((trial.excess < best.excess) | trial.at_rounding)
            # Under very uneven scales the first gains show only in the norm that the preconditioner sees.
            gained = (trial.excess < best.excess / 2) | (self._scaled_norms(trial.r) < before / 10)
            if self.definite and not better.any():  # diverged, which says nothing of GMRES's rate
                self.history, self.patient = [], True
            if self.definite and (len(self.rebounds) > 1 or (not self.patient and self._has_swung())):
                self.history, self.patient, self.definite = [], True, False
            elif not gained[going].any():
                idle, self.definite = idle + 1, False  # GMRES also serves a matrix that only seemed definite
            # Each cycle must find the weak modes again, so one that follows a gain of a decade may run its length.
            self.grace = krylov.RESTART * bool((trial.excess < best.excess / 10)[going].any())
            best = trial.where(better, best)
            now = trial.where(gained & going | better, best)
        return best

    def _cycle(self, r: np.ndarray, goes_on: GoesOn, unit: np.ndarray | float = 1.0) -> np.ndarray:
        def watch(r: np.ndarray) -> np.ndarray:
            found = norms(r, self.goal.weights)
            if self.callback is not None:
                self.callback(float((unit * found[0] / self.goal.sizes[0]).max()))
            return goes_on(r, found)

        arguments = self.system.A.times, self._precondition, r, watch
        if self.definite:
            return krylov.conjugate_gradients(*arguments)
        return krylov.gmres(*arguments, scales=self.system.row_scales, flexible=self._rounding_allowed())

    def _rounding_allowed(self) -> bool:
        b = self.goal.b
        pays = self.definite or b.shape[1] >= BLOCK_FROM or b.nbytes <= _SMALL_VECTORS
        return pays and self.system.roundable and len(self.history) < _ROUNDED_STEPS

    def _precondition(self, r: np.ndarray) -> np.ndarray:
        checkpoint()
        return self.system.precondition(r, single=self._rounding_allowed(), symmetric=self.definite)

    def _scaled_norms(self, r: np.ndarray) -> np.ndarray:
        return norms(r, self.system.row_scales)[1]

    def _first_guess(self) -> np.ndarray:
        """Zero, but for rows that a penalty has all but decoupled: those would dominate every inner product."""
        x, (rows, diagonal) = np.zeros(self.goal.b.shape, self.goal.b.dtype), self.system.penalties
        x[rows] = self.goal.b[rows] / diagonal[:, None]
        return x

    def _is_far(self, targets: np.ndarray, _: np.ndarray, found: np.ndarray) -> np.ndarray:
        excess = (found / targets).max(axis=0)
        self.history.append(float(excess.max()))
        self.patient, self.grace = self._in_time(), self.grace - 1
        return (excess > 0.9) & self.patient & ~np.bool_(self.definite and self._is_erratic())

    def _is_erratic(self) -> bool:
        """Short recurrences find the modes that M misses, lose them to rounding, and find them again. The residual
        then swings by decades, and where it stands when time is judged is chance. GMRES forgets nothing."""
        if len(self.history) > _WINDOW // 2 and self.history[-1] > _REBOUND * (least := min(self.history)):
            self.rebounds.add(least)
        return len(self.rebounds) > 1 and len(self.history) > 2 * _WINDOW

    def _has_swung(self) -> bool:
        return bool((self.history > _SWING * np.minimum.accumulate(self.history)).any())

    def _in_time(self) -> bool:
        """Whether the recent rate reaches the targets within the steps allowed."""
        steps = len(self.history)
        if steps < max(2 * _WINDOW, self.most_steps // 3) or self.grace > 0:
            return steps < self.most_steps
        now, before = min(self.history[-_WINDOW:]), min(self.history[-2 * _WINDOW : -_WINDOW])
        return steps < self.most_steps and np.log(now) * _WINDOW < np.log(before / now) * (self.most_steps - steps) + 20
