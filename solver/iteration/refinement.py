"""Iterating with a preconditioner until the true residual is small, or until that is hopeless."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..execution.threads import checkpoint, run_in_order
from . import krylov
from .columns import norms

_EPS = np.finfo(float).eps
_TINY = np.finfo(float).tiny / _EPS  # a smaller x loses digits to underflow
_WINDOW = 20  # steps over which the rate of convergence is judged
_BATCH_BYTES = 256  # of a row of the columns that are iterated on together: what one pass of a sweep takes
_MOST_BYTES = 2**31  # of the vectors of the batches that run side by side
_ROUNDED_FROM = 4  # columns
_ROUNDED_STEPS = 30  # an iteration that takes longer may be held up by the rounding


@dataclass(frozen=True)
class System:
    A: sp.csr_array | sp.csc_array
    precondition: krylov.Map
    rounded: krylov.Map | None  # the same in single precision: twice as fast on a block, but not quite linear
    definite: bool
    row_scales: np.ndarray  # under which the preconditioner is accurate
    column_scales: np.ndarray
    row_maxima: np.ndarray
    threads: int

    def multiply(self, x: np.ndarray) -> np.ndarray:
        if x.dtype == self.A.dtype:
            return np.asarray(self.A @ x)
        return np.asarray(self.A @ x.view(float)).view(complex)  # spares a complex copy of A

    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / self.row_maxima


@dataclass(frozen=True)
class Outcome:
    x: np.ndarray
    residuals: np.ndarray  # (k,) true and relative
    converged: np.ndarray  # (k,) mask
    at_rounding: np.ndarray  # (k,) mask: no x in double precision can be expected to do better


def refine(
    system: System,
    b: np.ndarray,
    x0: np.ndarray | None,
    rtol: float,
    callback: Callable[[float], object] | None,
    most_steps: int,
) -> Outcome:
    """Solve for the (n, k) columns of `b`. Never raises for a lack of convergence."""
    room = max(_MOST_BYTES // (len(b) * b.itemsize * (7 if system.definite else 30)) // 8 * 8, 8)  # in columns
    # A callback follows all columns in step, on its caller's thread.
    width = min(room, _BATCH_BYTES // b.itemsize) if callback is None else room
    batches, outcomes = [slice(start, start + width) for start in range(0, b.shape[1], width)], {}

    def solve_batch(k: int) -> None:
        with np.errstate(all="ignore"):
            iteration = _Iteration(system, b[:, batches[k]], rtol, callback, most_steps)
            outcomes[k] = iteration.run(None if x0 is None else x0[:, batches[k]])

    run_in_order(solve_batch, [()] * len(batches), min(system.threads, room // width))
    if len(batches) == 1:
        return outcomes[0]
    fields = zip(*(vars(outcomes[k]).values() for k in range(len(batches))))
    return Outcome(*(np.concatenate(parts, axis=-1) for parts in fields))


class _Iteration:
    """Two residuals must be small: the plain one, and the one with each row divided by its largest entry.

    The plain one alone would be met by the rows of a penalty, with the rest of x still wrong.
    """

    def __init__(
        self, system: System, b: np.ndarray, rtol: float, callback: Callable[[float], object] | None, most_steps: int
    ) -> None:
        self.system, self.rtol, self.callback, self.most_steps = system, rtol, callback, most_steps
        # A power of two changes no digit, and keeps the squares in the norms within range.
        self.unit = 2.0 ** np.clip(np.frexp(abs(b).max(axis=0))[1], -1000, 1000)
        self.b = np.divide(b, self.unit, order="C")
        self.weights = system.weights / system.weights.max()
        self.sizes = norms(self.b, self.weights)
        self.sizes[self.sizes == 0] = 1
        self.history: list[float] = []  # how far from the targets, after each step
        self.patient = True

    def run(self, x0: np.ndarray | None) -> Outcome:
        x = self._first_guess() if x0 is None else np.divide(x0, self.unit, order="C") * self.b.any(axis=0)
        r, excess = self._residual(x)
        best, least, definite, idle = x, excess, self.system.definite, 0
        while (least > 1).any() and idle < 2 and self.patient:
            r[:, least <= 1] = 0
            before, trial = self._scaled_norms(r), self._cycle(r, definite)
            trial += x
            r, reached = self._residual(trial)
            # Under very uneven scales the first gains show only in the norm that the preconditioner sees.
            gained = (reached < least / 2) | (self._scaled_norms(r) < before / 10)
            if definite and not (reached < least).any():  # diverged, which says nothing of GMRES's rate
                self.history, self.patient = [], True
            if not gained[least > 1].any():
                idle, definite = idle + 1, False  # GMRES also serves a matrix that only seemed definite
            better = reached < least
            x = best = trial if better.all() else np.where(better, trial, best)
            least = np.where(better, reached, least)
            if not better.all():
                x = np.where(gained, trial, best)
                r = self._residual(x)[0]
        if x is not best:
            self._residual(best)
        return self._outcome(best, least <= 1)

    def _cycle(self, r: np.ndarray, definite: bool) -> np.ndarray:
        arguments = self.system.multiply, self._precondition, r, self._watch
        if definite:
            return krylov.conjugate_gradients(*arguments)
        return krylov.gmres(*arguments, scales=abs(self.system.row_scales), flexible=self._rounding_allowed())

    def _rounding_allowed(self) -> bool:
        wide = self.b.shape[1] >= _ROUNDED_FROM
        return wide and self.system.rounded is not None and len(self.history) < _ROUNDED_STEPS

    def _precondition(self, r: np.ndarray) -> np.ndarray:
        checkpoint()
        rounded = self.system.rounded if self._rounding_allowed() else None
        return (rounded or self.system.precondition)(r)

    def _scaled_norms(self, r: np.ndarray) -> np.ndarray:
        return norms(r, self.system.row_scales)[1]

    def _first_guess(self) -> np.ndarray:
        """Zero, but for rows that a penalty has all but decoupled: those would dominate every inner product."""
        x, maxima = np.zeros_like(self.b), self.system.row_maxima
        rows = np.flatnonzero(maxima > 1e6 * maxima.min())
        if len(rows):
            diagonal, A = self.system.A.diagonal()[rows], self.system.A
            sums = abs(A[rows]).sum(axis=1)
            decoupled = sums - abs(diagonal) < 1e-6 * abs(diagonal)
            x[rows[decoupled]] = self.b[rows[decoupled]] / diagonal[decoupled, None]
        return x

    def _residual(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true residual, and by what factor each column misses its targets."""
        r = self.b - self.system.multiply(x) if x.any() else self.b.copy()
        self.found = norms(r, self.weights)
        self.targets = self.rtol * self.sizes
        cheap_bound = 20 * _EPS * norms(x, self.weights)[0] / self.system.weights.max()
        if (cheap_bound > self.targets[1]).any():
            self.targets[1] = np.maximum(self.targets[1], self._rounding(x)[1])
        excess = (self.found / self.targets).max(axis=0)
        if (excess > 1).any() and x.any():
            r[abs(r) <= 2 * _EPS * abs(self.b)] = 0  # the rounding of a penalty's row, which no step can remove
        return r, excess

    def _rounding(self, x: np.ndarray) -> np.ndarray:
        """What it leaves of both residuals. Large unknowns excuse only the rows that they are in."""
        return 10 * _EPS * norms(np.asarray(abs(self.system.A) @ abs(x)), self.weights)

    def _watch(self, r: np.ndarray) -> np.ndarray:
        found = norms(r, self.weights)
        excess = (found / self.targets).max(axis=0)
        if self.callback is not None:
            self.callback(float((found[0] / self.sizes[0]).max()))
        self.history.append(float(excess.max()))
        self.patient = self._in_time()
        return (excess > 0.9) & self.patient

    def _in_time(self) -> bool:
        """Whether the recent rate reaches the targets within the steps allowed."""
        steps = len(self.history)
        if steps < max(2 * _WINDOW, self.most_steps // 3):
            return True
        now, before = min(self.history[-_WINDOW:]), min(self.history[-2 * _WINDOW : -_WINDOW])
        return steps < self.most_steps and np.log(now) * _WINDOW < np.log(before / now) * (self.most_steps - steps) + 20

    def _outcome(self, x: np.ndarray, converged: np.ndarray) -> Outcome:
        at_rounding = np.zeros_like(converged)
        if not converged.all():
            at_rounding = (self.found <= np.maximum(self._rounding(x), self.targets)).all(axis=0)
        peaks = abs(x).max(axis=0)
        if ((peaks > 0) & ~((peaks * self.unit > _TINY) & np.isfinite(peaks * self.unit))).any():
            lost = ~(self._residual(x * self.unit / self.unit)[1] <= 1)  # to the range of double precision
            converged, at_rounding = converged & ~lost, at_rounding | converged & lost
            self.found[np.isnan(self.found)] = np.inf
        residuals = np.where(
            self.found[0] > self.targets[0], self.found[0] / self.sizes[0], (self.found / self.sizes).max(axis=0)
        )
        x *= self.unit
        return Outcome(x, residuals, converged, at_rounding)


def has_null_vector(system: System) -> bool:
    """Whether A is singular to rounding: what is left of a vector after solving for its own image."""
    n, system = system.A.shape[0], replace(system, definite=False)  # rounding takes an image out of the range
    rows, columns = abs(system.row_scales)[:, None], system.column_scales[:, None]
    z = system.precondition(np.random.default_rng(0).standard_normal((n, 1)).astype(system.A.dtype) / rows)
    previous = np.inf
    for _ in range(5):
        size = np.linalg.norm(z / columns)
        if not 0 < size < np.inf:
            return False
        z = z / size
        image = system.multiply(z)
        left = float(np.linalg.norm(rows * image))
        if left < 1e-14 * np.sqrt(1 + system.A.nnz / n):
            return True
        if left > previous / 2:
            return False
        z, previous = z - refine(system, image, None, 1e-6, None, 60).x, left
    return False
