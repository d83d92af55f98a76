"""What one attempt at a factorization does: a method for each front, and the settings of each body."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.forks import cached_property

from ..backends import Backend

# How a front is factored
MULTIFRONTAL, BACKEND, DENSE, BLOCK_LOW_RANK = "multifrontal", "backend", "dense", "block low-rank"
PEELED = "peeled H²"  # or DENSE: the format of its update
_LONGEST_RUN = 192  # rows; shorter ones make more tiles and samples, and longer ones a larger near field
_FAR_SHARE = 0.4  # of tol: more costs steps, and less costs samples


@dataclass(frozen=True)
class Settings:
    """Those that the fronts of one body share."""

    tol: float  # 0 where nothing is compressed
    reason: str  # for it, in a user's words
    dtype: np.dtype  # in which fronts are factored
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    tile_tol: float = 0.0  # of the tiles of separators
    rounded: bool = False  # the factors are kept in 16 bits
    separators_rounded: bool = False  # those of separators are, even if the others are not
    largest_gain: float = np.inf  # a subdomain that shows more calls for a tighter tolerance
    backend: Backend | None = None  # None is our own kernel
    seed: int = 0
    leaf_size: int = 1  # the most points in a box, where a subdomain's update is peeled
    shift: complex = 0.0  # the share by which the diagonal is raised, where the gradients are solved for apart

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
        """Then a pivot that fails is delayed. Otherwise pivoting is static, and such a pivot is raised."""
        return self.tol == 0 and not self.single

    @property
    def sides(self) -> int:
        return 1 if self.symmetry else 2

    @property
    def flops_a_flop(self) -> int:
        return 4 if self.dtype.kind == "c" else 1

    @cached_property
    def pivoting(self) -> tuple[float, float, float, float]:
        """The threshold, the rounding error, the growth that is tolerated, and that of a raised pivot.

        A looser threshold delays fewer pivots, but its growth would cost digits that 16 bits do not have. A pivot is
        raised so far that the change in A about equals the rounding error that the growth causes.
        """
        return 0.1, float(np.finfo(self.dtype).eps), *((1e5, 1e3) if self.single else (1e7, 1e5))

    @property
    def peeling_tol(self) -> float:
        return _FAR_SHARE * self.tol

    @property
    def largest_half(self) -> float:
        """A dense update waits in 16 bits, but for strips with larger entries: their rounding would pass `tol`."""
        return 2000.0 * self.tol * (self.rounded and self.tol >= 5e-4)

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


@dataclass(frozen=True)
class Method:
    factorization: str
    update: str
    settings: Settings
    fallback: "Method | None" = None  # for a front that this one declines

    def __str__(self) -> str:
        return f"{self.factorization} → {self.update}"

    @property
    def is_subdomain(self) -> bool:
        return self.factorization in (MULTIFRONTAL, BACKEND)

    @property
    def boxes(self) -> tuple[int, str]:
        """The size and the kind of those on which its update is peeled. A separator's are also its rows of tiles."""
        return (self.settings.leaf_size, "even") if self.is_subdomain else (_LONGEST_RUN, "runs")

    @property
    def may_be_rounded(self) -> bool:
        """A backend's two triangles may not be mirrors, and rounding them apart would spoil M's symmetry."""
        tiles_are = self.settings.separators_rounded and self.factorization == BLOCK_LOW_RANK
        return tiles_are or (self.settings.rounded and self.factorization != BACKEND)


@dataclass(frozen=True)
class Strategy:
    bodies: tuple[Settings, ...]
    methods: tuple[Method, ...]  # by front
    seeks_smooth: bool  # whether to test M on a smooth vector, and add a coarse space if it errs there
    predicted_bytes: int  # a low estimate

    @property
    def loosest(self) -> Settings:
        """They speak for the whole factorization."""
        return max(self.bodies, key=lambda settings: (settings.tol, settings.single))
