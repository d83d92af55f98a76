"""All that a factorization holds, and its product with vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..factors.substitution import Substitution
from ..factors.transformation import Transformation
from ..report import Report
from .coarse_space import CoarseSpace, exact_on
from .gradient_space import GradientSpace
from .matrix import Matrix


@dataclass(frozen=True)
class Factors:
    """A factorization and its transposes share them."""

    A: Matrix
    transformation: Transformation
    substitution: Substitution
    definite: bool  # A is, as far as can be told; negative pivots are then flipped so that the operator is too
    weakest: float  # A's least singular value, once scaled, is known to be no larger
    report: Report
    workers: int  # the threads that may work on vectors in this process
    coarse: CoarseSpace | None = None
    nodal: GradientSpace | None = None
    stale: bool = False  # all but A was made for an earlier matrix
    allows_cg: bool = True  # unless that was definite, and A is not

    def apply(self, b: np.ndarray, transposed: bool, single: bool = False, symmetric: bool = True) -> np.ndarray:
        """M b or Mᵀ b, for C-ordered (n, k) vectors in double precision. With `single` the substitution rounds them.

        GMRES does not need it to be as `symmetric` as A is, and gets a cheaper operator with the same spectrum.
        """
        M: Callable[[np.ndarray], np.ndarray] = partial(self._substituted, transposed=transposed, single=single)
        for space in self.nodal, self.coarse:
            if space is not None:
                M = partial(exact_on, space, M, self.A.transpose() if transposed else self.A, symmetric)
        return M(b)

    def _substituted(self, b: np.ndarray, transposed: bool, single: bool) -> np.ndarray:
        sides = self.transformation.transposed() if transposed else self.transformation
        dtype = np.dtype({"d": "f", "D": "F"}[b.dtype.char]) if single else b.dtype
        return self.substitution.solve(b, sides, transposed, self.definite, dtype)

    @property
    def exact(self) -> bool:
        return not self.stale and self.report.tol == 0 and self.report.precision == "double"

    @property
    def nbytes(self) -> int:
        arrays = *vars(self.transformation).values(), *(vars(self.coarse).values() if self.coarse else ())
        held = self.A.nbytes + self.substitution.nbytes + (self.nodal.nbytes if self.nodal else 0)
        return held + sum({id(array): getattr(array, "nbytes", 0) for array in arrays}.values())
