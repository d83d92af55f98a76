"""A further run of the Krylov method, on an x whose residual is already small."""

from collections.abc import Callable

import numpy as np

from .columns import magnitudes, norms, units_of
from .krylov import Map
from .system import System

# Returns the correction for a residual. Its second argument says, after each step, which columns are to go on,
# and its third by what the residual was divided.
Cycle = Callable[[np.ndarray, Map, np.ndarray], np.ndarray]
_PLATEAU, _EXACT_PLATEAU = 50, 1  # steps without progress; an approximate inverse may take long to find a weak mode


def correction(
    system: System, cycle: Cycle, r: np.ndarray, gain: float, most_steps: int, allowed: np.ndarray | float = 0.0
) -> tuple[np.ndarray, int]:
    """And the steps taken. It ends once `r` has fallen by `gain`, is within `allowed`, or stops falling."""
    unit = units_of(magnitudes(r).max(axis=0))
    r, allowed, plateau = r / unit, allowed / unit, _EXACT_PLATEAU if system.exact else _PLATEAU
    least = [norms(r, system.row_scales)[1]]

    def goes_on(r: np.ndarray) -> np.ndarray:
        least.append(np.minimum(least[-1], norms(r, system.row_scales)[1]))
        falling = len(least) <= plateau or least[-1] < least[-1 - plateau] / 4
        return (
            (magnitudes(r) > allowed).any(axis=0) & (least[-1] > gain * least[0]) & falling & (len(least) <= most_steps)
        )

    return cycle(r, goes_on, unit) * unit, len(least) - 1
