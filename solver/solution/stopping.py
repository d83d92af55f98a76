"""The stopping rule: what is asked of a residual, and how far one is from it.

Two norms must be small: the plain one, and that with each row divided by its largest entry, since the rows of a
penalty could meet the first alone. Then each row must be small beside its own terms, |A| |x| + |b| (Oettli and Prager).
"""

from dataclasses import dataclass

import numpy as np

from .columns import magnitudes, norms
from .system import System

DEFAULT_RTOL = 1e-8
EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny) / EPS  # anything smaller loses digits to underflow
_ROUNDING = 10 * EPS  # of a row's terms: what evaluating it may leave
_ROW_SLACK = 100  # times rtol; the worst row is always well above the mean
_ERROR = 1e-4  # of x, that a residual within the default rtol is taken to promise
_UNEVEN = 100  # how much more an error weighs in the caller's units than in ours, before that is measured


@dataclass(frozen=True)
class Residual:
    """Of an x, by column."""

    x: np.ndarray
    r: np.ndarray
    terms: np.ndarray  # |A| |x| + |b|
    found: np.ndarray  # (2, k) both norms
    targets: np.ndarray  # (2, k)
    rounding: np.ndarray  # (2, k) what it may leave of them

    @property
    def excess(self) -> np.ndarray:
        """By what factor the targets are missed."""
        return np.nan_to_num((self.found / self.targets).max(axis=0), nan=np.inf, posinf=np.inf)

    @property
    def at_rounding(self) -> np.ndarray:
        """No x in double precision can be expected to do better."""
        return (self.found <= np.maximum(self.rounding, self.targets)).all(axis=0) & np.isfinite(self.rounding[0])

    def rows_above(self, share: float) -> np.ndarray:
        """(n, k) mask of the rows whose residual exceeds this share of their terms."""
        return magnitudes(self.r) > share * self.terms + TINY

    def where(self, chosen: np.ndarray, other: "Residual") -> "Residual":
        """These columns, and the rest from `other`."""
        if chosen.all() or not chosen.any():
            return self if chosen.all() else other
        return Residual(*(np.where(chosen, *pair) for pair in zip(vars(self).values(), vars(other).values())))


class Rule:
    """For (n, k) right-hand sides of about unit size, of which it keeps only the norms."""

    def __init__(self, system: System, b: np.ndarray, rtol: float) -> None:
        self.system, self.rtol, self.weights = system, rtol, system.weights
        self.sizes = norms(b, self.weights)
        self.vanishing = self.sizes[0] == 0  # mask of columns
        self.sizes[self.sizes == 0] = 1
        self.row_share = max(_ROW_SLACK * rtol, 10 * _ROUNDING)
        self._error = _ERROR * max(rtol / DEFAULT_RTOL, 1)

    def plain_excess(self, found: np.ndarray, terms: np.ndarray, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By what factor a residual misses the rule with none of its excuses; infinite if it needs a closer look.

        The arguments are, by column, both its norms, the norm of its terms, the largest share that it has of a row's
        terms, and the norms of x, plain and scaled.
        """
        targets = self.rtol * self.sizes
        excess = np.maximum((found / targets).max(axis=0), rows / max(self._even_share, _ROUNDING))
        return np.where((_ROUNDING * terms <= targets[0]) & ~self._is_uneven(*sizes), excess, np.inf)

    @property
    def _even_share(self) -> float:
        return min(self.row_share, self._error * self.system.weakest)

    def _is_uneven(self, plain: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        scales = self.system.column_scales
        return scaled * np.linalg.norm(scales) > _UNEVEN * np.sqrt(len(scales)) * plain


class Goal(Rule):
    """The rule with its right-hand sides."""

    def __init__(self, system: System, b: np.ndarray, rtol: float) -> None:
        super().__init__(system, b, rtol)
        self.b = b

    def weak_share(self, now: Residual) -> float:
        """The share of its terms that a row may miss by, where a far smaller one than `row_share` can go with a wrong
        answer: A is nearly singular, or some unknowns are large and yet add little to any row."""
        system, scales = self.system, self.system.column_scales
        share, (plain, scaled) = self._even_share, norms(now.x, 1 / scales)
        if self._is_uneven(plain, scaled).any():
            error = (norms(system.precondition(now.r), scales)[0] / np.maximum(plain, TINY)).max()
            if error > self._error:
                share = min(share, (magnitudes(now.r) / (now.terms + TINY)).max() * 0.1 * self._error / error)
        return max(share, _ROUNDING)

    def residual_of(self, x: np.ndarray) -> Residual:
        r, terms = self.b.copy(), magnitudes(self.b)
        if x.any():
            r -= self.system.A.times(x)
            terms += self.system.A.magnitudes_times(magnitudes(x))
        targets, rounding = self.rtol * self.sizes, _ROUNDING * norms(terms, self.weights) * x.any(axis=0)
        targets[1] = np.maximum(targets[1], rounding[1])  # large unknowns excuse only the rows that they are in
        return Residual(x, r, terms, norms(r, self.weights), targets, rounding)
