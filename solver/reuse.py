"""An analysis that is kept, for later matrices of its pattern."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .analysis.pattern import refuse_other_pattern
from .analysis.structure import Structure
from .analysis.values import Values
from .driver import Driver, examined
from .errors import SingularMatrixError
from .factorization import Factorization
from .inputs import checked_gradient, checked_matrix
from .iteration.inverse import Inverse
from .options import Options
from .request import Request

log = logging.getLogger("frontal_solver")
_TRIAL_STEPS = 40


class Analysis:
    """The dissection, orderings, box trees and colourings for one pattern. Made by `analyze`."""

    def __init__(self, A: sp.csr_array, points: np.ndarray | None, options: Options) -> None:
        self._points = None if points is None else points.copy()
        self._A, self._gradient = A.copy(), checked_gradient(options.gradient, A)
        self._driver = Driver.of(examined(A, self._gradient), self._points, options, reused=True)
        self._structure = self._driver.structure

    def factorize(self, A: Any) -> Factorization:
        """Factor a matrix with the analysed pattern or a part of it, under the options given to `analyze`.

        Its type and symmetry may differ from those of the analysed matrix, and so may its stored zeros. If the
        analysed pivots do not suit it, a warning is logged and it is analysed afresh.

        Raises:
            ValueError: If it has a nonzero outside that pattern, or has lost all of it but the diagonal.
        """
        A = checked_matrix(A)
        refuse_other_pattern(self._A, A)
        values = examined(A, checked_gradient(self._gradient, A))
        return Factorization(self._inverse(values), self._driver.options.progress)

    def _inverse(self, values: Values) -> Inverse:
        if self._structure.has_pivots_of(values.scaling):
            return self._driver.factorize(values)
        if self._structure.pivot_rows is None or values.scaling.pivot_rows is not None:  # else its diagonal is better
            with suppress(SingularMatrixError):
                if _converges(inverse := self._driver.factorize(values), values.A):
                    return inverse
                del inverse
        log.warning("The analysed pivots do not suit this matrix, so it is analysed afresh; call analyze on it.")
        return Driver.of(values, self._points, self._driver.options).factorize(values)


def structure_of(analysis: Analysis) -> Structure:
    return analysis._structure


def _converges(inverse: Inverse, A: sp.csr_array) -> bool:
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    return bool(inverse.iterate(Request(b, 1e-8), _TRIAL_STEPS).converged.all())
