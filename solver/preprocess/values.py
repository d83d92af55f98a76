"""What a matrix's values show by themselves."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..errors import SingularMatrixError
from .gradients import Gradients
from .scaling import Scaling, equilibrate
from .survey import Survey, survey


@dataclass(frozen=True)
class Values:
    """A checked matrix, and what its values alone decide."""

    A: sp.csr_array
    facts: Survey
    scaling: Scaling
    gradients: Gradients | None = None  # where the caller gave some that are nearly null

    @classmethod
    def of(cls, A: sp.csr_array, G: sp.csr_array | None = None) -> "Values":
        facts = survey(A)
        _refuse_empty_lines(facts.row_maxima, facts.column_maxima)
        return cls(A, facts, equilibrate(A, facts), None if G is None else Gradients.of(A, G, facts.symmetry))


def _refuse_empty_lines(row_maxima: np.ndarray, column_maxima: np.ndarray) -> None:
    for name, maxima in (("row", row_maxima), ("column", column_maxima)):
        if len(empty := np.flatnonzero(maxima == 0)):
            others = f", as are {len(empty) - 1} more" if len(empty) > 1 else ""
            raise SingularMatrixError(
                f"A is singular: {name} {empty[0]} is empty{others}. Remove that unknown, or put 1 on its diagonal."
            )
