"""The factored block F_ss of a front, whether it is a subdomain or a separator."""

from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram

from ..backends.opaque import OpaqueInverse

Inverse = BlockProgram | OpaqueInverse


@dataclass(frozen=True)
class FactoredBlock:
    inverse: Inverse
    perturbed: int  # blocks or tiles that were singular as cut
    indefinite: bool = False  # shown to be, by exact factors
    mending: np.ndarray | None = None  # columns N such that inverse + N Nᴴ is positive definite, if it is not
    flops: int = 0  # where they are counted
