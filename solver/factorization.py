"""The approximate inverse, as a SciPy operator that can also solve to a tolerance."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from frontal_h import announcing_compilation

from .blas import serial_blas
from .columns import moved
from .elimination.tasks import Frame
from .errors import ConvergenceError, SingularMatrixError
from .inputs import checked_vectors
from .local import Parts
from .options import checked_real
from .refinement import Outcome, System, has_null_vector, refine
from .report import Report

MOST_STEPS = 300


@dataclass(frozen=True)
class Factors:
    """All that a factorization holds. Its transposes share it."""

    A: sp.csr_array
    frame: Frame
    parts: Parts
    definite: bool  # A is, as far as can be told; negative pivots are then flipped so that the operator is too
    report: Report

    def apply(self, b: np.ndarray, transposed: bool, single: bool = False) -> np.ndarray:
        """For C-ordered (n, k) vectors in double precision. With `single` they are rounded for the sweeps."""
        frame, threads = self.frame.transposed() if transposed else self.frame, self.parts.threads
        dtype = np.dtype({"d": "f", "D": "F"}[b.dtype.char]) if single else b.dtype
        work = moved(b, frame.equations, frame.row_scales, dtype, scatter=False, threads=threads)
        if work.size:
            self.parts.sweep(work, transposed, self.definite)
        return moved(work, frame.unknowns, frame.column_scales, b.dtype, scatter=True, threads=threads)

    def system(self, transposed: bool) -> System:
        A, frame = (self.A.T, self.frame.transposed()) if transposed else (self.A, self.frame)
        rows, columns = np.empty((2, A.shape[0]))
        rows[frame.equations], columns[frame.unknowns] = frame.row_scales, abs(frame.column_scales)
        precondition, maxima = partial(self.apply, transposed=transposed), line_maxima(self.A, transposed)
        roundable = self.report.precision == "single" and 1e-12 < abs(rows).min() and abs(rows).max() < 1e12
        rounded = partial(precondition, single=True) if roundable else None
        return System(A, precondition, rounded, self.definite, rows, columns, maxima, self.parts.threads)


def line_maxima(A: sp.csr_array, of_columns: bool) -> np.ndarray:
    maxima = np.zeros(A.shape[0])
    for start in range(0, A.shape[0], 50_000):  # in pieces, to hold no copy of all the entries
        bounds = A.indptr[start : start + 50_001]
        sizes = abs(A.data[bounds[0] : bounds[-1]])
        if of_columns:
            np.maximum.at(maxima, A.indices[bounds[0] : bounds[-1]], sizes)
        else:
            maxima[start : start + 50_000] = np.maximum.reduceat(sizes, bounds[:-1] - bounds[0])
    return maxima


class Factorization(LinearOperator):
    """An operator close to A⁻¹, made by `factorize`. Pass it as `M` to SciPy's Krylov solvers, or call `solve`.

    A product costs one sweep up the tree and one down, runs in double precision whatever is stored, and is much
    cheaper a column for a block of vectors. `M.T` and `M.H` share the factors and stand for Aᵀ and Aᴴ.
    It never changes, so several threads may use it at once.
    """

    def __init__(self, factors: Factors, transposed: bool = False, conjugated: bool = False) -> None:
        super().__init__(factors.A.dtype, factors.A.shape)
        self._factors, self._transposed, self._conjugated = factors, transposed, conjugated

    @property
    def report(self) -> Report:
        """What was done, by level of the tree."""
        return self._factors.report

    @property
    def nbytes(self) -> int:
        """Bytes held: the factors, the scaling, and the copy of A with which `solve` checks residuals."""
        A = self._factors.A
        arrays = {id(array): array for array in (A.data, A.indices, A.indptr, *vars(self._factors.frame).values())}
        return self._factors.parts.nbytes + sum(array.nbytes for array in arrays.values())

    def solve(
        self, b: Any, *, rtol: float = 1e-8, x0: Any = None, callback: Callable[[float], object] | None = None
    ) -> np.ndarray:
        """Solve A x = b by conjugate gradients or GMRES, preconditioned with this operator.

        Args:
            b: A vector or columns.
            rtol: Bound on the true residual ‖b − A x‖ / ‖b‖ of each column. The residual with each row divided by
                its largest entry is held to it as well, as far as rounding allows.
            x0: A first guess, shaped like `b`.
            callback: Called after each step with the relative residual; the largest, for several columns.

        Returns:
            `x` in the shape of `b`, in double precision.

        Raises:
            ConvergenceError: If `rtol` was not reached. It carries the best `x` and its residual.
            SingularMatrixError: If that is because A is singular and `b` is outside its range.
        """
        outcome = self._iterate(b, rtol, x0, callback, MOST_STEPS)
        if not outcome.converged.all():
            raise self._failure(outcome, rtol)
        return outcome.x

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the factorization, A included, to one file for `load`. Only a complete file replaces an old one."""
        from .storage import save

        save(path, self._factors, self._transposed, self._conjugated)

    def _iterate(
        self, b: Any, rtol: float, x0: Any, callback: Callable[[float], object] | None, most_steps: int
    ) -> Outcome:
        b, x0 = checked_problem(self.shape[0], b, rtol, x0, callback)
        dtype = np.result_type(self.dtype, b, 0.0 if x0 is None else x0)
        if b.size == 0:
            return Outcome(np.zeros(b.shape, dtype), np.zeros(0), np.ones(0, bool), np.ones(0, bool))

        def columns(vectors: np.ndarray) -> np.ndarray:
            return self._mirrored(vectors.astype(dtype, copy=False).reshape(len(vectors), -1))

        with serial_blas, announcing_compilation():
            system = self._factors.system(self._transposed)
            outcome = refine(system, columns(b), None if x0 is None else columns(x0), rtol, callback, most_steps)
        return Outcome(**vars(outcome) | {"x": self._mirrored(outcome.x).reshape(b.shape)})

    def _failure(self, outcome: Outcome, rtol: float) -> np.linalg.LinAlgError:
        residual = float(outcome.residuals[~outcome.converged].max())
        reached = f"the residual stays at {residual:.1e}, short of rtol={rtol:g}"
        with serial_blas:
            singular = residual > 1e-13 and has_null_vector(self._factors.system(self._transposed))
        if singular:
            return SingularMatrixError(
                f"A is singular and b is outside its range: {reached}. "
                "Add the missing boundary condition or constraint, or project b onto the range."
            )
        if outcome.at_rounding[~outcome.converged].all():
            advice = (
                "Rounding in double precision allows no less for this A and b; raise rtol, or rescale the equations."
            )
        elif self.report.precision == "single" or self.report.tol > 0:
            tighter = f"tol={self.report.tol / 100:g}" if self.report.tol else "tol=0"
            advice = f"Factorize again with {tighter}, or call frontal_solver.solve, which tightens it by itself."
        else:
            advice = (
                "The factorization is exact, so A is nearly singular or its rows are in very different units; "
                "check its boundary conditions, or rescale the equations."
            )
        return ConvergenceError(f"The iteration stalled: {reached}. {advice}", outcome.x, residual)

    def _mirrored(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.conj() if self._conjugated else vectors

    def _matmat(self, b: np.ndarray) -> np.ndarray:
        b = np.asarray(b)
        b = np.ascontiguousarray(b, complex if "c" in (b.dtype.kind, self.dtype.kind) else float)
        with serial_blas:
            return self._mirrored(self._factors.apply(self._mirrored(b), self._transposed))

    def _matvec(self, b: np.ndarray) -> np.ndarray:
        return self._matmat(np.asarray(b).reshape(self.shape[0], 1))

    def _transpose(self) -> "Factorization":
        return Factorization(self._factors, not self._transposed, self._conjugated)

    def _adjoint(self) -> "Factorization":
        return Factorization(self._factors, not self._transposed, not self._conjugated)

    def __reduce__(self) -> Any:
        from .storage import from_state, state_of

        state = state_of(self._factors, self._transposed, self._conjugated)
        return from_state, (state | {"parts": list(state["parts"])},)


def checked_problem(n: int, b: Any, rtol: float, x0: Any, callback: Any) -> tuple[np.ndarray, np.ndarray | None]:
    b = checked_vectors(b, n, "b")
    if x0 is not None and (x0 := checked_vectors(x0, n, "x0")).size != b.size:
        raise ValueError(f"x0 has shape {x0.shape} but b has shape {b.shape}; they must agree.")
    if not 0 < checked_real(rtol, "rtol") < np.inf:
        raise ValueError(f"rtol must be positive and finite, not {rtol!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the residual, not {callback!r}.")
    return b, x0
