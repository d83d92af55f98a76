"""For pyMOTO: `LinSolve(solver=Frontal())`."""

from typing import Any

import numpy as np
import pymoto
import scipy.sparse as sp

from ..report import Report
from ._hosts import require
from ._kept import KeptFactors

require(pymoto, "1.4")

__all__ = ["Frontal"]

_MOST_REUSED = 64  # loads


# pyMOTO puts any other solver inside an LDAWrapper. That returns earlier solutions by a looser test than ours, and
# takes the first matrix's symmetry for that of all, so that the sensitivities of a later unsymmetric one are wrong.
class Frontal(pymoto.solvers.LDAWrapper):
    """A pyMOTO solver. Each design step reuses the analysis, and starts from the last step's solution.

    A load that combines the last ones, as the adjoint of a compliance does, starts from their solutions. Every answer
    is held to `rtol`.

    Args:
        A: A sparse or dense matrix to factor at once.
        **options: `coords`, `rtol`, and the options of `factorize`.
    """

    def __init__(self, A: Any = None, **options: Any) -> None:
        self._factors = KeptFactors(options)
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # loads and their solutions, as columns
        self.tol = (options.get("rtol") or 1e-8) / 5  # pyMOTO trusts a solver to five times this
        if A is not None:
            self.update(A)

    @property
    def solver(self) -> "Frontal":
        """As a wrapper has: the solver inside."""
        return self

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._factors.report

    def update(self, A: Any) -> "Frontal":
        """Free the last factors, and factor this matrix."""
        self.clean()
        self._factors.factor(A)
        self._A = A
        return self

    def solve(self, rhs: Any, x0: Any = None, trans: str = "N") -> np.ndarray:
        """Solve with A, Aᵀ or Aᴴ, as `trans` is "N", "T" or "H"."""
        if (side := trans.upper()) not in ("N", "T", "H"):
            raise TypeError(f'trans must be "N", "T" or "H", not {trans!r}.')
        # LinSolve offers its last solution even after the number of loads has changed.
        usable = x0 is not None and np.shape(x0) == np.shape(rhs) and np.isfinite(x0).all()
        x = self._factors.solve(rhs, side != "N", side == "H", x0 if usable else self._combined(rhs, side))
        if side == "N" and not sp.issparse(rhs) and 0 < x.size <= _MOST_REUSED * len(x):
            self._last = np.array(rhs, x.dtype).reshape(len(x), -1), x.reshape(len(x), -1).copy()
        return x

    def clean(self) -> None:
        """Free the factors, until the next `update`."""
        self._factors.free()
        self._A = self._last = None

    def _combined(self, rhs: Any, side: str) -> np.ndarray | None:
        """A first guess from the last solutions, if it is a good one."""
        if self._last is None or not isinstance(rhs, np.ndarray) or rhs.shape[:1] != self._last[0].shape[:1]:
            return None
        (B, X), b = self._last, np.asarray(rhs)
        with np.errstate(all="ignore"):
            gram, overlaps = B.conj().T @ B, B.conj().T @ b
            if not (np.isfinite(gram).all() and np.isfinite(overlaps).all()):
                return None
            guess = X @ np.linalg.lstsq(gram, overlaps, rcond=None)[0]
            guess = guess if np.iscomplexobj(b) or np.iscomplexobj(self._A) else guess.real
            return guess if np.all(self.residual(self._A, guess, b, side) < 0.1) else None
