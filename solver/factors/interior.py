"""The factors of a partial factorization, as a substitution for the rows that it has eliminated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_solve

from .fronts import Node
from .substitution import BACKWARD, FORWARD, LocalSubstitution
from .transformation import Transformation

Array = np.ndarray


@dataclass(frozen=True)
class InteriorSubstitution:
    """The root passes up the rows that it delayed, and then the interface, whose unknowns are held at zero."""

    factors: LocalSubstitution
    delayed: tuple[Array, Array] | None  # the dense LU of the former

    @property
    def outline(self) -> Sequence[tuple[int, tuple[int, ...]]]:
        return self.factors.outline

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes

    def __iter__(self) -> Iterator[Node]:
        raise TypeError("A partial factorization cannot be stored; store the Schur complement's `toarray()`.")

    def solve(self, b: Array, sides: Transformation, transposed: bool, definite: bool, dtype: np.dtype) -> Array:
        x, work, passed = (
            np.empty_like(b),
            np.empty((self.factors.slots, b.shape[1]), dtype),
            self.factors.passed_slots(),
        )
        if x.size:
            self.factors.run(b, x, sides, work, FORWARD, transposed, definite)
            count = 0 if self.delayed is None else len(self.delayed[1])
            if count:
                work[passed[:count]] = lu_solve(self.delayed, work[passed[:count]], int(transposed), check_finite=False)
            work[passed[count:]] = 0
            self.factors.run(b, x, sides, work, BACKWARD, transposed, definite)
        return x
