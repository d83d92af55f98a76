"""For NGSolve. Importing this makes `a.mat.Inverse(freedofs, inverse="frontal")` work."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from ngsolve import la

from ..inputs import checked_coordinates
from ..report import Report
from ._kept import BY_UNKNOWN, KeptFactors

__all__ = ["register"]


def register(name: str, **options: Any) -> None:
    """Make `inverse=name` stand for frontal-h with these options. `"frontal"` starts with none.

    The inverse has `T`, `H`, a `report`, and `Update()`, which factors the matrix's new values.

    Args:
        name: A new one, or one to redefine.
        **options: `coords`, `rtol`, and the options of `factorize`. Arrays have rows for all the unknowns, the fixed
            ones too.
    """
    KeptFactors(options)  # refuses a bad option here, and not inside NGSolve
    # A class and no function, whose release by NGSolve after Python has ended would abort the process.
    la.RegisterInverseType(name, type("Frontal", (_Inverse,), {"options": options}))


class _Inverse(la.SparseFactorizationInterface):
    """NGSolve hands over the matrix and the vectors on the free unknowns alone."""

    options: dict[str, Any]

    def __init__(self, mat: Any) -> None:
        super().__init__(mat)
        self._template, self._free = mat.CreateColVector, np.zeros(0, int)
        self._factors: KeptFactors | None = None

    @property
    def report(self) -> Report | None:
        return None if self._factors is None else self._factors.report

    def Factor(self) -> None:
        inner, self._factors = self.GetInnerMatrix(), self._factors or KeptFactors(self._options_on_free_unknowns())
        values, columns, starts = map(np.asarray, inner.CSR())
        A = sp.csr_array((values, columns, starts.astype(np.int64)), shape=(inner.height, inner.width))
        self._factors.factor(_mirrored(A) if self.is_symmetric_storage else A)

    def Solve(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, transposed=False, conjugated=False)

    def SolveTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, transposed=True, conjugated=False)

    def SolveConjTrans(self, rhs: Any, solution: Any) -> None:
        self._solve(rhs, solution, transposed=True, conjugated=True)

    def _solve(self, rhs: Any, solution: Any, transposed: bool, conjugated: bool) -> None:
        if self._factors is None:
            self._free = rhs.FV().NumPy().real.astype(int)
        else:
            solution.FV().NumPy()[:] = self._factors.solve(rhs.FV().NumPy(), transposed, conjugated)

    def _options_on_free_unknowns(self) -> dict[str, Any]:
        """NGSolve does not tell which are free, but shows it in how it restricts a vector of their numbers."""
        given = {name: self.options[name] for name in BY_UNKNOWN if self.options.get(name) is not None}
        if not given:
            return self.options
        numbers = self._template()
        n = len(numbers.FV().NumPy())
        numbers.FV().NumPy()[:] = np.arange(n)
        self.Mult(numbers, self._template())
        return self.options | {name: _rows(name, value, n)[self._free] for name, value in given.items()}


def _rows(name: str, value: Any, n: int) -> Any:
    rows = (
        checked_coordinates(value, n)
        if name == "coords"
        else value.tocsr()
        if sp.issparse(value)
        else np.asarray(value)
    )
    if rows is None or rows.shape[:1] != (n,):
        raise ValueError(f"{name} has shape {np.shape(value)}, but needs a row for each of all {n} unknowns.")
    return rows


def _mirrored(lower: sp.csr_array) -> sp.csr_array:
    """A sum would drop the stored zeros, and with them the pattern that later values share."""
    entries = lower.tocoo()
    (rows, columns), off = entries.coords, entries.row != entries.col
    places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return sp.csr_array((np.r_[entries.data, entries.data[off]], places), shape=lower.shape)


register("frontal")
