"""For NGSolve. Importing this makes `a.mat.Inverse(freedofs, inverse="frontal")` work."""

from typing import Any

import ngsolve
import numpy as np
import scipy.sparse as sp

from ..inputs import checked_coordinates
from ..report import Report
from ._hosts import NotFinite, check_finite, check_rows, log_failure, require
from ._kept import BY_UNKNOWN, KeptFactors, same_options

require(ngsolve, "6.2.2607")

__all__ = ["register"]


def register(name: str, **options: Any) -> None:
    """Make `inverse=name` stand for frontal-h with these options. `"frontal"` starts with none.

    The inverse has `T`, `H`, a `report`, and `Update()`, which factors the matrix's new values. NaN or
    infinity in the matrix or the load gives NaN, and a logged cause.

    Args:
        name: A new one, or one to redefine.
        **options: `coords`, `rtol`, and the options of `factorize`. Arrays have rows for all the unknowns, the fixed
            ones too.
    """
    KeptFactors(options)  # refuses a bad option here, and not inside NGSolve
    # A class and no function, whose release by NGSolve after Python has ended would abort the process.
    ngsolve.la.RegisterInverseType(name, type("Frontal", (_Inverse,), {"options": options}))


class _Inverse(ngsolve.la.SparseFactorizationInterface):
    """NGSolve hands over the matrix and the vectors on the free unknowns alone.

    Once it has found a matrix symmetric it never looks again, and calls `Solve` for the transpose of every later one.
    So it is shown a stand-in that is never symmetric. To be restricted, that holds the positions of the true values.
    At other times it holds the values themselves, since multigrid's smoother multiplies by it.
    """

    options: dict[str, Any]

    def __init__(self, mat: Any) -> None:
        super().__init__(stand_in := mat.CreateMatrix())
        self._mat, self._stand_in = mat, stand_in  # NGSolve holds it weakly
        self._show_positions()
        self._factors, self._finite = KeptFactors({}), True
        self._free: np.ndarray | None = np.zeros(0, int)  # None while NGSolve is being asked

    @property
    def report(self) -> Report | None:
        return self._factors.report

    def Factor(self) -> None:
        if not self._shows_positions:
            return self._update_with_positions()
        self._factors.free()
        A, self._finite = self._on_free_unknowns(), True
        if not same_options(options := self._options_on_free_unknowns(), self._factors.options):
            self._factors = KeptFactors(options)
        try:
            check_finite(A.data, "matrix")
            self._factors.factor(_mirrored(A) if self.is_symmetric_storage else A)
        except NotFinite as error:
            self._finite = False
            log_failure("returns NaN until the next Update", error)

    def Solve(self, rhs: Any, solution: Any) -> None:
        if self._free is None:
            self._free = _array(rhs).real.astype(int)
        else:
            self._solve(rhs, solution, transposed=False, conjugated=False)

    def SolveTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, transposed=True, conjugated=False)

    def SolveConjTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, transposed=True, conjugated=True)

    def _solve(self, rhs: Any, solution: Any, transposed: bool, conjugated: bool) -> None:
        b, x = _array(rhs), _array(solution)
        try:
            check_finite(b, "right-hand side")
            x[:] = self._factors.solve(b, transposed, conjugated) if self._finite else np.nan
        except NotFinite as error:
            x[:] = np.nan
            log_failure("returns NaN", error)

    def _update_with_positions(self) -> None:
        """This comes back to `Factor`. From within `Factor` itself, pybind11 would take it for a call of the base."""
        self._show_positions()
        self.Update()

    def _show_positions(self) -> None:
        shown = _array(self._stand_in.AsVector())
        shown[:], self._shows_positions = np.arange(len(shown)), True

    def _on_free_unknowns(self) -> sp.csr_array:
        """The true matrix. The stand-in is left with its values, unsymmetric at least by rounding."""
        inner, values, shown = self.GetInnerMatrix(), _array(self._mat.AsVector()), _array(self._stand_in.AsVector())
        positions, columns, starts = (np.real(np.asarray(each)).astype(np.int64) for each in inner.CSR())
        A = sp.csr_array((values[positions], columns, starts), shape=(inner.height, inner.width))
        shown[:], self._shows_positions = values, False
        if len(rows := np.flatnonzero(np.diff(starts) > 1)):
            row, first = rows[0], starts[rows[0]]
            off = first + (columns[first] == row)
            if A.data[off] == A[columns[off], row]:
                shown[positions[off]] += 1e-15 * abs(A.data[off]) + 1e-300
        return A

    def _options_on_free_unknowns(self) -> dict[str, Any]:
        """NGSolve does not tell which are free, but shows it in how it restricts a vector of their numbers."""
        given = {name: self.options[name] for name in BY_UNKNOWN if self.options.get(name) is not None}
        if not given:
            return self.options
        numbers, self._free = self._mat.CreateColVector(), None
        n = len(_array(numbers))
        _array(numbers)[:] = np.arange(n)
        self.Mult(numbers, self._mat.CreateColVector())
        return self.options | {name: _rows(name, value, n)[self._free] for name, value in given.items()}


def _array(vector: Any) -> np.ndarray:
    """A view."""
    return np.asarray(vector.FV().NumPy())


def _rows(name: str, value: Any, n: int) -> Any:
    check_rows(name, value, n)
    if name == "coords":
        return checked_coordinates(value, n)
    return value.tocsr() if sp.issparse(value) else np.asarray(value)


def _mirrored(lower: sp.csr_array) -> sp.csr_array:
    """A sum would drop the stored zeros, and with them the pattern that later values share."""
    entries = lower.tocoo()
    (rows, columns), off = entries.coords, entries.row != entries.col
    places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return sp.csr_array((np.r_[entries.data, entries.data[off]], places), shape=lower.shape)


register("frontal")
