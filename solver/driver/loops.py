"""Factors that serve many solves and many matrices. They are made again only when saved steps pay for that."""

import logging
import zlib
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_kernels.ahead import help_with, linking_beside
from frontal_kernels.jit import has_compiled

from ..inputs import checked_coordinates, checked_gradient, checked_matrix, checked_near_null
from ..options import Options
from ..preprocess.values import Values, surveyed
from ..runtime.resources import available_bytes
from ..solution.history import MOST_VECTORS, History
from ..solution.inverse import Inverse
from ..solution.matrix import Matrix
from ..solution.request import Request
from ..solution.verdict import Verdict, verdict_on
from ..strategy import reuse, tolerance, tuning
from ..strategy.choice import kind_of
from ..symbolic.factorization import SymbolicFactorization
from ..symbolic.pattern import fills, pattern_of
from .edge_elements import EdgeElements, examined
from .phases import Analysed, examine_and_analyse
from .recovery import Attempts

log = logging.getLogger("frontal_solver")


@dataclass(eq=False)
class Origin:
    """What the factorizations of a sequence share. Factors that were loaded have no analysis."""

    options: Options
    points: np.ndarray | None = None
    G: sp.csr_array | None = None
    analysed: Analysed | None = None
    edges: EdgeElements = field(default_factory=EdgeElements)
    takes_any_part: bool = False  # the next matrix is known to lie within the analysed pattern

    def attempts(self, A: sp.csr_array, solves: int = 1, keep: bool = True, **changes: Any) -> tuple[Attempts, bool]:
        """With these options changed. Also whether the analysis served."""
        begin = partial(self._attempts, A, solves, keep, changes)
        return begin() if tuning.is_small(A.shape[0]) else linking_beside(begin, _case_of(A))

    def _attempts(self, A: sp.csr_array, solves: int, keep: bool, changes: dict[str, Any]) -> tuple[Attempts, bool]:
        G, analysed = checked_gradient(None if "tol" in changes else self.G, A), self.analysed

        def examine() -> Values:
            values = examined(A, G)
            _share_the_compiling(A, self.options)
            return values

        values = None if analysed is None else examine()  # first, so that a refused matrix costs no analysis
        suits = (
            analysed is not None and analysed.is_kept and (self.takes_any_part or fills(analysed.symbolic.pattern, A))
        )
        self.takes_any_part = False
        if values is None or analysed is None or not suits:
            self.analysed = analysed = None  # before the next is made
            values, analysed = examine_and_analyse(A, values or examine, self.points, self.options, keep)
            self.analysed = analysed
            if not keep and self.points is not None:  # the caller may change theirs, and these take less memory
                self.points = analysed.symbolic.tree.points
            else:
                self.points = analysed.points
        attempts = self.edges.attempts(replace(analysed, options=replace(analysed.options, **changes)), values, solves)
        return attempts, suits

    def learn_from(self, attempts: Attempts) -> None:
        """They analyse afresh where the pivots no longer suit."""
        self.edges.learn_from(attempts)
        if self.analysed is not None and attempts.analysed.symbolic is not self.analysed.symbolic:
            self.analysed = replace(attempts.analysed, options=self.analysed.options)

    def keep_pattern(self, copy: Matrix, A: sp.csr_array) -> None:
        """A second matrix has come, so the maps are now worth keeping. `copy` is of the analysed one."""
        if (analysed := self.analysed) is not None and not analysed.is_kept:
            pattern = pattern_of(A) if copy.has_pattern_of(A) and copy.mirror is None else copy.pattern()
            symbolic = SymbolicFactorization(analysed.symbolic.tree, pattern)
            self.analysed = replace(analysed, symbolic=symbolic, points=self.points, seconds=0.0)


def origin_of(A: sp.csr_array, coords: Any, options: Options) -> Origin:
    points, G = checked_coordinates(coords, A.shape[0]), checked_gradient(options.gradient, A)
    return Origin(replace(options, gradient=None, near_null=checked_near_null(options.near_null, A)), points, G)


class Solver:
    """For one matrix. Threads may share it: its members are only ever replaced, and a lost count is harmless.

    One that `recovers` goes on after any stall, as `solve` does. Any other only replaces factors that are stale.
    """

    def __init__(self, inverse: Inverse, origin: Origin, recovers: bool = False) -> None:
        self.inverse, self.origin, self._recovers = inverse, origin, recovers
        self._account, self._history = _account_for(inverse), History()
        self._sizes: np.ndarray | None = None  # the row maxima of the factored matrix, once that is another
        self._unguessed = deque[int](maxlen=64)  # checksums of loads: one that comes again gets the same bits again
        self._attempts: Attempts | None = None
        self._expected = 1  # solves, for which the factors were made
        self._may_tighten = origin.analysed is not None and origin.options.tol is None

    @classmethod
    def of(
        cls, A: sp.csr_array, origin: Origin, solves: int = 1, keep: bool = True, recovers: bool = False
    ) -> "Solver":
        attempts, reused = origin.attempts(A, solves, keep)
        solver = cls(_noted(attempts.factorize(), "the analysis" * reused), origin, recovers)
        attempts.inverse = solver.inverse
        solver._adopt(attempts)
        return solver

    @property
    def spare_bytes(self) -> int:
        return self._history.nbytes

    def count_sweep(self) -> None:
        self._account = replace(self._account, sweeps=self._account.sweeps + 1)

    def updated(self, A: sp.csr_array, solves: int = 1) -> "Solver":
        """For the next matrix. Exact factors are always made again, so that they stay exact."""
        old, facts = self.inverse.factors, surveyed(A)
        account, origin, history = self._account.for_next_matrix(old.stale), self.origin, self._history
        sizes = old.A.row_maxima() if self._sizes is None else self._sizes
        origin.keep_pattern(old.A, A)
        if old.exact or A.dtype != old.A.dtype or account.is_worn_out or reuse.has_drifted(sizes, facts.row_maxima):
            recovers = self._recovers
            del old, self  # so that an adapter never holds two sets of factors
            solver = Solver.of(A, origin, solves, recovers=recovers)
        else:
            same = facts.mirror == old.A.mirror and old.A.has_pattern_of(A)
            copy = old.A.with_values_of(A) if same else Matrix.copy_of(A, facts.mirror, old.transformation.equations)
            kind, positive = kind_of(facts, None), facts.diagonal[0].real * old.transformation.row_scales[0] > 0
            changed = replace(
                old, A=copy, weakest=self.inverse.weakest, stale=True, allows_cg=kind == "definite" and bool(positive)
            )
            solver = Solver(_noted(Inverse(changed), "the factors of an earlier matrix"), origin, self._recovers)
            solver._account, solver._sizes = account, sizes
        solver._history = history
        return solver

    def solve(self, request: Request, transposed: bool = False, conjugated: bool = False) -> Verdict:
        if self._may_tighten and self._account.wants_tighter:
            self._tighten()
        residuals, inverse, callback = list[float](), self.inverse, request.callback
        history, request = self._guessed(request, transposed, conjugated)

        def watch(residual: float) -> None:
            residuals.append(residual)
            if callback is not None:
                callback(residual)

        verdict = self._solved(replace(request, callback=watch), transposed, conjugated)
        if self.inverse is inverse:
            self._account = self._account.after_solve(residuals, request.columns, inverse.factors.stale)
        if history is not None and verdict.error is None and residuals:
            x = verdict.x.reshape(-1, 1)
            self._history = history.after(x.conj() if conjugated else x)
        return verdict

    def sharpen(self, tol: float) -> Inverse:
        """From now on by our own kernel's factors, to this tolerance."""
        self._may_tighten = False
        self._factor_again(tol=tol, backend="auto", client=None, near_null=None)
        return self.inverse

    def _solved(self, request: Request, transposed: bool, conjugated: bool) -> Verdict:
        inverse, verdict = self.inverse.sided(transposed, conjugated), None
        if inverse.factors.stale:
            verdict = verdict_on(inverse.iterate(request, self._account.patience), inverse, request.rtol, cheaply=True)
            if not (verdict.stalled or verdict.unsettled):
                return verdict
            del inverse
            log.info("The factors of an earlier matrix no longer serve, so this one is factored.")
            self._factor_again()
            request = request if (best := verdict.first_guess(request)) is None else replace(request, x0=best)
        if (attempts := self._attempts) is None:
            inverse = self.inverse.sided(transposed, conjugated)
            return verdict_on(inverse.iterate(request, tuning.MOST_STEPS), inverse, request.rtol)
        try:
            return attempts.solve(request, transposed, conjugated)
        finally:
            self._adopt(attempts)

    def _guessed(self, request: Request, transposed: bool, conjugated: bool) -> tuple[History | None, Request]:
        """The history is None for a request that takes no part in it."""
        factors, b, x0, limit = self.inverse.factors, request.b, request.x0, self.origin.options.memory_limit
        dtype, A = np.result_type(factors.A.dtype, b.dtype, 0.0 if x0 is None else x0), factors.A
        fits = factors.nbytes + 2 * MOST_VECTORS * A.size * dtype.itemsize <= (limit or np.inf)
        if factors.exact or request.columns != 1 or request.rows is not None or sp.issparse(b) or not fits:
            return None, request
        history = self._history.for_matrix(A.transpose() if transposed else A, dtype)
        checksum = zlib.crc32(np.ascontiguousarray(b).data)
        if checksum in self._unguessed:
            return None, request
        if not history.directions:
            self._unguessed.append(checksum)
            return history, request
        load, first = (
            None if v is None else np.array(v.conj() if conjugated else v, dtype).reshape(-1, 1) for v in (b, x0)
        )
        guess = history.guess(load, first)  # type: ignore[arg-type]
        if guess is first:
            self._unguessed.append(checksum)
        return history, replace(request, x0=guess.conj() if conjugated and guess is not None else guess)

    def _tighten(self) -> None:
        """Once, and only if the old factors and the new fit in memory together."""
        self._may_tighten, factors, limit = False, self.inverse.factors, self.origin.options.memory_limit
        solves, room = tolerance.SOLVES_TO_COME * self._account.solves, available_bytes() if limit is None else limit
        gains = factors.stale or tolerance.is_tighter_for(solves, self._expected, factors.report.tol)
        if gains and tolerance.ROOM_TO_TIGHTEN * factors.nbytes <= room:
            with suppress(MemoryError):
                self._factor_again(expected_solves=solves)

    def _factor_again(self, **changes: Any) -> None:
        copy = self.inverse.factors.A
        self.origin.keep_pattern(copy, A := checked_matrix(copy.whole()))
        attempts, reused = self.origin.attempts(A, **changes)
        self.inverse = attempts.inverse = _noted(attempts.factorize(), "the analysis" * reused)
        self._account, self._sizes = _account_for(self.inverse), None
        self._adopt(attempts)

    def _adopt(self, attempts: Attempts) -> None:
        self.origin.learn_from(attempts)
        self._expected = attempts.choice.options.expected_solves or 1
        attempts.forget_the_matrix()
        if self._recovers:
            if (
                attempts.inverse is not None
                and attempts.inverse.factors.substitution is not self.inverse.factors.substitution
            ):
                self.inverse = attempts.inverse
            self._attempts = attempts


def _share_the_compiling(A: sp.csr_array, options: Options) -> None:
    """If the first look at A had to be compiled, so will the rest."""
    if has_compiled() and options.threads > 1:
        help_with(_case_of(A), options.threads - 1)


def _case_of(A: sp.csr_array) -> str:
    """Its name in the lists of kernels."""
    return f"{'small' if tuning.is_small(A.shape[0]) else 'large'} {'complex' if A.dtype.kind == 'c' else 'real'}"


def _account_for(inverse: Inverse) -> reuse.Account:
    return reuse.Account.of(inverse.factors.report, inverse.factors.nbytes)


def _noted(inverse: Inverse, reused: str) -> Inverse:
    return (
        Inverse(replace(inverse.factors, report=replace(inverse.factors.report, reused=reused))) if reused else inverse
    )
