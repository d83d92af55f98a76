"""What every host asks of a direct solver: take a matrix, solve with it or its transpose, take the next, let go."""

import weakref
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..driver.edge_elements import EdgeElements, examined
from ..driver.phases import Analysed, analyse
from ..driver.recovery import Attempts
from ..inputs import checked_coordinates, checked_gradient, checked_matrix, checked_request
from ..options import Options, check_rtol
from ..report import Report
from ..runtime.pool import computing
from ..solution.inverse import Inverse
from ..symbolic.pattern import fills

OPTIONS = ("coords", "rtol", *(each.name for each in fields(Options)))
BY_UNKNOWN = "coords", "gradient", "near_null"  # the options that have a row for each


@dataclass
class _Shared:
    analysed: Analysed  # it is replaced when its pivots no longer suit
    options: dict[str, Any]
    edges: EdgeElements = field(default_factory=EdgeElements)


# By size, the latest analysis that some solver still holds. Many hosts make a new solver for each matrix.
_LATEST: weakref.WeakValueDictionary[int, _Shared] = weakref.WeakValueDictionary()


class KeptFactors:
    """The factors of the last matrix, and the analysis of its pattern. A solve that stalls tightens them."""

    def __init__(self, options: dict[str, Any]) -> None:
        if unknown := sorted(options.keys() - set(OPTIONS)):
            raise TypeError(f"There is no option {unknown[0]!r}; the options are {', '.join(OPTIONS)}.")
        self.options, self._rtol = dict(options), options.get("rtol")
        self._checked = Options.of({name: options[name] for name in options.keys() - {"coords", "rtol"}})
        check_rtol(self._rtol)
        self._shared: _Shared | None = None
        self._made: Attempts | None = None

    @property
    def report(self) -> Report | None:
        return self._made.inverse.factors.report if self._made and self._made.inverse else None

    def adopt(self, unknowns: int) -> None:
        """Hold on to another solver's analysis, if it was made for this size under the same options."""
        if (shared := _LATEST.get(unknowns)) is not None and same_options(shared.options, self.options):
            self._shared = shared

    def factor(self, A: Any, expected_solves: int = 1) -> None:
        """`A` may be dense, and is not read after this returns."""
        self.free()
        with computing(self._checked.threads):
            A = checked_matrix(A if sp.issparse(A) else sp.csr_array(np.asarray(A)))
            n, G = A.shape[0], checked_gradient(self._checked.gradient, A)
            points, values = checked_coordinates(self.options.get("coords"), n), examined(A, G)
            if not self._suits(A):
                self.adopt(n)
            if self._shared is None or not self._suits(A):
                self._shared = None  # before the next is made
                self._shared = _LATEST[n] = _Shared(analyse(values, points, self._checked, keep=True), self.options)
            attempts = self._shared.edges.attempts(self._shared.analysed, values, expected_solves)
            attempts.factorize()
        attempts.forget_the_matrix()
        self._made, self._shared.analysed = attempts, attempts.analysed

    def solve(self, b: Any, transposed: bool = False, conjugated: bool = False, x0: Any = None) -> np.ndarray:
        n, attempts = self._inverse().factors.A.size, self._made
        assert attempts is not None
        with computing(self._checked.threads):
            request = checked_request(n, b, self._rtol, x0, None, None, self._checked.progress)
            try:
                return attempts.solve(request, transposed, conjugated).delivered()
            finally:
                attempts.forget_the_matrix()

    def sweep(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        """M b for one vector: linear, and only approximate."""
        return self._inverse().sided(transposed, False).apply(b[:, None])[:, 0]

    def free(self) -> None:
        """The analysis stays, for the next matrix."""
        self._made = None

    def _inverse(self) -> Inverse:
        if self._made is None or self._made.inverse is None:
            raise RuntimeError("The solver holds no factors: they were freed, or never made. Give it a matrix first.")
        return self._made.inverse

    def _suits(self, A: sp.csr_array) -> bool:
        return self._shared is not None and fills(self._shared.analysed.symbolic.pattern, A)


def same_options(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(_same(first[name], second[name]) for name in first)


def _same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if sp.issparse(first) or sp.issparse(second):
        comparable = sp.issparse(first) and sp.issparse(second) and first.shape == second.shape
        return comparable and (first != second).nnz == 0
    return np.array_equal(first, second)
