"""For pyMOTO: `LinSolve(solver=Frontal())`."""

from typing import Any

import numpy as np
from pymoto.solvers import LinearSolver

from ..report import Report
from ._kept import KeptFactors

__all__ = ["Frontal"]


class Frontal(LinearSolver):
    """A pyMOTO solver. Each design step reuses the analysis, and starts from the last step's solution.

    Args:
        A: A sparse or dense matrix to factor at once.
        **options: `coords`, `rtol`, and the options of `factorize`.
    """

    def __init__(self, A: Any = None, **options: Any) -> None:
        self._factors = KeptFactors(options)
        super().__init__(A)

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._factors.report

    def update(self, A: Any) -> "Frontal":
        """Free the last factors, and factor this matrix."""
        self._factors.factor(A)
        return self

    def solve(self, rhs: Any, x0: Any = None, trans: str = "N") -> np.ndarray:
        """Solve with A, Aᵀ or Aᴴ, as `trans` is "N", "T" or "H"."""
        if (side := trans.upper()) not in ("N", "T", "H"):
            raise TypeError(f'trans must be "N", "T" or "H", not {trans!r}.')
        # LinSolve offers its last solution even after the number of loads has changed.
        usable = x0 is not None and np.shape(x0) == np.shape(rhs) and np.isfinite(x0).all()
        return self._factors.solve(rhs, side != "N", side == "H", x0 if usable else None)

    def clean(self) -> None:
        """Free the factors, until the next `update`."""
        self._factors.free()
