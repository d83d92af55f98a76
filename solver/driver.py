"""One pass through the stages: analysis, strategy, elimination, and the iteration that may call for another."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import frontal_h

from .analysis.findings import Findings, findings_of, kind_of
from .analysis.structure import Structure, build_structure
from .analysis.values import Values
from .backends import chosen_backend
from .edges import Edges, probed
from .elimination.pilot import observe
from .elimination.plans import Plans
from .elimination.tree import eliminate_tree
from .errors import SingularMatrixError, TooIllConditioned, warn
from .execution.blas import serial_blas
from .execution.resources import has_room_for
from .inputs import checked_near_null
from .iteration.inverse import MOST_STEPS, Inverse
from .iteration.verdict import Verdict, verdict_on
from .options import Options
from .request import Request
from .strategy.choice import Setback, choose, cutting_for, worth_another_attempt
from .strategy.observed import Observed
from .strategy.record import Strategy
from .strategy.tuning import ROOM_TO_TIGHTEN, STEPS_BEFORE_TIGHTENING

log = logging.getLogger("frontal_solver")

# Tries the factors out. Its verdict may ask for better ones.
Trial = Callable[[Inverse], Verdict]


@contextmanager
def _computing() -> Iterator[None]:
    with serial_blas, frontal_h.announcing_compilation():
        yield


def examined(A: sp.csr_array, G: sp.csr_array | None = None) -> Values:
    with _computing():
        values = Values.of(A, G)
    if G is not None and values.gradients is None:
        advice = "Unless the frequency is high, check that its rows and their signs follow A's unknowns."
        warn(UserWarning(f"The columns of gradient are not nearly null vectors of A, so it is left out. {advice}"))
    return values


@dataclass(frozen=True)
class Driver:
    """What the factorizations of one pattern share."""

    structure: Structure
    plans: Plans
    options: Options
    seconds: float  # of analysis, which a report counts unless it is reused
    edges: Edges

    @classmethod
    def of(cls, values: Values, points: np.ndarray | None, options: Options, reused: bool = False) -> "Driver":
        start, kind = time.perf_counter(), kind_of(values.facts, values.scaling.pivot_rows)
        chosen_backend(options.backend, kind)  # refuse before any work
        options = replace(options, near_null=checked_near_null(options.near_null, values.A), gradient=None)
        with _computing():
            structure = build_structure(values, points, cutting_for(values.facts, points, options), options.threads)
            plans = Plans(structure, kept=reused)
            if reused and options.client is None:  # workers make their own
                strategy = choose(structure, *_seen(values, structure, plans, options), options)
                for front in structure.fronts:
                    plans.plan(front.number, strategy)
        seconds = time.perf_counter() - start
        log.info(
            "Dissected %d unknowns into %d fronts in %.2f s.", len(structure.order), len(structure.fronts), seconds
        )
        return cls(structure, plans, options, 0.0 if reused else seconds, Edges(points, options))

    def factorize(self, values: Values) -> Inverse:
        return self._attempts(values, None)[0]

    def solve(self, values: Values, request: Request) -> Verdict:
        def trial(inverse: Inverse) -> Verdict:
            most_steps = MOST_STEPS if inverse.factors.exact else STEPS_BEFORE_TIGHTENING
            return verdict_on(inverse.iterate(request, most_steps), inverse, request.rtol)

        return self._attempts(values, trial)[1]

    def _attempts(self, values: Values, trial: Trial | None) -> tuple[Any, Any]:
        """The last factors, and their verdict. Each setback of the elimination or the trial leads to a new strategy."""
        start, structure, options = time.perf_counter(), self.structure, self.options
        (findings, observed), setback, verdict = _seen(values, structure, self.plans, options), None, None
        analysing = self.seconds + time.perf_counter() - start
        while setback is None or worth_another_attempt(structure, setback):
            if setback is not None and setback.strategy.shift:
                self.edges.give_up()
                return self._attempts(replace(values, gradients=None), trial)
            strategy = _affordable(partial(choose, structure, findings, observed, after=setback), options)
            if setback is not None:
                _announce(setback, strategy, verdict)
            elif findings.gradients is None:
                self.edges.suggest(observed, strategy)
            try:
                nodal = self.edges.nodal_space(findings.gradients, examined, Driver.of) if strategy.shift else None
                with _computing():
                    factors = eliminate_tree(structure, findings, strategy, self.plans, options, analysing, nodal)
            except (TooIllConditioned, FloatingPointError) as error:
                if strategy.exact:
                    raise SingularMatrixError("The elimination overflowed: A is singular or nearly so.") from None
                setback = Setback(strategy, "conditioning", getattr(error, "gain", 0.0))
                continue
            except MemoryError:
                if verdict is None:
                    raise
                break
            if strategy.shift:
                factors, complete = probed(factors)
                if not complete:
                    del factors
                    setback = Setback(strategy, "stall")
                    continue
            log.info("Factorized:\n%s", factors.report)
            if trial is None:
                return Inverse(factors), None
            verdict = trial(Inverse(factors))
            if not (verdict.stalled or verdict.unsettled):
                break
            del factors  # before the next ones are made
            setback = Setback(strategy, "stall" if verdict.stalled else "small unknowns")
        return None, verdict


def _seen(values: Values, structure: Structure, plans: Plans, options: Options) -> tuple[Findings, Observed]:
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
