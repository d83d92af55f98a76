"""First guesses by Fischer's projection: the combination of earlier solutions that leaves the least residual."""

from dataclasses import dataclass, field, replace

import numpy as np

from .matrix import Matrix
from .vectors import combine, combine_and_dot, dots

Array = np.ndarray
MOST_VECTORS, _KEPT = 16, 9  # a full basis is cut down to the span of the latest solutions
_USEFUL, _PATIENCE = 0.1, 4  # the share of its load that a guess must leave, at least once in so many solves


@dataclass(frozen=True)
class History:
    """It is replaced, never changed. Vectors are (n, 1), and `images` are the orthonormal products with `A`."""

    A: Matrix | None = None
    directions: tuple[Array, ...] = ()
    images: tuple[Array, ...] = ()
    solutions: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the latest, as columns of coefficients
    misses: int = 0
    rest: int = 2  # solves that pass before any is recorded: a single one should cost nothing
    next_rest: int = 8

    @property
    def nbytes(self) -> int:
        return 2 * sum(each.nbytes for each in self.directions)

    def for_matrix(self, A: Matrix, dtype: np.dtype) -> "History":
        """With the images under this matrix."""
        if not self.directions or self.directions[0].dtype != dtype:
            return History(A, misses=self.misses, rest=self.rest, next_rest=self.next_rest)
        if self.A is not None and self.A.data is A.data and self.A.transposed == A.transposed:
            return self
        if len(self.directions) > _KEPT:  # each costs a product
            return self._shrunk().for_matrix(A, dtype)
        images = np.stack([A.times(each)[:, 0] for each in self.directions])
        gram = images.conj() @ images.T
        if not (np.isfinite(gram).all() and np.linalg.cond(gram) < 1e10):
            return History(A, rest=0)
        upper = np.linalg.cholesky(gram).conj().T
        directions, images = (np.linalg.inv(upper).T @ each for each in (np.stack(self.directions)[..., 0], images))
        return replace(
            self,
            A=A,
            directions=tuple(directions[..., None]),
            images=tuple(images[..., None]),
            solutions=upper @ self.solutions,
        )

    def guess(self, b: Array, x0: Array | None) -> Array | None:
        """`x0` itself, unless the residual would at least be halved."""
        if not self.directions or self.A is None:
            return x0
        r = b if x0 is None else self.A.residual(b, x0)
        *shares, whole = dots([*self.images, r], r)
        if not (abs(np.array(shares)) ** 2).sum() >= 0.75 * whole[0].real > 0:
            return x0
        return combine(shares, self.directions) if x0 is None else combine([*shares, 1], [*self.directions, x0])

    def after(self, x: Array) -> "History":
        """With one more solution. It takes a growing rest while the solutions have nothing to do with each other."""
        if self.rest or self.A is None:
            return replace(self, rest=max(self.rest - 1, 0))
        image, count = self.A.times(x), len(self.images)
        found = dots([*self.images, image], image)
        shares, whole, more = found[:-1], np.sqrt(found[-1, 0].real), np.zeros_like(found[:-1])
        if count:  # Gram and Schmidt, twice; the second combination is made along with the scaling
            found = combine_and_dot([*-shares, 1], [*self.images, image], image, [*self.images, image])
            shares, more = shares + found[:-1], found[:-1]
        size = np.sqrt(max(found[-1, 0].real - (abs(more) ** 2).sum(), 0))
        misses = 0 if size < _USEFUL * whole else self.misses + 1
        if misses > _PATIENCE or not np.isfinite(whole):
            return History(self.A, rest=self.next_rest, next_rest=2 * self.next_rest)
        if not size > 1e-13 * whole:
            return self
        direction = combine([*-shares / size, 1 / size], [*self.directions, x])
        solutions = np.block([[self.solutions, shares], [np.zeros((1, self.solutions.shape[1])), size]])
        vectors = (
            (*self.directions, direction),
            (*self.images, combine([*-more / size, 1 / size], [*self.images, image], image)),
        )
        grown = replace(self, directions=vectors[0], images=vectors[1], solutions=solutions[:, -_KEPT:], misses=misses)
        return grown._shrunk() if count + 1 == MOST_VECTORS else grown

    def _shrunk(self) -> "History":
        basis, solutions = np.linalg.qr(self.solutions)
        directions, images = (basis.T @ np.stack(each)[..., 0] for each in (self.directions, self.images))
        return replace(
            self, directions=tuple(directions[..., None]), images=tuple(images[..., None]), solutions=solutions
        )
