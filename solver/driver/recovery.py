"""What happens after a breakdown or a stall. `Attempts._run` is the only place where the flow turns back."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..errors import Breakdown, SingularMatrixError, warn
from ..inputs import checked_matrix
from ..numeric.tree import MatrixFronts
from ..preprocess.values import Values
from ..report import Phase
from ..solution.gradient_space import GradientSpace
from ..solution.inverse import Inverse
from ..solution.preconditioner import Factors
from ..solution.request import Request
from ..solution.verdict import Verdict, verdict_on
from ..strategy import tuning
from ..strategy.choice import Choice
from ..strategy.methods import Settings, Strategy
from . import phases
from .phases import Analysed

log = logging.getLogger("frontal_solver")
_CAUSES = {
    "overflow": "The elimination overflowed",
    "conditioning": "A subdomain is too ill-conditioned",
    "small unknowns": "Some unknowns stayed in doubt",
}


class Attempts:
    """The factors of one matrix. After each breakdown they are replaced by better ones, at last by exact ones."""

    analysed: Analysed
    choice: Choice
    strategy: Strategy
    _tasks: MatrixFronts | None

    def __init__(self, analysed: Analysed, values: Values, nodal: GradientSpace | None = None, solves: int = 1) -> None:
        """`solves` is how many are expected, unless the options say."""
        self.inverse: Inverse | None = None  # None also if it was freed for better factors, which then did not fit
        self._values: Values | None = values
        self._nodal, self._solves, tree = nodal, solves, analysed.symbolic.tree
        self.gave_up_gradients = False
        self._has_given_gradients = values.gradients is not None and values.gradients.were_given
        self._other_pivots = not tree.has_pivots_of(values.scaling)
        if self._other_pivots and tree.pivot_rows is not None and values.scaling.pivot_rows is None:
            analysed = self._analysed_afresh(analysed, values)  # its own diagonal is better
        self._begin(analysed, values)

    def factorize(self) -> Inverse:
        self._run(None)
        assert self.inverse is not None
        return self.inverse

    def solve(self, request: Request, transposed: bool = False, conjugated: bool = False) -> Verdict:
        """Each attempt goes on from the best x so far, and ends where better factors are cheaper than more steps."""

        def trial(inverse: Inverse, last: Verdict | None) -> Verdict:
            inverse, best = inverse.sided(transposed, conjugated), last.first_guess(request) if last else None
            steps = tuning.MOST_STEPS if inverse.factors.exact else tuning.STEPS_BEFORE_TIGHTENING
            return verdict_on(
                inverse.iterate(request if best is None else replace(request, x0=best), steps), inverse, request.rtol
            )

        verdict = self._run(trial)
        assert verdict is not None
        return verdict

    def forget_the_matrix(self) -> None:
        """The caller may change it from now on. Better factors are made from our own copy."""
        self._values = self._tasks = None

    def _run(self, trial: Callable[[Inverse, Verdict | None], Verdict] | None) -> Verdict | None:
        verdict = None
        while True:
            try:
                self.inverse = self.inverse or self._factored()
                verdict = trial(self.inverse, verdict) if trial else None
                if verdict is not None and (cause := self._worth_another_attempt(verdict)):
                    raise Breakdown(cause)
                return verdict
            except Breakdown as raised:
                breakdown = raised.with_traceback(None)  # which would keep the old factors alive
            except MemoryError:
                if verdict is None:
                    raise
                return verdict
            self._change_course(breakdown, verdict)

    def _worth_another_attempt(self, verdict: Verdict) -> str | None:
        if verdict.stalled:
            return "stall"
        return "small unknowns" if verdict.unsettled and tuning.exact_is_cheap(self.choice.tree.fronts) else None

    def _change_course(self, breakdown: Breakdown, verdict: Verdict | None) -> None:
        values, before = self._values or self._values_of_our_copy(), self.strategy
        self.inverse, concerned = None, [before.bodies[k] for k in breakdown.bodies or ()] or [before.loosest]
        if breakdown.cause == "pivots" or (self._other_pivots and concerned[0].exact):
            return self._begin(self._analysed_afresh(self.analysed, values), values)
        if before.loosest.shift:
            if self._has_given_gradients:
                warn(UserWarning(_without_gradients(breakdown)))
            else:
                log.warning("The gradients that were found in A do not serve, so it is factored again without them.")
            self._nodal, self.gave_up_gradients = None, True
            return self._begin(self.analysed, replace(values, gradients=None))
        if any(settings.exact for settings in concerned):
            raise SingularMatrixError("The elimination overflowed: A is singular or nearly so.")
        if self._tasks is None:
            self._values, self._tasks = values, MatrixFronts(self.analysed.symbolic, values)
        self.strategy = self.choice.after(before, breakdown)
        _announce(
            breakdown,
            verdict,
            concerned[0],
            self.strategy.bodies[min(breakdown.bodies)] if breakdown.bodies else self.strategy.loosest,
        )

    def _begin(self, analysed: Analysed, values: Values) -> None:
        start, options = time.perf_counter(), analysed.options
        self.analysed, self._values = analysed, values
        self._tasks = MatrixFronts(analysed.symbolic, values)
        self.choice = phases.observed_choice(
            self._tasks, values, replace(options, expected_solves=options.expected_solves or self._solves)
        )
        self.strategy = phases.first_strategy(self.choice)
        self._analysing = analysed.seconds + time.perf_counter() - start

    def _factored(self) -> Inverse:
        if self._tasks is None or self._values is None:
            raise RuntimeError(
                "The solver holds no factors: better ones did not fit in memory. Give it a matrix again."
            )
        factors = self._factors(self._tasks, self._values)
        factors = _probed(factors) if self.strategy.loosest.shift else factors
        log.info("Factorized:\n%s", factors.report)
        inverse = Inverse(factors)
        if self._other_pivots:
            b = self._values.A @ np.random.default_rng(0).standard_normal(factors.A.size)
            if not inverse.iterate(Request(b, 1e-8), tuning.TRIAL_STEPS).converged.all():
                raise Breakdown("pivots")
        return inverse

    def _factors(self, tasks: MatrixFronts, values: Values) -> Factors:
        nodal = self._nodal if self.strategy.loosest.shift else None
        return phases.factorize(tasks, values, self.strategy, self.choice.options, nodal, self._analysing)

    def _analysed_afresh(self, analysed: Analysed, values: Values) -> Analysed:
        log.warning("The analysed pivots do not suit this matrix, so it is analysed afresh; call analyze on it.")
        self._other_pivots = False
        return phases.analyse(values, analysed.points, analysed.options, analysed.is_kept)

    def _values_of_our_copy(self) -> Values:
        assert self.inverse is not None
        return Values.of(checked_matrix(self.inverse.factors.A.whole()))


def _probed(factors: Factors) -> Factors:
    """The gradients must hold nearly all of A's near-null vectors, since the shift hides any that they lack."""
    start = time.perf_counter()
    (count, weakest), report = Inverse(factors).unseen_modes(), factors.report
    if count > tuning.MOST_UNSEEN:
        raise Breakdown("gradients")
    probing = Phase(time.perf_counter() - start)
    report = replace(report, seconds=report.seconds + probing.seconds, phases=report.phases | {"probing": probing})
    return replace(factors, weakest=min(factors.weakest, weakest), report=report)


def _without_gradients(breakdown: Breakdown) -> str:
    if breakdown.cause == "gradients":
        cause = "A has tiny eigenvalues that the columns of gradient do not span, so it is factored again without them."
        return f"{cause} Give the gradients of all the nodal functions, those of higher order too."
    cause = _CAUSES.get(breakdown.cause, "The iteration stalled")
    return f"{cause} while the columns of gradient were solved for apart, so A is factored again without them."


def _announce(breakdown: Breakdown, verdict: Verdict | None, before: Settings, now: Settings) -> None:
    """A pass that ends early has cost little, so it is only noted."""
    what = _CAUSES.get(breakdown.cause) or f"The residual stalled at {verdict.residual if verdict else np.nan:.1e}"
    level = logging.INFO if breakdown.cause in ("overflow", "conditioning") else logging.WARNING
    message = "%s with tol=%.2g in %s precision; factorizing again with tol=%.2g in double."
    log.log(level, message, what, before.tol, before.precision, now.tol)


def solves_to_rounding(inverse: Inverse, A: sp.csr_array) -> bool:
    """Whether one sweep of exact factors does. Raised or growing pivots call for `refined` instead.

    Raises:
        SingularMatrixError: If A is singular.
    """
    b = np.random.default_rng(0).standard_normal(A.shape[0]) * abs(A).max(axis=1).toarray().ravel()
    x = inverse.apply(b[:, None])[:, 0]
    verdict_on(inverse.iterate(Request(b, 1e-4, x), tuning.MOST_STEPS), inverse, 1e-4).delivered()
    return bool(np.linalg.norm(b - A @ x) <= 1e-14 * np.linalg.norm(abs(A) @ abs(x)))


def refined(inverse: Inverse, b: np.ndarray) -> np.ndarray:
    """The solution, as near as rounding allows."""
    outcome = inverse.iterate(Request(b, 1e-15), 60)
    if not (outcome.converged | outcome.at_rounding).all():
        verdict_on(outcome, inverse, 1e-15).delivered()
    return outcome.x
