"""How each peer is set up. Each function loads its package, untimed, and returns the setup that is timed."""

import warnings
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .problems import Problem

Inverse = Callable[[np.ndarray], np.ndarray]
Setup = Callable[[], Inverse]

# SuperLU's default ordering and pivoting suit these matrices badly.
SUPERLU: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}


def cholmod(problem: Problem) -> Setup:
    from sksparse.cholmod import CholmodTypeConversionWarning, cholesky

    if not problem.definite:
        raise NotImplementedError("CHOLMOD needs a positive definite matrix")
    warnings.simplefilter("ignore", CholmodTypeConversionWarning)
    return lambda: cholesky(problem.A.tocsc(), ordering_method="metis", mode="supernodal", use_long=True)


def pardiso(problem: Problem) -> Setup:
    from pypardiso import PyPardisoSolver

    if problem.A.dtype.kind == "c":
        raise NotImplementedError("pypardiso takes no complex matrices")
    handle = PyPardisoSolver(mtype=2 if problem.definite else -2 if problem.symmetric else 11, size_limit_storage=0)

    def setup() -> Inverse:
        stored = _upper_with_diagonal(problem.A) if problem.symmetric else problem.A
        handle.factorize(stored)
        inverse = partial(handle.solve, stored)
        weakref.finalize(inverse, handle.free_memory, everything=True)  # or warm runs would pile up factors
        return inverse

    return setup


def splu(problem: Problem) -> Setup:
    return lambda: sla.splu(problem.A.tocsc(), **SUPERLU).solve


def ilu(problem: Problem) -> Setup:
    return lambda: sla.spilu(problem.A.tocsc(), drop_tol=1e-3, fill_factor=20, **SUPERLU).solve


def amg(problem: Problem) -> Setup:
    import pyamg

    def hierarchy() -> Any:
        if "elastic" in problem.name:
            return pyamg.smoothed_aggregation_solver(problem.A.tobsr((3, 3)), B=_rigid_motions(problem.coords[::3]))
        if problem.name.startswith(("poisson", "strip", "contrast")):
            return pyamg.ruge_stuben_solver(problem.A)
        symmetry = "symmetric" if problem.symmetric else "nonsymmetric"
        return pyamg.smoothed_aggregation_solver(problem.A, symmetry=symmetry)

    return lambda: hierarchy().aspreconditioner().matvec


def mumps(problem: Problem) -> Setup:
    return blr(problem, "0")


def blr(problem: Problem, tol: str = "1e-3", precision: str = "double") -> Setup:
    from . import mumps as binding

    if precision not in ("single", "double"):
        raise ValueError(f"the precision must be single or double, not {precision!r}")
    dtype = binding.precision(problem, precision == "single")
    binding.library(dtype)
    return lambda: binding.factor(problem, float(tol), dtype)


PEERS: dict[str, Callable[..., Setup]] = {
    peer.__name__: peer for peer in (cholmod, pardiso, splu, ilu, amg, mumps, blr)
}


def _upper_with_diagonal(A: sp.csr_matrix) -> sp.csr_matrix:
    """Pardiso's symmetric storage, in which even a zero on the diagonal must be present."""
    upper, index = sp.triu(A, 1), np.arange(A.shape[0], dtype="i4")
    return sp.csr_matrix((np.r_[A.diagonal(), upper.data], (np.r_[index, upper.row], np.r_[index, upper.col])), A.shape)


def _rigid_motions(nodes: np.ndarray) -> np.ndarray:
    shifts = [np.tile(axis, len(nodes)) for axis in np.eye(3)]
    turns = [np.cross(axis, nodes).ravel() for axis in np.eye(3)]
    return np.column_stack(shifts + turns)
