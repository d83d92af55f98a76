"""The factors as the approximate inverse of A or of a transpose: one sweep, or an iteration to a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from frontal_h import announcing_compilation

from ..elimination.factors import Factors
from ..errors import ConvergenceError, SingularMatrixError
from ..execution.blas import serial_blas
from .columns import moved
from .refinement import Outcome, System, has_null_vector, refine

MOST_STEPS = 300


@dataclass(frozen=True)
class Inverse:
    factors: Factors
    transposed: bool = False
    conjugated: bool = False

    def transpose(self, conjugate: bool) -> "Inverse":
        return Inverse(self.factors, not self.transposed, self.conjugated != conjugate)

    def apply(self, b: np.ndarray) -> np.ndarray:
        """One sweep on (n, k) vectors."""
        b = np.ascontiguousarray(b, complex if "c" in (b.dtype.kind, self.factors.A.dtype.kind) else float)
        with serial_blas:
            return self._mirrored(self._swept(self._mirrored(b)))

    def iterate(
        self,
        b: np.ndarray,
        rtol: float,
        x0: np.ndarray | None,
        callback: Callable[[float], object] | None,
        most_steps: int,
    ) -> Outcome:
        """For checked arguments. Never raises for a lack of convergence."""
        dtype = np.result_type(self.factors.A.dtype, b, 0.0 if x0 is None else x0)
        if b.size == 0:
            return Outcome(np.zeros(b.shape, dtype), np.zeros(0), np.ones(0, bool), np.ones(0, bool))

        def columns(vectors: np.ndarray) -> np.ndarray:
            return self._mirrored(vectors.astype(dtype, copy=False).reshape(len(vectors), -1))

        with serial_blas, announcing_compilation():
            outcome = refine(
                self._system(), columns(b), None if x0 is None else columns(x0), rtol, callback, most_steps
            )
        return replace(outcome, x=self._mirrored(outcome.x).reshape(b.shape))

    def failure(self, outcome: Outcome, rtol: float) -> np.linalg.LinAlgError:
        report, residual = self.factors.report, float(outcome.residuals[~outcome.converged].max())
        reached = f"the residual stays at {residual:.1e}, short of rtol={rtol:g}"
        with serial_blas:
            singular = residual > 1e-13 and has_null_vector(self._system())
        if singular:
            return SingularMatrixError(
                f"A is singular and b is outside its range: {reached}. "
                "Add the missing boundary condition or constraint, or project b onto the range."
            )
        if outcome.at_rounding[~outcome.converged].all():
            advice = (
                "Rounding in double precision allows no less for this A and b; raise rtol, or rescale the equations."
            )
        elif report.precision == "single" or report.tol > 0:
            tighter = f"tol={report.tol / 100:g}" if report.tol else "tol=0"
            advice = f"Factorize again with {tighter}, or call frontal_solver.solve, which tightens it by itself."
        else:
            advice = (
                "The factorization is exact, so A is nearly singular or its rows are in very different units; "
                "check its boundary conditions, or rescale the equations."
            )
        return ConvergenceError(f"The iteration stalled: {reached}. {advice}", outcome.x, residual)

    def _mirrored(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.conj() if self.conjugated else vectors

    def _swept(self, b: np.ndarray, single: bool = False) -> np.ndarray:
        """For C-ordered (n, k) vectors in double precision. With `single` they are rounded for the sweeps."""
        frame, parts = self.factors.frame.transposed() if self.transposed else self.factors.frame, self.factors.parts
        dtype = np.dtype({"d": "f", "D": "F"}[b.dtype.char]) if single else b.dtype
        work = moved(b, frame.equations, frame.row_scales, dtype, scatter=False, threads=parts.threads)
        if work.size:
            parts.sweep(work, self.transposed, self.factors.definite)
        return moved(work, frame.unknowns, frame.column_scales, b.dtype, scatter=True, threads=parts.threads)

    def _system(self) -> System:
        factors = self.factors
        A, frame = (factors.A.T, factors.frame.transposed()) if self.transposed else (factors.A, factors.frame)
        rows, columns = np.empty((2, A.shape[0]))
        rows[frame.equations], columns[frame.unknowns] = frame.row_scales, abs(frame.column_scales)
        roundable = factors.report.precision == "single" and 1e-12 < abs(rows).min() and abs(rows).max() < 1e12
        rounded = partial(self._swept, single=True) if roundable else None
        maxima = _line_maxima(factors.A, self.transposed)
        return System(A, self._swept, rounded, factors.definite, rows, columns, maxima, factors.parts.threads)


def _line_maxima(A: sp.csr_array, of_columns: bool) -> np.ndarray:
    maxima = np.zeros(A.shape[0])
    for start in range(0, A.shape[0], 50_000):  # in pieces, to hold no copy of all the entries
        bounds = A.indptr[start : start + 50_001]
        sizes = abs(A.data[bounds[0] : bounds[-1]])
        if of_columns:
            np.maximum.at(maxima, A.indices[bounds[0] : bounds[-1]], sizes)
        else:
            maxima[start : start + 50_000] = np.maximum.reduceat(sizes, bounds[:-1] - bounds[0])
    return maxima
