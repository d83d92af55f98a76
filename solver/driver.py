"""One pass through the stages: analysis, strategy, elimination, and the iteration that may call for another."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from .backends import chosen_backend
from .edges import Edges, probed
from .errors import SingularMatrixError, TooIllConditioned, warn
from .inputs import checked_near_null
from .numeric.pilot import observe
from .numeric.plans import Plans
from .numeric.tree import eliminate_tree
from .options import Options
from .preprocess.values import Values
from .runtime.pool import computing
from .runtime.progress import progress_bar
from .runtime.resources import available_cores, has_room_for
from .solution.inverse import MOST_STEPS, Inverse
from .solution.request import Request
from .solution.verdict import Verdict, verdict_on
from .strategy.choice import Setback, amalgamation_for, choose, worth_another_attempt
from .strategy.observed import Observed
from .strategy.record import Strategy
from .strategy.tuning import ROOM_TO_TIGHTEN, STEPS_BEFORE_TIGHTENING, subdomain_size
from .symbolic.analysis import assembly_tree, dissected
from .symbolic.assembly_tree import AssemblyTree
from .symbolic.findings import Findings, findings_of, kind_of

log = logging.getLogger("frontal_solver")

# Tries the factors out. Its verdict may ask for better ones.
Trial = Callable[[Inverse], Verdict]


@contextmanager
def _computing() -> Iterator[None]:
    with computing(available_cores()):
        yield


def examined(A: sp.csr_array, G: sp.csr_array | None = None) -> Values:
    with _computing():
        values = Values.of(A, G)
    if G is not None and values.gradients is None:
        advice = "Unless the frequency is high, check that its rows and their signs follow A's unknowns."
        warn(UserWarning(f"The columns of gradient are not nearly null vectors of A, so it is left out. {advice}"))
    return values


@dataclass(frozen=True)
class Attempt:
    inverse: Inverse | None  # None if it was freed for better factors, which then did not fit
    strategy: Strategy
    verdict: Verdict | None = None  # of its trial

    @property
    def factored(self) -> Inverse:
        assert self.inverse is not None
        return self.inverse

    @property
    def setback(self) -> Setback | None:
        if self.verdict is None or not (self.verdict.stalled or self.verdict.unsettled):
            return None
        return Setback(self.strategy, "stall" if self.verdict.stalled else "small unknowns")


@dataclass(frozen=True)
class Driver:
    """What the factorizations of one pattern share."""

    structure: AssemblyTree
    plans: Plans
    options: Options
    seconds: float  # of analysis, which a report counts unless it is reused
    edges: Edges

    @classmethod
    def of(cls, values: Values, points: np.ndarray | None, options: Options, reused: bool = False) -> "Driver":
        start, kind = time.perf_counter(), kind_of(values.facts, values.scaling.pivot_rows)
        chosen_backend(options.backend, kind)  # refuse before any work
        options = replace(options, near_null=checked_near_null(options.near_null, values.A), gradient=None)
        with _computing(), progress_bar("analysing", 1, options.progress) as advance:
            cut = dissected(
                values, points, options.subdomain_size or subdomain_size(values.A.shape[0], points), advance
            )
            structure = assembly_tree(
                cut, [amalgamation_for(values.facts, body, options) for body in cut.bodies], advance
            )
        if points is not None and structure.embedded:
            log.warning(
                "The coordinates are set aside, because neighbours in A are not near each other in them; "
                "the graph alone is used. Check that they follow the order of the unknowns."
            )
        seconds = time.perf_counter() - start
        log.info(
            "Dissected %d unknowns into %d fronts in %.2f s.", len(structure.order), len(structure.fronts), seconds
        )
        return cls(
            structure, Plans(structure, kept=reused), options, 0.0 if reused else seconds, Edges(points, options)
        )

    def plan_ahead(self, values: Values) -> None:
        """Make the plans that a factorization would. A cluster's workers make their own."""
        if self.options.client is None:
            structure, options = self.structure, self.options
            strategy = choose(structure, *_seen(values, structure, self.plans, options), options)
            with _computing():
                for front in structure.fronts:
                    self.plans.plan(front.number, strategy)

    def factorize(self, values: Values) -> Inverse:
        return self.attempts(values).factored

    def solve(self, values: Values, request: Request) -> Verdict:
        verdict = self.attempts(values, partial(tried_on, request)).verdict
        assert verdict is not None
        return verdict

    def attempts(self, values: Values, trial: Trial | None = None, last: Attempt | None = None) -> Attempt:
        """Each setback of the elimination or the trial leads to a new strategy. `last` is where to go on from."""
        start, structure, options = time.perf_counter(), self.structure, self.options
        findings, observed = _seen(values, structure, self.plans, options)
        setback, analysing = last.setback if last else None, self.seconds + time.perf_counter() - start
        while True:
            if setback is not None and setback.strategy.shift:
                self.edges.give_up()
                return self.attempts(replace(values, gradients=None), trial)
            strategy = _affordable(partial(choose, structure, findings, observed, after=setback), options)
            if setback is not None:
                _announce(setback, strategy, last.verdict if last else None)
            elif findings.gradients is None:
                self.edges.suggest(observed, strategy)
            try:
                made = self._eliminated(findings, strategy, analysing)
            except MemoryError:
                if last is None:
                    raise
                return last
            if isinstance(made, Setback):
                setback = made
                continue
            last = Attempt(made, strategy, trial(made) if trial else None)
            if not self.would_improve(last):
                return last
            last, setback = replace(last, inverse=None), last.setback
            del made  # before the next factors are

    def would_improve(self, attempt: Attempt) -> bool:
        return attempt.setback is not None and worth_another_attempt(self.structure, attempt.setback)

    def _eliminated(self, findings: Findings, strategy: Strategy, analysing: float) -> Inverse | Setback:
        try:
            nodal = self.edges.nodal_space(findings.gradients, examined, Driver.of) if strategy.shift else None
            with _computing():
                factors = eliminate_tree(self.structure, findings, strategy, self.plans, self.options, analysing, nodal)
        except (TooIllConditioned, FloatingPointError) as error:
            if strategy.exact:
                raise SingularMatrixError("The elimination overflowed: A is singular or nearly so.") from None
            return Setback(strategy, "conditioning", getattr(error, "gain", 0.0))
        if strategy.shift:
            factors, complete = probed(factors)
            if not complete:
                return Setback(strategy, "stall")
        log.info("Factorized:\n%s", factors.report)
        return Inverse(factors)


def tried_on(request: Request, inverse: Inverse) -> Verdict:
    """An iteration that gives up where better factors would be cheaper than more steps."""
    most_steps = MOST_STEPS if inverse.factors.exact else STEPS_BEFORE_TIGHTENING
    return verdict_on(inverse.iterate(request, most_steps), inverse, request.rtol)


def _seen(values: Values, structure: AssemblyTree, plans: Plans, options: Options) -> tuple[Findings, Observed]:
    findings = findings_of(values, structure)
    with _computing():
        return findings, observe(
            structure, findings, choose(structure, findings, Observed(), options), plans, options.threads
        )


def _affordable(choose_for: Callable[[Options], Strategy], options: Options) -> Strategy:
    """Tighter factors for many solves must not make a job run out of memory that otherwise would fit."""
    strategy = choose_for(options)
    if (options.expected_solves or 1) == 1 or has_room_for(
        ROOM_TO_TIGHTEN * strategy.predicted_bytes, options.memory_limit
    ):
        return strategy
    return choose_for(replace(options, expected_solves=1))


def _announce(setback: Setback, strategy: Strategy, verdict: Verdict | None) -> None:
    if verdict is None or setback.cause == "conditioning":
        log.info("The matrix is too ill-conditioned for that; starting again with tol=%g in double.", strategy.tol)
        return
    what = f"The residual stalled at {verdict.residual:.1e}" if verdict.error else "Some unknowns stayed in doubt"
    before = setback.strategy
    log.warning(
        "%s with tol=%g in %s precision; factorizing again with tol=%g in double.",
        what,
        before.tol,
        before.precision,
        strategy.tol,
    )
