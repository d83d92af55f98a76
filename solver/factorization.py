"""The approximate inverse, as a SciPy operator that can also solve to a tolerance."""

import os
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from frontal_h import write_archive
from frontal_kernels.batches import on_matrices, on_vectors

from .driver.loops import Origin, Solver
from .errors import SingularMatrixError
from .inputs import checked_matrix, checked_request
from .options import Options, check_rtol
from .report import Report
from .runtime.pool import computing
from .runtime.resources import available_cores
from .solution.inverse import Inverse
from .solution.preconditioner import Factors
from .solution.stored_form import factors_from, state_of
from .spectral import corrections
from .spectral.corrections import Inertia

ARCHIVE_KIND = "factorization"


class Factorization(LinearOperator):
    """An operator close to A⁻¹, made by `factorize`. Pass it as `M` to SciPy's Krylov solvers, or call `solve`.

    A product costs one sweep up the tree and one down, runs in double precision whatever is stored, and is much
    cheaper a column for a block of vectors. `M.T` and `M.H` share the factors and stand for Aᵀ and Aᴴ.
    The product never changes, and several threads may use it at once.
    """

    def __init__(self, solver: Solver, inverse: Inverse | None = None) -> None:
        self._solver, self._inverse = solver, inverse or solver.inverse
        self._factors, self._progress = self._inverse.factors, solver.origin.options.progress
        super().__init__(self._factors.A.dtype, (self._factors.A.size,) * 2)

    @property
    def report(self) -> Report:
        """What was done, by level of the tree. It is of the factors that `solve` now uses."""
        return self._solver.inverse.factors.report

    @property
    def nbytes(self) -> int:
        """Bytes of the factors, the scaling, and the copy of A with which `solve` checks residuals."""
        current = self._solver.inverse.factors
        return self._factors.nbytes + (current is not self._factors) * current.nbytes

    def solve(
        self,
        b: Any,
        *,
        rtol: float | None = None,
        x0: Any = None,
        callback: Callable[[float], object] | None = None,
        rows: Any = None,
        progress: bool | None = None,
    ) -> np.ndarray:
        """Solve A x = b by conjugate gradients or GMRES, preconditioned with this operator.

        Repeated calls start from a combination of the earlier solutions. Unless `tol` was given, they go on with
        tighter factors once the steps have cost as much as those would, and if they fit in memory beside these.

        Args:
            b: A vector or columns, dense or sparse. They are solved for in blocks, so sparse ones stay sparse.
            rtol: Bound on the true residual ‖b − A x‖ / ‖b‖ of each column. `None` is 1e-8, or as little as
                rounding allows. Each row's residual is also held to 100 times this, beside the row's own terms.
            x0: A first guess, shaped like `b`.
            callback: Called after each step with the relative residual; the largest, for several columns. Very
                many columns are followed in groups, one after another.
            rows: The rows of `x` to return, such as a survey's receivers. The others are kept for no longer than
                their block takes.
            progress: Whether to show a bar. `None` shows one on long work, unless `factorize` was told not to.

        Returns:
            `x` in the shape of `b`, or `x[rows]`, dense and in double precision.

        Raises:
            ConvergenceError: If `rtol` was not reached. It carries the best `x` and its residual.
            SingularMatrixError: If that is because A is singular and `b` is outside its range.

        Warns:
            RoundingWarning: If no `rtol` was given, and rounding keeps the residual above 1e-8.
            ComponentwiseWarning: If some rows stay large beside their own terms.
        """
        progress = False if progress is None and self._progress is False else progress
        with computing(self._factors.workers):
            request = checked_request(self.shape[0], b, rtol, x0, callback, rows, progress)
            return self._solver.solve(request, self._inverse.transposed, self._inverse.conjugated).delivered()

    def update(self, A: Any) -> "Factorization":
        """A factorization of the next matrix of a sequence, under the same options. This one stays as it is.

        The old factors stay the preconditioner until the steps that they add have cost as much as new ones, which then
        reuse the analysis if the pattern allows. Solutions are always checked against the new matrix. Exact factors
        are made again at once. `report.reused` says what was done.

        Raises:
            ValueError: If A has another size.
        """
        transposed, conjugated = self._inverse.transposed, self._inverse.conjugated
        with computing(self._factors.workers):
            if (A := checked_matrix(A)).shape != self.shape:
                raise ValueError(
                    f"A has shape {A.shape} but M has shape {self.shape}; call factorize for another size."
                )
            A = A.conj() if conjugated else A
            solver = self._solver.updated(checked_matrix(A.T) if transposed else A)
        return Factorization(solver, solver.inverse.sided(transposed, conjugated))

    def inertia(self) -> Inertia:
        """The numbers of `positive`, `negative` and `zero` eigenvalues of a real symmetric or Hermitian A.

        Compressed factors count once a random test has shown them near enough to A; else tighter ones are made.

        Raises:
            SingularMatrixError: If A is singular to rounding, so `zero` is always 0.
        """
        with computing(self._factors.workers):
            return corrections.inertia(self._solver)

    def slogdet(self, *, rtol: float = 1e-6) -> tuple[Any, float]:
        """The sign and the logarithm of |det A|, as in NumPy. They are 0 and −∞ if A is singular to rounding.

        Args:
            rtol: For compressed factors, the error over the larger of n and that logarithm; it is four standard
                deviations of a random estimate. Tighter factors are made where those are cheaper than more probes.
        """
        check_rtol(rtol)
        is_real = self.dtype.kind != "c"
        with computing(self._factors.workers):
            try:
                total = corrections.log_determinant(self._solver, rtol)
            except SingularMatrixError:
                return self.dtype.type(0), -np.inf
        sign = np.exp((-1j if self._inverse.conjugated else 1j) * total.imag)
        return np.sign(sign.real) if is_real or self._factors.A.mirror == "hermitian" else sign, total.real

    def sample(self, count: int | None = None, *, rng: Any = None, rtol: float = 1e-4) -> np.ndarray:
        """`(n, count)` draws from the Gaussian with mean 0 and covariance A⁻¹, or one vector without `count`.

        Args:
            rng: A seed or a NumPy generator.
            rtol: For compressed factors, the relative distance of each from an exact draw.

        Raises:
            numpy.linalg.LinAlgError: If A is not positive definite.
        """
        check_rtol(rtol)
        if count is not None and not (isinstance(count, Integral) and count >= 0):
            raise ValueError(f"count must be a whole number of samples, not {count!r}.")
        with computing(self._factors.workers):
            x = corrections.samples(self._solver, 1 if count is None else int(count), np.random.default_rng(rng), rtol)
        x = x.conj() if self._inverse.transposed != self._inverse.conjugated else x
        return x[:, 0] if count is None else x

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the factorization, A included, to one file for `load`. Only a complete file replaces an old one."""
        with computing(self._factors.workers):
            write_archive(path, ARCHIVE_KIND, self._state())

    def _state(self) -> dict[str, Any]:
        return state_of(self._factors) | {
            "transposed": self._inverse.transposed,
            "conjugated": self._inverse.conjugated,
        }

    def _matmat(self, b: np.ndarray) -> np.ndarray:
        self._solver.count_sweep()
        return on_matrices(self._inverse.apply, b)

    def _matvec(self, b: np.ndarray) -> np.ndarray:
        self._solver.count_sweep()
        return on_vectors(self._inverse.apply, self.shape[1], b)

    def _transpose(self) -> "Factorization":
        return Factorization(self._solver, self._inverse.transpose(conjugate=False))

    def _adjoint(self) -> "Factorization":
        return Factorization(self._solver, self._inverse.transpose(conjugate=True))

    def __reduce__(self) -> Any:
        with computing(1):
            return restored, (_fetched(self._state()),)


def factors_in(M: Factorization) -> Factors:
    return M._factors


def _fetched(state: Any) -> Any:
    """With lists for its generators."""
    if isinstance(state, dict):
        return {name: _fetched(member) for name, member in state.items()}
    return list(state) if isinstance(state, Iterator) else state


def restored(state: dict[str, Any]) -> Factorization:
    """Pickles name this function, so it keeps its name and place."""
    with computing(available_cores()):
        inverse = Inverse(factors_from(state))
    options = Options(tol=0) if inverse.factors.exact else Options()
    return Factorization(Solver(inverse, Origin(options)), inverse.sided(state["transposed"], state["conjugated"]))
