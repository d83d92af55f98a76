"""A front's update as a function, never formed."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from frontal_h import BlockProgram

from ..runtime.threads import checkpoint
from .fronts import Inverse


class Closure(LinearOperator):
    """x ↦ F_bb x − F_bs F_ss⁻¹ F_sb x, where F_bb is the sum of the terms in `passing`."""

    def __init__(
        self, passing: Sequence[BlockProgram], lower: BlockProgram, inverse: Inverse, upper: BlockProgram
    ) -> None:
        super().__init__(lower.dtype, (lower.shape[0],) * 2)
        self.passing, self.lower, self.inverse, self.upper = passing, lower, inverse, upper
        self.flops = 0

    @classmethod
    def of(
        cls, passing: Sequence[BlockProgram], lower: BlockProgram, inverse: Inverse, upper: BlockProgram
    ) -> "Closure":
        """With s cut down to the rows that the boundary touches, which spares a subdomain's core."""
        s, b = upper.shape
        if b == 0 or not isinstance(inverse, BlockProgram):
            return cls(passing, lower, inverse, upper)
        touched = np.zeros(s, bool)
        touched[lower.transposed().nonzero_rows()] = touched[upper.nonzero_rows()] = True
        if touched.all():
            return cls(passing, lower, inverse, upper)
        places, count, boundary = np.where(touched, touched.cumsum() - 1, -1), int(touched.sum()), np.arange(b)
        lower, upper = lower.placed(boundary, places, (b, count)), upper.placed(places, boundary, (count, b))
        return cls(passing, lower, inverse.placed(places, places, (count, count)), upper)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return self.product(x, transposed=False)

    def _rmatmat(self, x: np.ndarray) -> np.ndarray:
        return self.product(x.conj(), transposed=True).conj()

    def product(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        checkpoint()
        passing, lower, inverse, upper = self.passing, self.lower, self.inverse, self.upper
        if transposed:
            passing = [term.transposed() for term in passing]
            lower, inverse, upper = upper.transposed(), inverse.transposed(), lower.transposed()
        x = np.ascontiguousarray(x, self.dtype)
        y, (loads, response) = np.zeros_like(x), np.zeros((2, upper.shape[0], x.shape[1]), self.dtype)
        flops = sum(term.add_product(x, y) for term in passing) + upper.add_product(x, loads)
        flops += inverse.add_product(loads, response)
        flops += lower.add_product(response, y, negate=True)
        self.flops += flops
        return y
