"""What every front of one factorization is told."""

from dataclasses import dataclass

import numpy as np

from ..backends import Backend


@dataclass(frozen=True)
class Settings:
    tol: float  # 0 where nothing is compressed
    dtype: np.dtype  # of what is stored
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    backends: tuple[Backend, ...]
    seed: int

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

    def singular_below(self, definite: bool) -> float:
        """A block with a smaller singular value would drown its neighbours in rounding error.

        Only a definite matrix bounds the update that such a block makes.
        """
        return 1e-5 if self.single else 1e-13 if definite else 1e-7

    @property
    def perturbation(self) -> float:
        """What such a value is raised to: the change in A then about equals the rounding error that it causes."""
        return 1e-3 if self.single else 1e-5


class NeedsDoublePrecision(Exception):
    """A subdomain is too ill-conditioned for single precision."""
