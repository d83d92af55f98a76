"""For FiPy: `equation.solve(var, solver=Frontal())`."""

import weakref
from typing import Any

import fipy
import numpy as np

from ..report import Report
from ..solution.stopping import DEFAULT_RTOL
from ._hosts import require
from ._repeated import RepeatedSolves

require(fipy, "4")  # before it, the private hook was given another kind of matrix

from fipy.solvers.scipy.scipyConvergence import SciPy_BreakdownDivergence, SciPy_Convergence  # noqa: E402
from fipy.solvers.scipy.scipySolver import ScipySolver  # noqa: E402

__all__ = ["Frontal"]


class Frontal(ScipySolver):
    """A FiPy solver, on one process. Make it before the loop: sweeps and steps then share factors, as by `M.update`.

    It keeps factors for each variable that it solves for, and takes the cells' centres as the points. NaN or infinity
    gives NaN, a logged cause and FiPy's `DivergenceWarning`.

    Args:
        **options: `coords`, `rtol`, and the options of `factorize`. `rtol` stands for FiPy's `tolerance`.
    """

    def __init__(self, **options: Any) -> None:
        self._latest = RepeatedSolves(options)
        self._kept: dict[int, tuple[weakref.ref, RepeatedSolves]] = {}  # by identity, since == makes a variable
        super().__init__(tolerance=options.get("rtol") or DEFAULT_RTOL, criterion="RHS", precon=None)

    @property
    def report(self) -> Report | None:
        """That of the factors that were last used."""
        return self._latest.report

    def _solve_(self, L: Any, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        self._latest = self._solves_for(getattr(self.var, "vars", [self.var])[0])
        x = self._latest.solve(L, b, lambda: _points(self.var.mesh, len(b)))
        residual = float(np.linalg.norm(L @ x - b))
        outcome = SciPy_Convergence if np.isfinite(x).all() else SciPy_BreakdownDivergence
        self.convergence = outcome(solver=self, iterations=1, residual=residual, criterion=self.criterion)
        self.convergence.warn()
        return x

    def _solves_for(self, variable: Any) -> RepeatedSolves:
        """Equations that take turns would spoil each other's factors."""
        self._kept = {key: kept for key, kept in self._kept.items() if kept[0]() is not None}
        if id(variable) not in self._kept:
            self._kept[id(variable)] = weakref.ref(variable), RepeatedSolves(self._latest.options)
        return self._kept[id(variable)][1]


def _points(mesh: Any, unknowns: int) -> np.ndarray:
    """Components and coupled variables follow one another, each with all the cells."""
    centres = np.asarray(mesh.cellCenters.numericValue, float).T
    return np.tile(centres, (unknowns // len(centres), 1))
