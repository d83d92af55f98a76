"""Plain refinement of a block of columns, for factors that are so tight that a Krylov method would save no step.

The vectors of a block fit no cache, and passes over them would outweigh the sweeps. So this makes few, and leaves any
block that is not plainly done to the full iteration.
"""

from collections.abc import Callable

import numpy as np

from frontal_kernels.jit import kernel

from ..runtime.threads import checkpoint
from .refinement import Outcome
from .stopping import TINY, Rule
from .system import System

Array = np.ndarray
_GAIN = 20  # that a step must bring
_RANGE = 1e100  # of the sizes for which no square overflows or underflows
_PLAIN, _WEIGHTED, _TERMS, _X, _SCALED_X, _WORST_ROW = range(6)


def refine_plainly(
    system: System, loads: Callable[[], Array], rtol: float, callback: Callable[[float], object]
) -> Outcome | Array | None:
    """The outcome, or else a first guess if it has one. `loads` makes a C-ordered copy of the right-hand sides."""
    with np.errstate(all="ignore"):
        rule = Rule(system, r := loads(), rtol)
        if not ((1 / _RANGE < rule.sizes) & (rule.sizes < _RANGE)).all() or r[:, rule.vanishing].any():
            return None
        x, terms, before = np.zeros_like(r), np.empty(r.shape), 1.0
        in_range = (1e-15 < rule.sizes[0]).all() and (rule.sizes[0] < 1e15).all()
        precondition = system.rounded if system.rounded and in_range else system.precondition
        while True:
            checkpoint()
            x += precondition(r)
            del r
            system.A.residual(r := loads(), x, r, terms)
            sums = np.zeros((6, x.shape[1]))
            _measure(x.view(float), r.view(float), terms, system.weights, system.column_scales, sums)
            found, rows = np.sqrt(sums[:_WORST_ROW]), sums[_WORST_ROW]
            residuals = (found[:_TERMS] / rule.sizes).max(axis=0)
            if not residuals.max() < 1:
                return None
            callback(float((found[_PLAIN] / rule.sizes[0]).max()))
            excess = rule.plain_excess(found[:_TERMS], found[_TERMS], rows, found[_X:]).max()
            if excess <= 1:
                return Outcome.settled(x, residuals)
            if not (excess < np.inf and residuals.max() * _GAIN < before):
                return x
            before = residuals.max()


@kernel
def _measure(x: Array, r: Array, terms: Array, weights: Array, scales: Array, sums: Array) -> None:
    """On real views. All sums but the last are of squares."""
    last = x.shape[1] // sums.shape[1] - 1  # the place of an imaginary part, or 0
    half = 1.0 if last else 0.5
    for i in range(len(x)):
        weight, unscale = weights[i] ** 2, scales[i] ** -2
        for c in range(np.uint64(sums.shape[1])):
            p = c << np.uint64(last)
            q = p + np.uint64(last)
            square, size = half * (r[i, p] ** 2 + r[i, q] ** 2), half * (x[i, p] ** 2 + x[i, q] ** 2)
            term = terms[i, c]
            sums[_PLAIN, c] += square
            sums[_WEIGHTED, c] += weight * square
            sums[_TERMS, c] += term * term
            sums[_X, c] += size
            sums[_SCALED_X, c] += unscale * size
            missed = half * (abs(r[i, p]) + abs(r[i, q])) - TINY
            if missed > sums[_WORST_ROW, c] * term:
                sums[_WORST_ROW, c] = missed / term
