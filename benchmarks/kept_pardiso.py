"""Pardiso through pypardiso, as an expert runs it in a loop: analysed once, and with no refinement."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

_ANALYSE_AND_FACTOR, _FACTOR, _SOLVE = 12, 22, 33
_MOST_STALE_STEPS = 12


def _solver(kind: int) -> Any:
    import pypardiso

    solver = pypardiso.PyPardisoSolver(kind)
    solver.iparm[[0, 1, 9]] = 1, 2, 13  # our own settings, METIS, and the default perturbation
    return solver


class KeptPardiso:
    def __init__(self, A: Any, definite: bool) -> None:
        self._solver, self._definite, self._phase = _solver(2 if definite else 11), definite, _ANALYSE_AND_FACTOR
        self.update(A)

    def update(self, A: Any) -> "KeptPardiso":
        self._stored = sp.csr_matrix(sp.triu(A) if self._definite else A).sorted_indices()
        self._solver.set_phase(self._phase)
        self._solver._call_pardiso(self._stored, np.zeros(A.shape[0]))
        self._solver.set_phase(_SOLVE)
        self._phase = _FACTOR
        return self

    def solve(self, b: np.ndarray, **_: Any) -> np.ndarray:
        return self._solver._call_pardiso(self._stored, np.asfortranarray(b))

    def __del__(self) -> None:
        self._solver.free_memory(everything=True)


class LaggingPardiso(KeptPardiso):
    """Stale factors precondition CG, until that takes too many steps."""

    _steps = np.inf

    def update(self, A: Any) -> KeptPardiso:
        self._latest = A
        return super().update(A) if self._steps > _MOST_STALE_STEPS else self

    def solve(self, b: np.ndarray, **options: Any) -> np.ndarray:
        M, steps = sla.LinearOperator(self._latest.shape, super().solve, dtype=float), []
        x = sla.cg(self._latest, b, options["x0"], M=M, rtol=1e-8, callback=steps.append)[0]
        self._steps = len(steps)
        return x


def pardiso_schur(A: Any, interface: np.ndarray) -> np.ndarray:
    solver, m = _solver(-2), len(interface)
    solver.iparm[35], solver.perm = 1, np.zeros(A.shape[0], np.int32)
    solver.perm[interface] = 1
    solver.set_phase(_ANALYSE_AND_FACTOR)
    found = solver._call_pardiso(sp.triu(A, format="csr").sorted_indices(), np.zeros(max(m * m, A.shape[0])))
    solver.free_memory(everything=True)
    upper = np.triu(found[: m * m].reshape(m, m))
    return upper + np.triu(upper, 1).T
