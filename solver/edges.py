"""The driver's side of edge elements: factoring the nodal matrix, checking the result, and advising the caller."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .errors import warn
from .inputs import checked_matrix
from .numeric.factors import Factors
from .numeric.nodal import NodalSpace
from .options import Options
from .preprocess.gradients import Gradients
from .preprocess.values import Values
from .report import Phase
from .solution.inverse import Inverse
from .strategy.observed import Observed
from .strategy.record import Strategy
from .strategy.tuning import MOST_UNSEEN, shows_gradients
from .symbolic.pattern import have_one_pattern

log = logging.getLogger("frontal_solver")


class Edges:
    """What the factorizations of one pattern remember: the nodal analysis, and whether advice was given."""

    def __init__(self, points: np.ndarray | None, options: Options) -> None:
        self._points, self._options, self._advised = points, options, options.tol is not None
        self._analysed: tuple[Any, Any] = None, None  # a nodal matrix and its driver

    def nodal_space(
        self, gradients: Gradients | None, examine: Callable[[sp.csr_array], Values], driver_of: Callable[..., Any]
    ) -> NodalSpace | None:
        """None if A annihilates all the gradients, so that they need no solving."""
        if gradients is None or gradients.nodal.shape[0] == 0:
            return None
        values, (pattern, driver) = examine(checked_matrix(gradients.nodal)), self._analysed
        if not (driver and have_one_pattern(pattern, values.A) and driver.structure.has_pivots_of(values.scaling)):
            options = replace(self._options, tol=None, near_null=None, backend="auto", progress=False)
            driver = driver_of(values, gradients.points(self._points), options)
            driver.edges._advised, self._analysed = True, (values.A, driver)
        return NodalSpace(gradients.G, driver.factorize(values).factors, gradients.phase == 1j, gradients.conjugated)

    def suggest(self, observed: Observed, strategy: Strategy) -> None:
        if shows_gradients(observed) and not self._advised:
            self._advised = True
            log.warning(
                "A has many tiny eigenvalues, so the tolerance is tightened to %.1g. If it comes from edge elements, "
                "gradient= (the discrete gradient, edges by nodes) would be faster and take less memory.",
                strategy.tol,
            )

    def give_up(self) -> None:
        self._advised = True
        cause = "A has tiny eigenvalues that the columns of gradient do not span, so it is factored again without them."
        warn(UserWarning(f"{cause} Give the gradients of all the nodal functions, those of higher order too."))


def probed(factors: Factors) -> tuple[Factors, bool]:
    """And whether the gradients hold nearly all of A's near-null vectors. The shift hides any that they lack."""
    start = time.perf_counter()
    (count, weakest), report = Inverse(factors).unseen_modes(), factors.report
    probing = Phase(time.perf_counter() - start)
    report = replace(report, seconds=report.seconds + probing.seconds, phases=report.phases | {"probing": probing})
    return replace(factors, weakest=min(factors.weakest, weakest), report=report), count <= MOST_UNSEEN
