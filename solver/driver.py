"""One pass through the stages: analysis, strategy, elimination, and the iteration that may call for another."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import frontal_h

from .analysis.findings import Findings, findings_of, kind_of
from .analysis.structure import Structure, build_structure
from .analysis.values import Values
from .backends import chosen_backends
from .elimination.plans import Plans
from .elimination.tree import eliminate_tree
from .errors import NeedsDoublePrecision, SingularMatrixError
from .execution.blas import serial_blas
from .iteration.inverse import MOST_STEPS, Inverse
from .options import Options
from .strategy.choice import Setback, choose, cutting_for
from .strategy.record import Strategy
from .strategy.tuning import STEPS_BEFORE_TIGHTENING

log = logging.getLogger("frontal_solver")

# Tries the factors out. It returns None if they serve, or the error to raise should no better ones be had.
Trial = Callable[[Inverse, Strategy], Exception | None]


@contextmanager
def _computing() -> Iterator[None]:
    with serial_blas, frontal_h.announcing_compilation():
        yield


def examined(A: sp.csr_array) -> Values:
    with _computing():
        return Values.of(A)


@dataclass(frozen=True)
class Driver:
    """What the factorizations of one pattern share."""

    structure: Structure
    plans: Plans
    options: Options
    seconds: float  # of analysis, which a report counts unless it is reused

    @classmethod
    def of(cls, values: Values, points: np.ndarray | None, options: Options, reused: bool = False) -> "Driver":
        start, kind = time.perf_counter(), kind_of(values.facts, values.scaling.pivot_rows)
        chosen_backends(options.backend, kind, values.A.dtype.kind == "c")  # refuse before any work
        with _computing():
            structure = build_structure(values, points, cutting_for(values.facts, points, options), options.threads)
            plans = Plans(structure, kept=reused)
            if reused and options.client is None:  # workers make their own
                strategy = choose(structure, _findings(values, structure, options), options)
                for front in structure.fronts:
                    plans.plan(front.number, strategy)
        seconds = time.perf_counter() - start
        log.info(
            "Dissected %d unknowns into %d fronts in %.2f s.", len(structure.order), len(structure.fronts), seconds
        )
        return cls(structure, plans, options, 0.0 if reused else seconds)

    def factorize(self, values: Values, trial: Trial = lambda inverse, strategy: None) -> Inverse:
        """Eliminate under one strategy after another, until the elimination succeeds and `trial` is content."""
        findings, setback, failure = _findings(values, self.structure, self.options), None, None
        while True:
            strategy = choose(self.structure, findings, self.options, setback)
            if setback is not None:
                _announce(setback, strategy, failure)
            try:
                with _computing():
                    factors = eliminate_tree(self.structure, findings, strategy, self.plans, self.options, self.seconds)
            except (NeedsDoublePrecision, FloatingPointError):
                if not strategy.single:
                    raise SingularMatrixError("The elimination overflowed: A is singular or nearly so.") from None
                setback = Setback(strategy, stalled=False)
                continue
            except MemoryError as error:
                if failure is None:
                    raise
                raise failure from error
            log.info("Factorized:\n%s", factors.report)
            if (failure := trial(Inverse(factors), strategy)) is None:
                return Inverse(factors)
            del factors  # before the next ones are made
            setback = Setback(strategy, stalled=True)

    def solve(
        self,
        values: Values,
        b: np.ndarray,
        rtol: float,
        x0: np.ndarray | None,
        callback: Callable[[float], object] | None,
    ) -> np.ndarray:
        solutions = []

        def trial(inverse: Inverse, strategy: Strategy) -> Exception | None:
            outcome = inverse.iterate(b, rtol, x0, callback, MOST_STEPS if strategy.exact else STEPS_BEFORE_TIGHTENING)
            if outcome.converged.all():
                solutions.append(outcome.x)
                return None
            failure = inverse.failure(outcome, rtol)
            if (
                strategy.exact
                or isinstance(failure, SingularMatrixError)
                or outcome.at_rounding[~outcome.converged].all()
            ):
                raise failure
            return failure

        self.factorize(values, trial)
        return solutions[0]


def _findings(values: Values, structure: Structure, options: Options) -> Findings:
    with _computing():
        return findings_of(values, structure, with_pilot=options.tol is None)


def _announce(setback: Setback, strategy: Strategy, failure: Exception | None) -> None:
    if not setback.stalled:
        log.info("A subdomain is too ill-conditioned for single precision; starting again in double.")
        return
    log.warning(
        "The residual stalled at %.1e with tol=%g in %s precision; factorizing again with tol=%g in double.",
        *(getattr(failure, "residual", np.nan), setback.strategy.tol, setback.strategy.precision, strategy.tol),
    )
