"""An analysis that is kept, for later matrices of its pattern."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .driver import Attempt, Driver, examined
from .errors import SingularMatrixError
from .factorization import Factorization
from .inputs import checked_gradient, checked_matrix
from .options import Options
from .preprocess.values import Values
from .solution.inverse import Inverse
from .solution.request import Request
from .symbolic.pattern import pattern_of, refuse_other_pattern

log = logging.getLogger("frontal_solver")
_TRIAL_STEPS = 40


class Analysed:
    """One pattern, and the driver that its matrices share."""

    def __init__(self, values: Values, points: np.ndarray | None, G: sp.csr_array | None, options: Options) -> None:
        self.pattern, self.points, self.G = pattern_of(values.A), None if points is None else points.copy(), G
        self.driver = Driver.of(values, self.points, options, reused=True)

    def attempt(self, values: Values, expected_solves: int = 1) -> tuple[Driver, Attempt]:
        """Also the driver that made it, which is a new one if the analysed pivots do not suit these values."""
        options, structure = self.driver.options, self.driver.structure
        options = replace(options, expected_solves=options.expected_solves or expected_solves)
        driver = replace(self.driver, options=options)
        if structure.has_pivots_of(values.scaling):
            return driver, driver.attempts(values)
        if structure.pivot_rows is None or values.scaling.pivot_rows is not None:  # else its diagonal is better
            with suppress(SingularMatrixError):
                if _converges((attempt := driver.attempts(values)).factored, values.A):
                    return driver, attempt
                del attempt
        log.warning("The analysed pivots do not suit this matrix, so it is analysed afresh; call analyze on it.")
        driver = Driver.of(values, self.points, options)
        return driver, driver.attempts(values)


class Analysis:
    """The dissection, orderings, box trees and colourings for one pattern. Made by `analyze`."""

    def __init__(self, A: sp.csr_array, points: np.ndarray | None, options: Options) -> None:
        values = examined(A, G := checked_gradient(options.gradient, A))
        self._analysed = Analysed(values, points, G, options)
        self._analysed.driver.plan_ahead(values)

    def factorize(self, A: Any) -> Factorization:
        """Factor a matrix with the analysed pattern or a part of it, under the options given to `analyze`.

        Its type and symmetry may differ from those of the analysed matrix, and so may its stored zeros. If the
        analysed pivots do not suit it, a warning is logged and it is analysed afresh.

        Raises:
            ValueError: If it has a nonzero outside that pattern, or has lost all of it but the diagonal.
        """
        A, analysed = checked_matrix(A), self._analysed
        refuse_other_pattern(analysed.pattern, A)
        driver, attempt = analysed.attempt(examined(A, checked_gradient(analysed.G, A)))
        return Factorization(attempt.factored, driver.options.progress)


def analysed_in(analysis: Analysis) -> Analysed:
    return analysis._analysed


def _converges(inverse: Inverse, A: sp.csr_array) -> bool:
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    return bool(inverse.iterate(Request(b, 1e-8), _TRIAL_STEPS).converged.all())
