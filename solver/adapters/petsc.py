"""For petsc4py, and so for FEniCSx and Firedrake.

-pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..report import Report
from ._kept import KeptFactors

__all__ = ["Frontal"]

_FLAGS = {
    "getReal": ("tol", "rtol", "memory_limit"),
    "getInt": ("workers", "seed", "subdomain_size", "peel_above", "expected_solves"),
    "getString": ("backend",),
    "getBool": ("progress",),
}


class Frontal:
    """A Python preconditioner, on one process.

    Inside a Krylov method it is one sweep through the factors, which is linear, as those methods need. Under
    `-ksp_type preonly`, or applied by itself, it solves to `rtol`, as `-pc_type lu` would.

    Args:
        **options: `coords`, `rtol`, and the options of `factorize`, for `pc.setPythonContext(Frontal(...))`. Those
            that are no arrays are also flags, such as `-pc_frontal_tol 1e-4`, under the solver's prefix. The matrix's
            near-null space serves as `near_null`.
    """

    def __init__(self, **options: Any) -> None:
        self._given, self._factors, self._in_krylov = options, KeptFactors(options), False

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._factors.report

    def setUp(self, pc: Any) -> None:
        P = pc.getOperators()[1]
        if (processes := P.getComm().getSize()) > 1:
            raise ValueError(
                f"The matrix is spread over {processes} MPI processes, and frontal-h needs it on one. Run one process, "
                "which uses every core, or put frontal-h inside -pc_type redundant, bjacobi or asm."
            )
        self._factors.free()
        factors = KeptFactors(_near_null(P) | self._given | _flags(pc))
        factors.factor(_in_scipy(P))  # while the old one still holds the analysis
        self._factors = factors

    def preSolve(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        self._in_krylov = ksp.getType() not in ("preonly", "none")

    def postSolve(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        self._in_krylov = False

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._apply(b, x, transposed=False)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._apply(b, x, transposed=True)

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"frontal-h: {self.report or 'not set up'}\n")

    def reset(self, pc: Any) -> None:
        self._factors = KeptFactors(self._given)

    destroy = reset

    def _apply(self, b: Any, x: Any, transposed: bool) -> None:
        act = self._factors.sweep if self._in_krylov else self._factors.solve
        x.setArray(act(b.getArray(readonly=True), transposed))


def _flags(pc: Any) -> dict[str, Any]:
    database = PETSc.Options(f"{pc.getOptionsPrefix() or ''}pc_frontal_")
    return {
        name: getattr(database, getter)(name) for getter, names in _FLAGS.items() for name in names if name in database
    }


def _near_null(P: Any) -> dict[str, np.ndarray]:
    space = P.getNearNullSpace()
    vectors = [vector.getArray(readonly=True) for vector in space.getVecs()] if space else []
    vectors += [np.ones(P.getSize()[0])] if space and space.hasConstant() else []
    return {"near_null": np.column_stack(vectors)} if vectors else {}


def _in_scipy(P: Any) -> sp.csr_array:
    """Every storage goes through AIJ: SBAIJ, for one, would hand over a single triangle."""
    if P.getType() in ("python", "shell"):
        raise TypeError(
            "frontal-h needs the entries of the matrix; give the solver an assembled one to precondition with."
        )
    whole = P if P.getType() == "seqaij" else P.convert("aij", PETSc.Mat())
    return sp.csr_array(whole.getValuesCSR()[::-1], shape=whole.getSize())
