"""MKL's Pardiso, through pypardiso. Its factors stay inside MKL."""

import copy
import threading
import weakref
from functools import cache
from importlib.metadata import version as installed_version
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

_DEFINITE, _INDEFINITE, _GENERAL = 2, -2, 11
# Our own settings; METIS; pivots perturbed only below 1e-13; Bunch–Kaufman pivoting. Pardiso counts from 1.
_SETTINGS = {1: 1, 2: 2, 10: 13, 21: 1}
_PERTURBED_PIVOTS, _PERMANENT_KIB, _FACTOR_KIB, _NEGATIVE_PIVOTS = 14, 16, 17, 23


@cache
def obstacle() -> str | None:
    try:
        _prototype()
    except (ImportError, OSError):
        return "not installed; on x86-64 Linux or Windows: pip install pypardiso"
    return None


def version() -> str:
    return f"pypardiso {installed_version('pypardiso')}"


@cache
def _prototype() -> Any:
    """Making a solver searches the disk for MKL, so one is made and then copied."""
    from pypardiso import PyPardisoSolver

    return PyPardisoSolver()


def factor(block: sp.csc_array, kind: str) -> LinearOperator:
    if kind == "definite":
        try:
            return _Inverse(block, _DEFINITE)
        except np.linalg.LinAlgError:
            pass
    return _Inverse(block, _GENERAL if kind == "general" else _INDEFINITE)


class _Inverse(LinearOperator):
    def __init__(self, block: sp.csc_array, matrix_type: int) -> None:
        from pypardiso.pardiso_wrapper import PyPardisoError

        super().__init__(np.dtype(float), block.shape)
        self._general, self._lock = matrix_type == _GENERAL, threading.Lock()
        self._matrix = _stored_form(block, self._general)
        self._solver = solver = copy.copy(_prototype())
        solver.pt, solver.iparm = np.zeros_like(solver.pt), np.zeros_like(solver.iparm)
        solver.set_matrix_type(matrix_type)
        for number, value in (_SETTINGS | ({} if matrix_type == _DEFINITE else {11: 1, 13: 1})).items():
            solver.set_iparm(number, value)  # 11 and 13 are scaling and matching
        weakref.finalize(self, solver.free_memory, everything=True).atexit = False
        try:
            solver.factorize(self._matrix)
        except PyPardisoError as error:
            raise np.linalg.LinAlgError(f"Pardiso could not factor a subdomain: {error}") from None
        if solver.get_iparm(_PERTURBED_PIVOTS) > 0:
            raise np.linalg.LinAlgError("A subdomain is singular.")
        self.nbytes = 1024 * int(solver.get_iparm(_PERMANENT_KIB) + solver.get_iparm(_FACTOR_KIB))
        self.definite = matrix_type == _DEFINITE

    def _solve(self, matrix: sp.csr_matrix, b: np.ndarray) -> np.ndarray:
        with self._lock:
            return np.asarray(self._solver.solve(matrix, np.asfortranarray(b, float)))

    def _matmat(self, b: np.ndarray) -> np.ndarray:
        return self._solve(self._matrix, b)

    def _rmatmat(self, b: np.ndarray) -> np.ndarray:
        return self._solve(self._matrix.T if self._general else self._matrix, b)  # CSC asks for the transpose


def _stored_form(block: sp.csc_array, general: bool) -> sp.csr_matrix:
    """CSR in double precision with the whole diagonal stored; the upper triangle of a symmetric block."""
    entries, diagonal = sp.coo_matrix(block if general else sp.triu(block), dtype=float), np.arange(block.shape[0])
    where = np.r_[entries.row, diagonal], np.r_[entries.col, diagonal]
    return sp.csr_matrix((np.r_[entries.data, np.zeros(len(diagonal))], where), shape=block.shape)
