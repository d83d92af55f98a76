"""For hosts that hand over the matrix anew with each load, and do not say whether it has changed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..frontends.direct import not_a_number
from ..report import Report
from ._hosts import NotFinite, check_finite, log_failure
from ._kept import KeptFactors, digest, same_options

Points = Callable[[], np.ndarray | None]  # the host's own, one for each unknown


class RepeatedSolves:
    """The same matrix keeps its factors, and another is followed as by `M.update`."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.options, self._factors, self._digest = dict(options), KeptFactors(options), b""

    @property
    def report(self) -> Report | None:
        return self._factors.report

    def solve(self, A: Any, b: Any, points: Points, closely: bool = False) -> np.ndarray:
        """NaN or infinity gives NaN, from which the host's iteration may recover."""
        A, b = sp.csr_array(A), b.toarray() if sp.issparse(b) else np.asarray(b)
        try:
            check_finite(b, "right-hand side")
            self._follow(A, points)
        except NotFinite as error:
            log_failure("returns NaN", error)
            return not_a_number(b.shape, np.result_type(A.dtype, b.dtype, float))
        return self._factors.solve(b, closely=closely)

    def free(self) -> None:
        self._factors.free()

    def _follow(self, A: sp.csr_array, points: Points) -> None:
        if (now := digest(A)) == self._digest and self.report is not None:
            return
        check_finite(A.data, "matrix")
        options = self.options if "coords" in self.options else self.options | {"coords": points()}
        if not same_options(options, self._factors.options):
            self._factors = KeptFactors(options)
        self._factors.factor(A)
        self._digest = now
