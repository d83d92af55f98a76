"""For petsc4py, and so for FEniCSx and Firedrake.

-ksp_type preonly -pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal
"""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..errors import ConvergenceError, SingularMatrixError
from ..report import Report
from ._hosts import NotFinite, check_finite, log_failure
from ._kept import KeptFactors, same_options

__all__ = ["Frontal"]

_FLAGS = {
    "getReal": ("tol", "rtol", "memory_limit"),
    "getInt": ("workers", "seed", "subdomain_size", "peel_above", "expected_solves"),
    "getString": ("backend",),
    "getBool": ("progress",),
}
_FAILURES = np.linalg.LinAlgError, NotFinite, MemoryError
_Ended = PETSc.KSP.ConvergedReason
_HAS_REASONS = hasattr(PETSc.PC, "setFailedReason")  # 3.17 has not
_NO_ERROR, _ZERO_PIVOT, _OUT_OF_MEMORY, _OTHER = 0, 2, 3, 4  # of PCFailedReason, which an older petsc4py does not name


class Frontal:
    """A Python preconditioner, on one process.

    Inside a Krylov method it is one sweep through the factors, which is linear, as those methods need. Under
    `-ksp_type preonly`, or applied by itself, it solves to `rtol`, as `-pc_type lu` would.

    If the system is singular, stalls, is not finite or does not fit in memory, the cause is logged and the `PC` sets
    its failed reason. The solver then diverges, or raises under `-ksp_error_if_not_converged`. With a petsc4py
    too old to set one, it raises.

    Args:
        **options: `coords`, `rtol`, and the options of `factorize`, for `pc.setPythonContext(Frontal(...))`. Those
            that are no arrays are also flags, such as `-pc_frontal_tol 1e-4`, under the solver's prefix. The matrix's
            near-null space serves as `near_null`.
    """

    def __init__(self, **options: Any) -> None:
        self._given, self._factors, self._in_krylov = options, KeptFactors(options), False
        self._unfactorable = False  # the matrix, whose failure lasts until the next one
        self._strict = False  # the solver's error_if_not_converged, while it is put off
        self._transposed: bool | None = None  # the solver's side, which its first product shows

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._factors.report

    def setFromOptions(self, pc: Any) -> None:
        if any(self._factors.options.get(name) != value for name, value in _flags(pc).items()):
            self._factors.free()  # PETSc sets up again only for a new matrix
            self._unfactorable = False

    def setUp(self, pc: Any) -> None:
        P = pc.getOperators()[1]
        if (processes := P.getComm().getSize()) > 1:
            raise ValueError(
                f"The matrix is spread over {processes} MPI processes, and frontal-h needs it on one. Run one process, "
                "which uses every core, or put frontal-h inside -pc_type redundant, bjacobi or asm."
            )
        self._factors.free()
        self._unfactorable = False
        _clear_failure(pc)
        if not same_options(options := _near_null(P) | self._given | _flags(pc), self._factors.options):
            self._factors = KeptFactors(options)
        try:
            A = _in_scipy(P)
            check_finite(A.data, "matrix")
            self._factors.factor(A)
        except _FAILURES as error:
            self._unfactorable = True
            _fail(pc, error)

    def preSolve(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        pc.setUp()  # for new values PETSc would wait until `apply`, and start from the last matrix's failure
        if not self._unfactorable:  # an earlier load's failure would spoil this solve too
            _clear_failure(pc)
            ksp.setConvergedReason(_Ended.ITERATING)
        self._in_krylov, self._transposed = ksp.getType() not in ("preonly", "none"), None
        # An error within a solve leaves `b` locked for good. PETSc looks at this setting again after `postSolve`.
        if _HAS_REASONS and hasattr(ksp, "getErrorIfNotConverged") and ksp.getErrorIfNotConverged():
            self._strict = True
            ksp.setErrorIfNotConverged(False)

    def postSolve(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        swept, strict, self._in_krylov, self._strict = self._in_krylov, self._strict, False, False
        if strict:
            ksp.setErrorIfNotConverged(True)
        if swept and self._transposed is not None and _claims_too_much(ksp, b, x, self._transposed):
            self._fail_if_singular(pc, ksp, b, x)
        if strict and pc.getFailedReason() and _prefix(pc).endswith("sub_") and PETSc.COMM_WORLD.size > 1:
            # The others would wait for a process that raised alone. All find the infinity in the next norm.
            x.set(np.inf)
            _clear_failure(pc)
            ksp.setConvergedReason(_Ended.CONVERGED_ITS)

    def apply(self, pc: Any, b: Any, x: Any) -> None:
        self._apply(pc, b, x, transposed=False)

    def applyTranspose(self, pc: Any, b: Any, x: Any) -> None:
        self._apply(pc, b, x, transposed=True)

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"frontal-h: {self.report or 'not set up'}\n")

    def reset(self, pc: Any) -> None:
        self._factors, self._in_krylov, self._unfactorable = KeptFactors(self._given), False, False

    destroy = reset

    def _apply(self, pc: Any, b: Any, x: Any, transposed: bool) -> None:
        self._transposed = transposed if self._transposed is None else self._transposed
        if self.report is None and not self._unfactorable:  # the flags are new, or this context is
            self.setUp(pc)
        if self._unfactorable:
            x.set(np.inf)  # which the next norm carries to every process
            return
        try:
            check_finite(load := b.getArray(readonly=True), "right-hand side")
            x.setArray((self._factors.sweep if self._in_krylov else self._factors.solve)(load, transposed))
        except _FAILURES as error:
            x.set(np.inf)
            _fail(pc, error)

    def _fail_if_singular(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        """The sweep of a singular matrix is huge, so a Krylov method can claim to solve what has no solution."""
        try:
            with suppress(ConvergenceError, MemoryError):
                self._factors.solve(b.getArray(readonly=True), bool(self._transposed))
        except SingularMatrixError as error:
            x.set(np.inf)
            _fail(pc, error)
            ksp.setConvergedReason(_Ended.DIVERGED_PCSETUP_FAILED)


def _clear_failure(pc: Any) -> None:
    if _HAS_REASONS:
        pc.setFailedReason(_NO_ERROR)


def _fail(pc: Any, error: Exception) -> None:
    if not _HAS_REASONS:
        raise error
    log_failure("failed as a preconditioner", error)
    if isinstance(error, NotFinite) and _prefix(pc).endswith(("sub_", "redundant_")):
        return  # bjacobi, asm and redundant would keep the reason for good; as with LU, the infinity is passed on
    if isinstance(error, SingularMatrixError):
        pc.setFailedReason(_ZERO_PIVOT)
    else:
        pc.setFailedReason(_OUT_OF_MEMORY if isinstance(error, MemoryError) else _OTHER)


def _claims_too_much(ksp: Any, b: Any, x: Any, transposed: bool) -> bool:
    """Whether it reports a tolerance as met on the factored matrix, while the true residual is far above it."""
    A, P = ksp.getOperators()
    if ksp.getConvergedReason() not in (_Ended.CONVERGED_RTOL, _Ended.CONVERGED_ATOL) or A != P or A.getNullSpace():
        return False
    (A.multTranspose if transposed else A.mult)(x, residual := b.duplicate())
    residual.axpy(-1, b)
    rtol, atol = ksp.getTolerances()[:2]
    return bool(residual.norm() > 100 * max(max(rtol, 1e-5) * b.norm(), atol))


def _prefix(pc: Any) -> str:
    return pc.getOptionsPrefix() or ""


def _flags(pc: Any) -> dict[str, Any]:
    """All that this `PC` has ever seen. It keeps them itself, since a host may delete them and replace the context."""
    database = PETSc.Options(f"{_prefix(pc)}pc_frontal_")
    present = {
        name: getattr(database, getter)(name) for getter, names in _FLAGS.items() for name in names if name in database
    }
    pc.setAttr("frontal_flags", flags := (pc.getAttr("frontal_flags") or {}) | present)
    return dict(flags)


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
