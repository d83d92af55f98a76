"""When factoring again pays, in loops. Costs are counted in steps of the iteration, never timed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..report import Report
from .tuning import STEPS_BEFORE_TIGHTENING

_FLOPS_A_BYTE = 12  # that factoring does while a step reads one byte
_VECTOR_BYTES = 150  # that a step reads for each unknown, beside the factors and A
_STEP, _PEELING = 1e6, 2e7  # what Python adds to each, as bytes
_LEAST_COST = 10  # steps: a factorization's other passes over memory
_PRESUMED_RATE, _PRESUMED_SWEEPS = 1.2, 12  # digits a step, and products for a matrix, where fresh factors showed none
_NOTICEABLE = 2e9  # bytes of steps; for less, the same load should rather keep giving the same bits
_FURTHER_COLUMN = 0.2  # of a step, in a block


def has_drifted(before: np.ndarray, now: np.ndarray) -> bool:
    """By the largest entries of the rows: whether the old factors are no approximate inverse at all."""
    changes = abs(np.log2(now / before))
    return bool(changes.mean() > 0.9 or changes.max() > 5)


@dataclass(frozen=True)
class Account:
    """What has been spent with one set of factors."""

    cost: float  # of making them
    step: float  # the bytes that one reads
    rate: float | None = None  # the digits that a step gained while they were fresh
    fresh_sweeps: int = 0  # products with M for the caller's own iteration, while they were
    sweeps: int = 0  # likewise, for this matrix
    staleness: float = 0.0  # steps that fresh factors would have saved
    looseness: float = 0.0  # steps that tight ones would have saved, for this matrix
    solves: int = 0  # of this matrix

    @classmethod
    def of(cls, report: Report, nbytes: int) -> "Account":
        flops, step = (
            sum(each.flops for each in report.phases.values()),
            nbytes + _VECTOR_BYTES * report.unknowns + _STEP,
        )
        return cls(_LEAST_COST + (flops / _FLOPS_A_BYTE + _PEELING * report.peeled_fronts) / step, step)

    @property
    def is_worn_out(self) -> bool:
        return self.staleness >= self.cost

    @property
    def patience(self) -> int:
        """The steps that one solve may take with stale factors."""
        left = max(self.cost - self.staleness, self.cost / 2)
        return min(int(left + 10 / (self.rate or _PRESUMED_RATE)), STEPS_BEFORE_TIGHTENING)

    @property
    def wants_tighter(self) -> bool:
        """One large survey is over by the time that it has shown its size."""
        return self.solves > 2 and self.looseness >= max(1.5 * self.cost, _NOTICEABLE / self.step)

    def after_solve(self, residuals: Sequence[float], columns: int, stale: bool) -> "Account":
        steps, weight = len(residuals), 1 + _FURTHER_COLUMN * (columns - 1)
        now = replace(self, looseness=self.looseness + weight * max(steps - 1.5, 0), solves=self.solves + 1)
        if steps < 2 or not 0 < min(residuals) < residuals[0]:
            return now
        rate = float(np.log10(residuals[0] / min(residuals))) / (steps - 1)
        if not stale:
            return replace(now, rate=self.rate or rate)
        return replace(
            now, staleness=self.staleness + weight * steps * max(1 - rate / (self.rate or _PRESUMED_RATE), 0)
        )

    def for_next_matrix(self, stale: bool) -> "Account":
        fresh = self.fresh_sweeps if stale else self.sweeps
        extra = max(self.sweeps - (fresh or _PRESUMED_SWEEPS), 0)
        return Account(self.cost, self.step, self.rate, fresh, staleness=self.staleness + extra)
