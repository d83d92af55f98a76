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
    gradients: Gradients | None = None  # where some are known that are nearly null

    @classmethod
    def of(cls, A: sp.csr_array, G: sp.csr_array | None = None) -> "Values":
        facts = surveyed(A)
        return cls(A, facts, equilibrate(A, facts), None if G is None else Gradients.of(A, G, facts.symmetry))


def surveyed(A: sp.csr_array) -> Survey:
    """Refuses an empty row or column."""
    facts = survey(A)
    for name, maxima in (("row", facts.row_maxima), ("column", facts.column_maxima)):
        if len(empty := np.flatnonzero(maxima == 0)):
            others = f", as are {len(empty) - 1} more" if len(empty) > 1 else ""
            raise SingularMatrixError(
                f"A is singular: {name} {empty[0]} is empty{others}. Remove that unknown, or put 1 on its diagonal."
            )
    return facts
