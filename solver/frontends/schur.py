"""The Schur complement of a sparse matrix on an interface, exact or compressed."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from frontal_h import BlockProgram
from frontal_kernels.batches import on_matrices, on_vectors

from ..driver.partial import PartialAttempts, RootUpdate
from ..driver.phases import analyse
from ..driver.recovery import Attempts, refined, solves_to_rounding
from ..errors import SingularMatrixError
from ..inputs import checked_coordinates, checked_matrix, checked_vectors
from ..options import Options
from ..preprocess.values import Values
from ..report import Report
from ..runtime.pool import computing
from ..runtime.resources import refuse_if_too_large
from ..solution.inverse import Inverse
from ..strategy.tuning import is_cheap_to_form

Array = np.ndarray
_COLUMNS = 256  # that are solved for at a time


def schur_complement(
    A: Any,
    interface: Any,
    *,
    backend: Any = "auto",
    tol: float | None = None,
    coords: Any = None,
    workers: int | None = None,
    seed: int = 0,
    subdomain_size: int | None = None,
    peel_above: int | None = None,
    memory_limit: float | None = None,
) -> "SchurComplement":
    """S = A_bb − A_bi A_ii⁻¹ A_ib, for the rows b in `interface` and the others i.

    Args:
        A: A square SciPy sparse matrix or array.
        interface: Distinct indices, in the order of the result's rows; or a boolean mask.
        tol: What compression may drop, as for `factorize`. S is then the root front's update, in H² form if it is
            large. `None` and 0 are exact.
        coords: As for `factorize`. So are the other options.

    Raises:
        SingularMatrixError: If A_ii is singular.
    """
    checked = Options(
        0 if tol is None else tol, backend, workers, seed, None, subdomain_size, peel_above, None, memory_limit
    )
    with computing(checked.threads):
        A = checked_matrix(A)
        rows, points = _checked_interface(interface, A.shape[0]), checked_coordinates(coords, A.shape[0])
        try:
            return SchurComplement(A, rows, points, checked)
        except np.linalg.LinAlgError as error:
            raise SingularMatrixError(
                "A is singular outside the interface, so the Schur complement does not exist; add rows to the "
                f"interface. Counting only the other rows: {error}"
            ) from error


class SchurComplement(LinearOperator):
    """Made by `schur_complement`. To solve A x = b, solve `S y = S.condense(b)`, and take `x = S.expand(y, b)`."""

    def __init__(self, A: sp.csr_array, rows: Array, points: Array | None, options: Options) -> None:
        super().__init__(A.dtype, (len(rows),) * 2)
        self._rows, self._interior, self._options = rows, np.delete(np.arange(A.shape[0]), rows), options
        order, n = np.r_[self._interior, rows], len(self._interior)
        A, points = checked_matrix(A[order][:, order]), None if points is None else points[order]
        self._own, self._lower, self._upper, interior = (
            A[n:, n:],
            A[n:, :n],
            A[:n, n:],
            Values.of(checked_matrix(A[:n, :n])),
        )
        self._update: RootUpdate | None = None
        if n and len(rows) and (options.tol or is_cheap_to_form(len(rows), A.nnz)):
            self._inverse = (attempts := PartialAttempts(A, interior, points, options)).factorize()
            self._update = attempts.update
        else:
            analysed = analyse(interior, None if points is None or n == 0 else points[:n], options, keep=False)
            self._inverse = Attempts(analysed, interior).factorize()
        self._one_sweep = n == 0 or (self._inverse.factors.exact and solves_to_rounding(self._inverse, interior.A))
        if self._inverse.factors.exact and not self._one_sweep:  # its pivots grew, so only refinement is exact
            self._update = None

    @property
    def report(self) -> Report:
        """What was done, by level of the tree."""
        return self._inverse.factors.report

    @property
    def nbytes(self) -> int:
        return self._inverse.factors.nbytes + (self._update.matrix.nbytes if self._update else 0)

    def toarray(self) -> Array:
        """S as a dense array."""
        m, update = self.shape[0], self._update
        refuse_if_too_large(m * m * self.dtype.itemsize, self._options.memory_limit)
        if update is None or isinstance(update.matrix, BlockProgram):
            columns = [self.matmat(np.eye(m, min(_COLUMNS, m - j), -j)) for j in range(0, m, _COLUMNS)]
            return np.hstack(columns) if columns else np.zeros((0, 0), self.dtype)
        dense, own = update.matrix * (1 / update.row_scales[:, None]), self._own.tocoo()
        dense *= 1 / update.column_scales
        if not np.array_equal(update.rows, np.arange(m)):
            dense, touched = np.zeros((m, m), self.dtype), dense
            dense[np.ix_(update.rows, update.rows)] = touched
        dense[own.row, own.col] += own.data
        return np.asarray(dense)

    def condense(self, b: Any) -> Array:
        """The reduced load b_b − A_bi A_ii⁻¹ b_i, from a vector or columns with all of A's rows."""
        b = checked_vectors(b, len(self._rows) + len(self._interior), "b")
        return np.asarray(b[self._rows] - self._lower @ self._solved(self._inverse, b[self._interior]))

    def expand(self, y: Any, b: Any = None) -> Array:
        """All unknowns, from those on the interface and the whole load, which is zero if it is left out."""
        y, n = checked_vectors(y, len(self._rows), "y"), len(self._rows) + len(self._interior)
        b = np.zeros((n, *y.shape[1:])) if b is None else checked_vectors(b, n, "b")
        if b.shape[1:] != y.shape[1:]:
            raise ValueError(f"y has shape {y.shape} but b has shape {b.shape}; they need the same columns.")
        x = np.empty(b.shape, np.result_type(self.dtype, y, b))
        x[self._rows], x[self._interior] = y, self._solved(self._inverse, b[self._interior] - self._upper @ y)
        return x

    def _solved(self, inverse: Inverse, b: Array) -> Array:
        with computing(self._options.threads):
            if self._one_sweep:
                return inverse.apply(b if b.ndim == 2 else b[:, None]).reshape(b.shape)
            return refined(inverse, checked_vectors(b, len(b), "b"))

    def _times(self, transposed: bool, x: Any) -> Array:
        own, lower, upper = (
            (self._own.T, self._upper.T, self._lower.T) if transposed else (self._own, self._lower, self._upper)
        )
        x, update = np.asarray(x.toarray() if sp.issparse(x) else x), self._update
        if update is None:
            return np.asarray(own @ x - lower @ self._solved(self._inverse.sided(transposed, False), upper @ x))
        y, matrix = (own @ x).astype(np.result_type(self.dtype, x)), update.matrix
        matrix = matrix if not transposed else matrix.transposed() if isinstance(matrix, BlockProgram) else matrix.T
        rows, columns = (
            (update.column_scales, update.row_scales) if transposed else (update.row_scales, update.column_scales)
        )
        y[update.rows] += matrix @ (x[update.rows] / columns[:, None]) / rows[:, None]
        return np.asarray(y)

    def _matmat(self, x: Array) -> Array:
        return on_matrices(partial(self._times, False), x)

    def _matvec(self, x: Array) -> Array:
        return on_vectors(partial(self._times, False), self.shape[0], x)

    def _rmatmat(self, x: Array) -> Array:
        return on_matrices(partial(self._times, True), x.conj()).conj()

    def _rmatvec(self, x: Array) -> Array:
        return on_vectors(partial(self._times, True), self.shape[0], x.conj()).conj()


def _checked_interface(interface: Any, n: int) -> np.ndarray:
    rows = np.asarray(interface)
    if rows.dtype == bool and rows.shape == (n,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise ValueError(f"interface must be a list of indices or a mask of length {n}, not {rows.shape} {rows.dtype}.")
    if len(outside := rows[(rows < 0) | (rows >= n)]):
        raise ValueError(f"interface holds {outside[0]}, but A has only the rows 0 to {n - 1}.")
    distinct, counts = np.unique(rows, return_counts=True)
    if len(distinct) < len(rows):
        raise ValueError(f"interface holds row {distinct[counts > 1][0]} more than once; list each row once.")
    return rows.astype(np.int64)
