"""For pymatsolver, and so for SimPEG: `Simulation(..., solver=Frontal)`."""

import copy
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymatsolver.solvers import Base

from ..inputs import checked_coordinates
from ..report import Report
from ._kept import BY_UNKNOWN, OPTIONS, KeptFactors

__all__ = ["Frontal"]

log = logging.getLogger("frontal_solver")


@dataclass
class _System:
    """A solver shares it with its transposes and conjugates."""

    A: Any
    factors: KeptFactors


class Frontal(Base):
    """A pymatsolver solver. It factors at the first solve, for as many sources as that has.

    Args:
        A: A sparse or dense matrix.
        **options: `coords`, `rtol`, the options of `factorize`, and those of pymatsolver's `Base`. SimPEG passes its
            `solver_opts`. Symmetry and definiteness are detected, whatever is claimed.
    """

    def __init__(self, A: Any, **options: Any) -> None:
        ours = {name: options.pop(name) for name in OPTIONS if name in options}
        if not all(_fits(name, ours.get(name), A.shape[0]) for name in BY_UNKNOWN):
            # An inversion hands the simulation's options to the solver of its regularization too.
            log.warning("coords, gradient or near_null does not fit a matrix of %d rows; all are left out.", A.shape[0])
            ours = {name: value for name, value in ours.items() if name not in BY_UNKNOWN}
        self._system, self._transposed = _System(A, KeptFactors(ours)), False
        self._system.factors.adopt(A.shape[0])
        super().__init__(A, **options)

    @property
    def A(self) -> Any:
        """The matrix that is solved with."""
        return self._system.A.T if self._transposed else self._system.A

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._system.factors.report

    def factor(self, A: Any = None) -> None:
        """Factor now. A new matrix replaces the old, and reuses the analysis if it has the same pattern."""
        if A is not None:
            self._system.A, self._A, self._dtype = A.T if self._transposed else A, A, np.dtype(A.dtype)
            self.clean()
        self._factored(1)

    def transpose(self) -> "Frontal":
        """The solver for Aᵀ, with the same factors."""
        twin = copy.copy(self)
        twin._transposed = not self._transposed
        return twin

    def clean(self) -> None:
        """Free the factors. A later solve makes them again."""
        self._system.factors.free()

    def __del__(self) -> None:
        """`Base` would clean, and so take the factors from a solver whenever its transpose is dropped."""

    def get_attributes(self) -> dict[str, Any]:
        return dict(super().get_attributes() | self._system.factors.options)

    def _solve_multiple(self, rhs: Any) -> np.ndarray:
        return self._factored(max(rhs.shape[1], 1) if rhs.ndim == 2 else 1).solve(rhs, self._transposed)

    _solve_single = _solve_multiple

    def _factored(self, expected_solves: int) -> KeptFactors:
        if self.report is None:
            self._system.factors.factor(self._system.A, expected_solves)
        return self._system.factors


def _fits(name: str, value: Any, n: int) -> bool:
    if name != "coords":
        return value is None or (value.shape if sp.issparse(value) else np.shape(value))[:1] == (n,)
    try:
        checked_coordinates(value, n)
    except ValueError:
        return False
    return True
