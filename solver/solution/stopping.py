"""The stopping rule: what is asked of a residual, and how far one is from it.

Two norms must be small: the plain one, and that with each row divided by its largest entry, since the rows of a
penalty could meet the first alone. Then each row must be small beside its own terms, |A| |x| + |b| (Oettli and Prager).
"""

from dataclasses import dataclass

import numpy as np

from .system import System
from .vectors import EPS, TINY, largest_shares, magnitudes, norms, peaks

DEFAULT_RTOL = 1e-8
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
    peaks: np.ndarray  # (k,) of x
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

    def plain_excess(self, x: np.ndarray, r: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """By what factor the rows miss the rule with none of its excuses; infinite if they need a closer look."""
        excess = largest_shares(r, terms) / max(self._even_share, _ROUNDING)
        uneven = self._is_uneven(*norms(x, self.system.column_scales, divided=True))
        return np.where((_ROUNDING * norms(terms)[0] <= self.rtol * self.sizes[0]) & ~uneven, excess, np.inf)

    @property
    def _even_share(self) -> float:
        """A singular matrix, whose probe gives 0, has many solutions, so an error along its null vectors is none."""
        share = min(self.row_share, self._error * self.system.weakest)
        return min(share, self._error * (self.system.probed or np.inf)) if share > _ROUNDING else share

    def _is_uneven(self, plain: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.system.typical_column_scale > _UNEVEN * plain


class Goal(Rule):
    """The rule with its right-hand sides."""

    def __init__(self, system: System, b: np.ndarray, rtol: float) -> None:
        super().__init__(system, b, rtol)
        self.b = b

    def weak_share(self, now: Residual, worst: float) -> float:
        """The share of its terms that a row may miss by, where a far smaller one than `row_share` can go with a wrong
        answer: A is nearly singular, or some unknowns are large and yet add little to any row. `worst` is
        the largest that a row does miss by."""
        if worst <= _ROUNDING:  # whatever a probe would find
            return _ROUNDING
        system, scales = self.system, self.system.column_scales
        share, (plain, scaled) = self._even_share, norms(now.x, scales, divided=True)
        if self._is_uneven(plain, scaled).any():
            error = (norms(system.precondition(now.r), scales)[0] / np.maximum(plain, TINY)).max()
            if error > self._error:
                share = min(share, worst * 0.1 * self._error / error)
        return max(share, _ROUNDING)

    def residual_of(self, x: np.ndarray) -> Residual:
        r, largest = self.system.A.residual(self.b, x, terms=(terms := np.empty(x.shape))), peaks(x)
        targets, rounding = self.rtol * self.sizes, _ROUNDING * norms(terms, self.weights) * (largest != 0)
        targets[1] = np.maximum(targets[1], rounding[1])  # large unknowns excuse only the rows that they are in
        return Residual(x, r, terms, largest, norms(r, self.weights), targets, rounding)
