"""For pymatsolver, and so for SimPEG: `Simulation(..., solver=Frontal)`."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymatsolver

from ..report import Report
from ._hosts import check_rows, log, require
from ._kept import BY_UNKNOWN, OPTIONS, KeptFactors, digest

require(pymatsolver, "0.3")

__all__ = ["Frontal"]


@dataclass
class _System:
    """A solver shares it with its transposes and conjugates."""

    A: Any
    factors: KeptFactors
    digest: bytes = b""  # of the matrix that was factored
    noted: dict[str, Any] = field(default_factory=dict)  # what `Base` keeps about the matrix


def _shared(name: str) -> Any:
    return property(lambda self: self._system.noted[name], lambda self, value: self._system.noted.update({name: value}))


class Frontal(pymatsolver.solvers.Base):
    """A pymatsolver solver. It reads and factors the matrix at the first solve, for as many sources as that has.

    Args:
        A: A sparse or dense matrix.
        **options: `coords`, `rtol`, the options of `factorize`, and those of pymatsolver's `Base`. SimPEG passes its
            `solver_opts`. Symmetry and definiteness are detected, whatever is claimed.
    """

    _A, _dtype, _is_symmetric, _is_hermitian = map(_shared, ("A", "dtype", "symmetric", "hermitian"))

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
        """Factor now: a new matrix, or the old one if it has changed. The analysis is reused for the same pattern."""
        if A is not None or (self.report is not None and digest(self._system.A) != self._system.digest):
            self.clean()
            self._system.A = self._system.A if A is None else A.T if self._transposed else A
            settings = super().get_attributes() | {"is_symmetric": None, "is_hermitian": None}  # to be found anew
            super().__init__(self.A, **settings)
        self._factored(1)

    def transpose(self) -> "Frontal":
        """The solver for Aᵀ, with the same factors."""
        twin = copy.copy(self)
        twin._transposed = not self._transposed
        return twin

    def conjugate(self) -> "Frontal":
        """The solver for the conjugate, with the same factors. It stays so if a complex matrix replaces a real one."""
        twin = copy.copy(self)
        twin._is_conjugate = not self._is_conjugate
        return twin

    conj = conjugate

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
            self._system.digest = digest(self._system.A)
        return self._system.factors


def _fits(name: str, value: Any, n: int) -> bool:
    try:
        check_rows(name, value, n)
    except ValueError:
        return False
    return True
