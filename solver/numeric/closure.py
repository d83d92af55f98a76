"""A front's update as a function, never formed."""

from collections.abc import Sequence

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.composite import Composite

from ..factors.fronts import Inverse


class Closure(Composite):
    """x ↦ F_bb x − F_bs F_ss⁻¹ F_sb x, where F_bb is the sum of the terms in `passing`.

    For a separator the three factors are L_bs, the pivots' signs and U_sb, so that a product needs no solve.
    """

    def __init__(
        self, passing: Sequence[BlockProgram], lower: BlockProgram, inverse: Inverse, upper: BlockProgram
    ) -> None:
        super().__init__([(-1, [lower, inverse, upper]), *((1, [term]) for term in passing)], lower.dtype)
        self.passing, self.lower, self.inverse, self.upper = passing, lower, inverse, upper

    @classmethod
    def of_subdomain(cls, lower: BlockProgram, inverse: Inverse, upper: BlockProgram) -> "Closure":
        """With s cut down to the rows that the boundary touches, which spares its core."""
        s, b = upper.shape
        if b == 0 or not isinstance(inverse, BlockProgram):
            return cls([], lower, inverse, upper)
        touched = np.zeros(s, bool)
        touched[lower.transposed().nonzero_rows()] = touched[upper.nonzero_rows()] = True
        if touched.all():
            return cls([], lower, inverse, upper)
        places, count, boundary = np.where(touched, touched.cumsum() - 1, -1), int(touched.sum()), np.arange(b)
        lower, upper = lower.placed(boundary, places, (b, count)), upper.placed(places, boundary, (count, b))
        return cls([], lower, inverse.placed(places, places, (count, count)), upper)
