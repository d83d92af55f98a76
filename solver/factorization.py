"""The approximate inverse, as a SciPy operator that can also solve to a tolerance."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from frontal_h import write_archive
from frontal_kernels.batches import on_matrices, on_vectors

from .inputs import checked_request
from .report import Report
from .runtime.pool import computing
from .runtime.resources import available_cores
from .solution.inverse import Inverse
from .solution.preconditioner import Factors
from .solution.stored_form import factors_from, state_of
from .solution.verdict import verdict_on
from .strategy.tuning import MOST_STEPS

ARCHIVE_KIND = "factorization"


class Factorization(LinearOperator):
    """An operator close to A⁻¹, made by `factorize`. Pass it as `M` to SciPy's Krylov solvers, or call `solve`.

    A product costs one sweep up the tree and one down, runs in double precision whatever is stored, and is much
    cheaper a column for a block of vectors. `M.T` and `M.H` share the factors and stand for Aᵀ and Aᴴ.
    It never changes, so several threads may use it at once.
    """

    def __init__(self, inverse: Inverse, progress: bool | None = None) -> None:
        super().__init__(inverse.factors.A.dtype, (inverse.factors.A.size,) * 2)
        self._inverse, self._factors, self._progress = inverse, inverse.factors, progress

    @property
    def report(self) -> Report:
        """What was done, by level of the tree."""
        return self._factors.report

    @property
    def nbytes(self) -> int:
        """Bytes held: the factors, the scaling, and the copy of A with which `solve` checks residuals."""
        return self._factors.nbytes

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
            return verdict_on(self._inverse.iterate(request, MOST_STEPS), self._inverse, rtol).delivered()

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
        return on_matrices(self._inverse.apply, b)

    def _matvec(self, b: np.ndarray) -> np.ndarray:
        return on_vectors(self._inverse.apply, self.shape[1], b)

    def _transpose(self) -> "Factorization":
        return Factorization(self._inverse.transpose(conjugate=False), self._progress)

    def _adjoint(self) -> "Factorization":
        return Factorization(self._inverse.transpose(conjugate=True), self._progress)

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
        return Factorization(Inverse(factors_from(state), state["transposed"], state["conjugated"]))
