"""What one attempt at a factorization does."""

from dataclasses import dataclass

import numpy as np

from ..backends import Backend


@dataclass(frozen=True)
class Strategy:
    tol: float  # 0 where nothing is compressed
    dtype: np.dtype  # of what is stored
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    backends: tuple[Backend, ...]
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

    def largest_inverse(self, definite: bool, alone: bool) -> float:
        """The norm above which a subdomain's inverse is not used. If it is `alone`, no other rows depend on it."""
        if self.single:
            return 3e4 if definite and self.kind == "definite" else 1 / self.singular_below(definite)
        if alone:  # A negative pivot in a block that is singular to rounding is no evidence; a shift may remove it.
            return 1e13 if self.kind == "definite" and not definite else 1e17
        return 1 / self.singular_below(definite)

    def singular_below(self, definite: bool) -> float:
        """A block with a smaller singular value would drown its neighbours in rounding error.

        Only a definite matrix bounds the update that such a block makes.
        """
        return 1e-5 if self.single else 1e-13 if definite else 1e-7

    @property
    def perturbation(self) -> float:
        """What such a value is raised to: the change in A then about equals the rounding error that it causes."""
        return 1e-3 if self.single else 1e-5
