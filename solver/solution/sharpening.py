"""Refinement with a residual of higher precision, for where rounding hides the plain one.

It leads to the true solution, so that repeated solves act as one linear map, which shift-and-invert needs.
"""

import numpy as np

from .columns import norms
from .rounds import Cycle, correction
from .stopping import Goal, Residual

_ROUNDS, _STEPS, _GAIN = 4, 100, 1e-6
_ENOUGH = 1e-11  # the relative error that is expected to be left
_WANDERING = 0.1  # a relative change that shows x to be rounding error


def sharpened(goal: Goal, now: Residual, cycle: Cycle) -> tuple[Residual, np.ndarray]:
    """Also the mask of the columns that do not settle."""
    system, going = goal.system, now.at_rounding & (now.rounding[0] > now.targets[0])
    wandering, units = np.zeros_like(going), 1 / system.column_scales
    for _ in range(_ROUNDS):
        if not going.any():
            break
        step, _ = correction(
            system, cycle, np.nan_to_num(system.A.precise_residual(goal.b, now.x)) * going, _GAIN, _STEPS
        )
        trial, change = goal.residual_of(now.x + step), norms(step, units)[1] / norms(now.x, units)[1]
        wandering = np.where(going, ~(change < _WANDERING), wandering)
        going &= trial.at_rounding & (change < 0.5) & ((trial.excess <= 1) | (now.excess > 1))
        now, going = trial.where(going, now), going & (change * np.maximum(change, _GAIN) > _ENOUGH)
    return now, wandering & (now.excess > 1)
