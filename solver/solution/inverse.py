"""The factors as the approximate inverse of A or of a transpose: one sweep, or an iteration to a tolerance."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from frontal_kernels.forks import cached_property
from frontal_kernels.workers import results_of

from ..factors.transformation import Transformation
from ..runtime.pool import computing
from ..strategy.tuning import worth_probing
from .blocks import solve_in_blocks
from .preconditioner import Factors
from .request import Outcome, Request
from .singular import least_singular_value, unseen_modes
from .system import System, row_weights, unpermuted_scales


@dataclass(frozen=True)
class Inverse:
    factors: Factors
    transposed: bool = False
    conjugated: bool = False
    # By `transposed`. All four sides share them, since each keeps what its probing solves found.
    _systems: dict[bool, System] = field(default_factory=dict, repr=False, compare=False)

    def transpose(self, conjugate: bool) -> "Inverse":
        return self.sided(not self.transposed, self.conjugated != conjugate)

    def sided(self, transposed: bool, conjugated: bool) -> "Inverse":
        return replace(self, transposed=transposed, conjugated=conjugated)

    def apply(self, b: np.ndarray) -> np.ndarray:
        """One sweep on (n, k) vectors."""
        dtype = complex if "c" in (b.dtype.kind, self.factors.A.dtype.kind) else float
        b = np.require(b, dtype, ["C", "A", "W"])  # to a kernel, a read-only array is of another type
        with self._computing():
            return self._mirrored(self.factors.apply(self._mirrored(b), self.transposed))

    def iterate(self, request: Request, most_steps: int) -> Outcome:
        """Never raises for a lack of convergence."""
        b, rows = request.b, request.rows
        dtype = np.result_type(self.factors.A.dtype, b.dtype, 0.0 if request.x0 is None else request.x0)
        shape = (b.shape[0] if rows is None else len(rows), *b.shape[1:])
        if 0 in b.shape:
            return Outcome.settled(np.zeros(shape, dtype), np.zeros(0))
        with self._computing():
            outcome = solve_in_blocks(self._system, request, dtype, self.conjugated, most_steps)
        return replace(outcome, x=outcome.x.reshape(shape))

    def unseen_modes(self) -> tuple[float, float]:
        with self._computing():
            return unseen_modes(self._system)

    @property
    def weakest(self) -> float:
        """The bound on the least singular value, with what probes have found so far."""
        return min([self.factors.weakest, *filter(None, (vars(each).get("probed") for each in self._systems.values()))])

    @property
    def is_singular(self) -> bool:
        return self._least_singular_value == 0

    @cached_property
    def _least_singular_value(self) -> float:
        with self._computing():
            return least_singular_value(self._system) if (found := self._system.probed) is None else found

    def _computing(self) -> AbstractContextManager[None]:
        return computing(self.factors.workers)

    def _mirrored(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.conj() if self.conjugated else vectors

    @property
    def _system(self) -> System:
        return self._systems.get(self.transposed) or self._systems.setdefault(self.transposed, self._new_system())

    def _new_system(self) -> System:
        factors = self.factors
        A, sides = (
            (factors.A.transpose(), factors.transformation.transposed())
            if self.transposed
            else (factors.A, factors.transformation)
        )
        (rows, columns), weights = results_of(partial(self._scales, sides), partial(row_weights, A))
        roundable = factors.report.precision == "single" and 1e-12 < rows.min() and rows.max() < 1e12
        sweep = partial(factors.apply, transposed=self.transposed)
        probed = not factors.exact and worth_probing(factors.substitution.nbytes, factors.weakest, factors.stale)
        known = factors.weakest, factors.exact, least_singular_value if probed else None
        return System(A, sweep, roundable, factors.definite and factors.allows_cg, rows, columns, weights, *known)

    def _scales(self, sides: Transformation) -> list[np.ndarray]:
        """Positive, and in A's own order. A coarse space has them already."""
        if (coarse := self.factors.coarse) is not None and coarse.row_scales.min() > 0 < coarse.column_scales.min():
            return [coarse.row_scales, coarse.column_scales][:: -1 if self.transposed else 1]
        return [np.abs(scales, out=scales) for scales in unpermuted_scales(sides)]
