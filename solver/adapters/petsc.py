"""For petsc4py, and so for FEniCSx and Firedrake.

-ksp_type preonly -pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import ConvergenceError, SingularMatrixError
from ..report import Report
from ..runtime.mpi.post import mpi
from ..runtime.mpi.ranks import Alone, Ranks
from ._gathered import GatheredFactors
from ._hosts import NotFinite, log_failure
from ._kept import BY_UNKNOWN, KeptFactors
from ._petsc_matrix import band_of

__all__ = ["Frontal"]

_FLAGS = {
    "getReal": ("tol", "rtol", "memory_limit"),
    "getInt": ("workers", "seed", "subdomain_size", "peel_above", "expected_solves", "group_size"),
    "getString": ("backend",),
    "getBool": ("progress",),
}
_FAILURES = np.linalg.LinAlgError, NotFinite, MemoryError
_Ended = PETSc.KSP.ConvergedReason
_HAS_REASONS = hasattr(PETSc.PC, "setFailedReason")  # 3.17 has not
_NO_ERROR, _ZERO_PIVOT, _OUT_OF_MEMORY, _OTHER = 0, 2, 3, 4  # of PCFailedReason, which an older petsc4py does not name


class Frontal:
    """A Python preconditioner, on any number of ranks. More than one need mpi4py.

    Inside a Krylov method it is one sweep through the factors, which is linear, as those methods need. Under
    `-ksp_type preonly`, or applied by itself, it solves to `rtol`, as `-pc_type lu` would.

    If the system is singular, stalls, is not finite or does not fit in memory, the cause is logged and the `PC` sets
    its failed reason. The solver then diverges, or raises under `-ksp_error_if_not_converged`. With a petsc4py
    too old to set one, it raises.

    Args:
        **options: `coords`, `rtol`, and the options of `factorize`, for `pc.setPythonContext(Frontal(...))`. Those
            that are no arrays are also flags, such as `-pc_frontal_tol 1e-4`, under the solver's prefix. The matrix's
            near-null space serves as `near_null`. Each rank gives its own rows of an array; ghosts may follow its
            points. `group_size` is the most ranks that work as one machine, by default all that share one.
    """

    def __init__(self, **options: Any) -> None:
        _check(options)
        self._given, self._flags, self._in_krylov = options, dict[str, Any](), False
        self._factors: GatheredFactors | None = None
        self._unfactorable = False  # the matrix, whose failure lasts until the next one
        self._strict = False  # the solver's error_if_not_converged, while it is put off
        self._transposed: bool | None = None  # the solver's side, which its first product shows

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._factors.report if self._factors else None

    def setFromOptions(self, pc: Any) -> None:
        used, flags = self._given | self._flags, _flags(pc)  # read now, since a host may remove them next
        if self._factors and any(used.get(name) != value for name, value in flags.items()):
            self._factors.free()  # PETSc sets up again only for a new matrix
            self._unfactorable = False

    def setUp(self, pc: Any) -> None:
        factors, self._flags, self._unfactorable = self._on_ranks_of(pc), _flags(pc), False
        _clear_failure(pc)
        try:
            with factors.ranks.together():
                _factor(factors, pc.getOperators()[1], self._given | self._flags)
        except BaseException as error:
            factors.free()
            if not isinstance(error, _FAILURES):
                raise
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
        if swept and self._transposed is not None:
            with (factors := self._on_ranks_of(pc)).ranks.together():
                factors.meet()
                if _claims_too_much(ksp, b, x, self._transposed):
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
        if self._factors:
            self._factors.free()
        self._factors, self._in_krylov, self._unfactorable = None, False, False

    destroy = reset

    def _on_ranks_of(self, pc: Any) -> GatheredFactors:
        if self._factors is None:
            comm = pc.getComm()
            self._factors = GatheredFactors(Alone() if comm.getSize() == 1 else Ranks(_in_mpi4py(comm)))
        return self._factors

    def _apply(self, pc: Any, b: Any, x: Any, transposed: bool) -> None:
        self._transposed = transposed if self._transposed is None else self._transposed
        if self.report is None and not self._unfactorable:  # the flags are new, or this context is
            self.setUp(pc)
        if self._unfactorable:
            x.set(np.inf)  # which the next norm carries to every process
            return
        try:
            x.setArray(self._on_ranks_of(pc).solve(partial(_values, b), transposed, self._in_krylov))
        except _FAILURES as error:
            x.set(np.inf)
            _fail(pc, error)

    def _fail_if_singular(self, pc: Any, ksp: Any, b: Any, x: Any) -> None:
        """The sweep of a singular matrix is huge, so a Krylov method can claim to solve what has no solution."""
        try:
            with suppress(ConvergenceError, MemoryError):
                self._on_ranks_of(pc).solve(partial(_values, b), bool(self._transposed), sweep=False)
        except SingularMatrixError as error:
            x.set(np.inf)
            _fail(pc, error)
            ksp.setConvergedReason(_Ended.DIVERGED_PCSETUP_FAILED)


def _factor(factors: GatheredFactors, P: Any, options: dict[str, Any]) -> None:
    factors.meet(partial(_check, options))
    factors.ranks.arrange(options.get("group_size"), options.get("workers"))
    arrays = {name: options[name] for name in BY_UNKNOWN if name in options}
    with band_of(P, arrays) as band:
        factors.factor(band, {name: options[name] for name in options.keys() - {"group_size", *BY_UNKNOWN}})


def _values(vector: Any) -> np.ndarray:
    return vector.getArray(readonly=True)


def _check(options: dict[str, Any]) -> None:
    KeptFactors({name: value for name, value in options.items() if name != "group_size"})
    if (size := options.get("group_size")) is not None and not (isinstance(size, int | np.integer) and size >= 1):
        raise ValueError(f"group_size must be a number of ranks, at least 1, not {size!r}.")


def _in_mpi4py(comm: Any) -> Any:
    mpi()  # for its advice, where it is missing
    return comm.tompi4py()


def _clear_failure(pc: Any) -> None:
    if _HAS_REASONS:
        pc.setFailedReason(_NO_ERROR)


def _fail(pc: Any, error: Exception) -> None:
    if not _HAS_REASONS:
        raise error
    if pc.getComm().getRank() == 0:  # all of its ranks have the same error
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
    size = residual.norm()
    residual.destroy()
    return bool(size > 100 * max(max(rtol, 1e-5) * b.norm(), atol))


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
