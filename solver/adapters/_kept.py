"""What every host asks of a direct solver: take a matrix, solve with it or its transpose, take the next, let go."""

import hashlib
import weakref
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..driver.loops import Origin, Solver, origin_of
from ..frontends.direct import solved_closely
from ..inputs import checked_matrix, checked_request
from ..options import Options, check_rtol
from ..report import Report
from ..runtime.pool import computing
from ..symbolic.pattern import fills

OPTIONS = ("coords", "rtol", *(each.name for each in fields(Options)))
BY_UNKNOWN = "coords", "gradient", "near_null"  # the options that have a row for each


@dataclass
class _Shared:
    origin: Origin
    options: dict[str, Any]


# By size, the latest analysis that some solver still holds. Many hosts make a new solver for each matrix.
_LATEST: weakref.WeakValueDictionary[int, _Shared] = weakref.WeakValueDictionary()


class KeptFactors:
    """Factors that follow a host's matrices as `M.update` does. A solve that stalls tightens them."""

    def __init__(self, options: dict[str, Any]) -> None:
        if unknown := sorted(options.keys() - set(OPTIONS)):
            raise TypeError(f"There is no option {unknown[0]!r}; the options are {', '.join(OPTIONS)}.")
        self.options, self._rtol = dict(options), options.get("rtol")
        self._checked = Options.of({name: options[name] for name in options.keys() - {"coords", "rtol"}})
        check_rtol(self._rtol)
        self._shared: _Shared | None = None
        self._made: Solver | None = None

    @property
    def report(self) -> Report | None:
        return self._made.inverse.factors.report if self._made else None

    def adopt(self, unknowns: int) -> None:
        """Hold on to another solver's analysis, if it was made for this size under the same options."""
        if (shared := _LATEST.get(unknowns)) is not None and same_options(shared.options, self.options):
            self._shared = shared

    def factor(self, A: Any, expected_solves: int = 1) -> None:
        """`A` may be dense, and is not read after this returns."""
        last, self._made = [self._made], None  # the list lets go of the old factors before new ones are made
        with computing(self._checked.threads):
            A = checked_matrix(A if sp.issparse(A) else sp.csr_array(np.asarray(A)))
            if last[0] is not None and last[0].inverse.factors.A.size == A.shape[0]:
                self._made = last.pop().updated(A, expected_solves)  # type: ignore[union-attr]
                return
            last.clear()
            if not self._suits(A):
                self.adopt(A.shape[0])
            if self._shared is None or not self._suits(A):
                self._shared = _Shared(origin_of(A, self.options.get("coords"), self._checked), self.options)
            self._made, _LATEST[A.shape[0]] = (
                Solver.of(A, self._shared.origin, expected_solves, recovers=True),
                self._shared,
            )

    def solve(
        self, b: Any, transposed: bool = False, conjugated: bool = False, x0: Any = None, closely: bool = False
    ) -> np.ndarray:
        solver, solve = self._solver(), solved_closely if closely else Solver.solve
        with computing(self._checked.threads):
            request = checked_request(
                solver.inverse.factors.A.size, b, self._rtol, x0, None, None, self._checked.progress
            )
            return solve(solver, request, transposed, conjugated).delivered()

    def sweep(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        """M b for one vector: linear, and only approximate."""
        self._solver().count_sweep()
        return self._solver().inverse.sided(transposed, False).apply(b[:, None])[:, 0]

    def free(self) -> None:
        """The analysis stays, for the next matrix."""
        self._made = None

    def _solver(self) -> Solver:
        if self._made is None:
            raise RuntimeError("The solver holds no factors: they were freed, or never made. Give it a matrix first.")
        return self._made

    def _suits(self, A: sp.csr_array) -> bool:
        analysed = self._shared.origin.analysed if self._shared else None
        return analysed is not None and fills(analysed.symbolic.pattern, A)


def digest(A: Any) -> bytes:
    """To know a matrix again without keeping it."""
    rows = sp.csr_array(A)
    return digest_of_arrays(rows.data, rows.indices, rows.indptr)


def digest_of_arrays(*arrays: np.ndarray) -> bytes:
    summary = hashlib.sha256()
    for array in arrays:
        summary.update(np.ascontiguousarray(array).data)
    return summary.digest()


def same_options(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(_same(first[name], second[name]) for name in first)


def _same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if sp.issparse(first) or sp.issparse(second):
        comparable = sp.issparse(first) and sp.issparse(second) and first.shape == second.shape
        return comparable and (first != second).nnz == 0
    return np.array_equal(first, second)
