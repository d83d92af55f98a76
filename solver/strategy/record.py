"""What one attempt at a factorization does."""

from dataclasses import dataclass

import numpy as np

from ..backends import Backend
from ..dense.lines import KINDS
from ..dense.pivoting import Rule


@dataclass(frozen=True)
class Strategy:
    tol: float  # 0 where nothing is compressed
    dtype: np.dtype  # of what is stored
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    backend: Backend | None  # None is our own kernel
    seed: int
    peeled: tuple[bool, ...]  # by front: whether its update is peeled to H², or else dense
    leaf_size: int  # the most points in a box of a peeling
    part_size: int  # the most unknowns in a subtree that is one unit of work
    predicted_bytes: int  # a low estimate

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
    def tile_tol(self) -> float:
        """Tighter than a peeling's, since the errors of a row of tiles add up."""
        return 0.2 * self.tol

    @property
    def product_tol(self) -> float:
        """What may be dropped of the product of two tiles, of which dozens go into one."""
        return 0.1 * self.tile_tol

    @property
    def sides(self) -> int:
        return 1 if self.symmetry else 2

    @property
    def flops_a_flop(self) -> int:
        return 4 if self.dtype.kind == "c" else 1

    @property
    def rule(self) -> Rule:
        """An exact factorization delays what it cannot pivot, and can afford the stricter threshold. In any other a
        pivot is raised so far that the change in A about equals the rounding error that the growth causes."""
        growth, raised = (1e5, 1e3) if self.single else (1e7, 1e5)
        return Rule(KINDS[self.kind], 0.1 if self.exact else 0.01, float(np.finfo(self.dtype).eps), growth, raised)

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
