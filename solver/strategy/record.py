"""What one attempt at a factorization does."""

from dataclasses import dataclass

import numpy as np

from ..backends import Backend
from ..numeric.kernels.lines import KINDS
from ..numeric.kernels.pivoting import Rule


@dataclass(frozen=True)
class Strategy:
    tol: float  # 0 where nothing is compressed
    tile_tol: float  # of the tiles of separators
    dtype: np.dtype  # in which fronts are factored
    rounded: bool  # they are then kept in 16 bits
    largest_gain: float  # a subdomain that shows more calls for a tighter tolerance
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    backend: Backend | None  # None is our own kernel
    seed: int
    peeled: tuple[bool, ...]  # by front: whether its update is peeled to H², or else dense
    leaf_size: int  # the most points in a box of a peeling
    part_size: int  # the most unknowns in a subtree that is one unit of work
    seeks_smooth: bool  # whether to test M on a smooth vector, and add a coarse space if it errs there
    predicted_bytes: int  # a low estimate
    shift: complex  # the share by which the diagonal is raised, where the gradients are solved for apart
    reason: str  # for the tolerance, in a user's words

    @property
    def hermitian(self) -> bool:
        return self.kind in ("definite", "hermitian")

    @property
    def symmetry(self) -> str | None:
        """In the engine's words."""
        return "hermitian" if self.hermitian else "symmetric" if self.kind == "symmetric" else None

    @property
    def single(self) -> bool:
        return self.dtype.char in "fF"

    @property
    def precision(self) -> str:
        return "single" if self.single else "double"

    @property
    def exact(self) -> bool:
        return self.tol == 0 and not self.single

    @property
    def sides(self) -> int:
        return 1 if self.symmetry else 2

    @property
    def flops_a_flop(self) -> int:
        return 4 if self.dtype.kind == "c" else 1

    @property
    def rule(self) -> Rule:
        """A looser threshold delays fewer pivots, but its growth would cost digits that 16 bits do not have. A pivot
        is raised so far that the change in A about equals the rounding error that the growth causes."""
        growth, raised = (1e5, 1e3) if self.single else (1e7, 1e5)
        return Rule(KINDS[self.kind], 0.1, float(np.finfo(self.dtype).eps), growth, raised)

    @property
    def pivot_noise(self) -> float:
        """A negative pivot of this size may be the rounding error of a semidefinite matrix."""
        return 1e-2 if self.single else 1e-8

    @property
    def least_in_single(self) -> float:
        """A subdomain that shows a smaller singular value is lost in the rounding of single precision."""
        return (3e-5 if self.kind == "definite" else 1e-5) * self.single

    def largest_inverse(self, definite: bool, alone: bool) -> float:
        """The norm above which a backend's inverse is not used. If it is `alone`, no other rows depend on it.

        Only a definite matrix bounds the update that a nearly singular block makes.
        """
        if self.single:
            return 1e5
        return 1e13 if definite else 1e11 if alone else 1e3 if self.exact else 1e7
