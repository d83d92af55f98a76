"""A few eigenpairs of a large Hermitian pencil, around one factorization."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse import linalg

from ..driver.loops import Origin, Solver
from ..errors import ConvergenceError, SingularMatrixError
from ..inputs import checked_coordinates, checked_matrix, checked_vectors
from ..options import Options, checked_real
from ..preprocess.survey import Survey, survey
from ..runtime.pool import computing
from ..solution.matrix import Matrix
from ..solution.request import Request
from ..solution.vectors import combine, dots
from ..spectral.lobpcg import NotDefinite, Pairs, Pencil, extreme_pairs

Array = np.ndarray
_WHICH, _MODES = ("LM", "SM", "LA", "SA", "BE"), ("normal", "buckling", "cayley")
_SOLVES = 60  # as which the many sweeps count, for the tolerance of the factors


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
    *,
    coords: Any = None,
    **options: Any,
) -> Any:
    """The k eigenpairs of A x = λ M x nearest to `sigma`, with the arguments and results of SciPy's `eigsh`.

    A block iteration runs around one loose factorization of A − σ M, and finds each copy of a repeated eigenvalue.
    Without `sigma`, `which="SM"` takes 0. Calls that need no factorization, or bring their own `OPinv`, go to SciPy.

    Args:
        tol: The relative accuracy of the shifted eigenvalues; that of the residuals is its power 3/4. 0 is as good as
            rounding allows.
        ncv: Sets the width of the block, if that is more than the default.
        coords: As for `factorize`, whose other options, but for its `tol`, are taken too.

    Returns:
        The eigenvalues in rising order and, with `return_eigenvectors`, the vectors as columns. Those are orthonormal
        under M, or under A for buckling.

    Raises:
        ValueError: If a matrix is not Hermitian, or the mass is not positive semidefinite.
        SingularMatrixError: If `sigma` is an eigenvalue.
        scipy.sparse.linalg.ArpackNoConvergence: After `maxiter` steps, with the pairs that did converge.
    """
    checked = Options.of(options)
    if which not in _WHICH or mode not in _MODES:
        raise ValueError(f"which must be in {_WHICH} and mode in {_MODES}, not {which!r} and {mode!r}.")
    if sigma is None and which == "SM" and mode == "normal" and sp.issparse(A):
        sigma, which = 0.0, "LM"
    matrices = all(each is None or sp.issparse(each) or isinstance(each, np.ndarray) for each in (A, M))
    if sigma is None or OPinv is not None or which in ("SM", "BE") or not matrices:
        return linalg.eigsh(A, k, M, sigma, which, v0, ncv, maxiter, tol, return_eigenvectors, Minv, OPinv, mode)
    with computing(checked.threads):
        problem = _Problem(A, M, checked_real(sigma, "sigma"), which, mode)
        if not isinstance(k, Integral) or not 0 < k < problem.n:
            raise ValueError(
                f"k must be an integer from 1 to {problem.n - 1}, not {k!r}; for all, use scipy.linalg.eigh."
            )
        width = max(k + max(k // 4, 4), (ncv or 0) // 3)
        start = (
            np.random.default_rng(checked.seed if rng is None else rng)
            .standard_normal((problem.n, width))
            .astype(problem.dtype)
        )
        start[:, 0] = start[:, 0] if v0 is None else checked_vectors(v0, problem.n, "v0")
        origin = Origin(
            replace(checked, expected_solves=checked.expected_solves or _SOLVES), checked_coordinates(coords, problem.n)
        )
        pairs = problem.solved(origin, start, int(k), max(checked_real(tol, "tol") ** 0.75, 1e-11), maxiter or 300)
        values, vectors = problem.finished(pairs)
    return (values, vectors) if return_eigenvectors else values


class _Problem:
    """In terms of μ = 1 / (λ − σ), whose extreme values are wanted. The `inner` matrix is M, or A for buckling."""

    def __init__(self, A: Any, M: Any, sigma: float, which: str, mode: str) -> None:
        A = checked_matrix(sp.csr_array(A) if isinstance(A, np.ndarray) else A)
        M = checked_matrix(sp.identity(A.shape[0], format="csr") if M is None else sp.csr_array(M))
        if M.shape != A.shape:
            raise ValueError(f"M has shape {M.shape} but A has shape {A.shape}; they must agree.")
        if not np.isfinite(sigma) or (sigma == 0 and mode != "normal"):
            raise ValueError(f"sigma must be finite, and not 0 for buckling or Cayley's transform; it is {sigma}.")
        self.n, self.dtype, self.sigma, self._mode, self._which = (
            A.shape[0],
            np.result_type(A.dtype, M.dtype),
            sigma,
            mode,
            which,
        )
        self._shifted = checked_matrix(sp.csr_array(A - sigma * M if sigma else A, dtype=self.dtype))
        stiffness, mass = _hermitian(A, "A"), _hermitian(M, "M")
        self._scale = stiffness.row_maxima.sum() / max(mass.row_maxima.sum(), 1e-300)
        self._name, facts, self._sparse = ("A", stiffness, (A, M)) if mode == "buckling" else ("M", mass, (A, M))
        if (facts.diagonal.real < 0).any() or 1 + 1e-9 < facts.largest_coupling < np.inf:
            raise self._not_definite()
        self._mass = Matrix.copy_of(M, mass.mirror)
        self._inner = Matrix.copy_of(A, stiffness.mirror) if mode == "buckling" else self._mass
        self._check_definiteness(facts.diagonal.real)

    def solved(self, origin: Origin, start: Array, count: int, tol: float, most_steps: int) -> Pairs:
        try:
            if 4 * start.shape[1] > self.n:
                return self._dense(count)
            solver = Solver.of(self._shifted, origin, keep=False, recovers=True)
            factors = solver.inverse.factors
            if factors.definite and factors.transformation.row_scales[0] > 0:
                try:
                    pencil = self._preconditioned(solver)
                    pairs = extreme_pairs(
                        pencil, solver.inverse.apply(self._mass.times(start)), count, tol, min(most_steps, 150)
                    )
                    if not pairs.errors.any() or most_steps <= 150:
                        return pairs
                except NotDefinite:  # a weak negative direction, which compression hid
                    pass
            return extreme_pairs(
                self._inverted(solver), self._solve(solver, self._mass.times(start)), count, tol, most_steps
            )
        except (SingularMatrixError, ConvergenceError) as error:
            raise self._on_an_eigenvalue() from error
        except NotDefinite:
            raise self._not_definite() from None

    def finished(self, pairs: Pairs) -> tuple[Array, Array]:
        if abs(pairs.values).max() * self._scale > 1e14:
            raise self._on_an_eigenvalue()
        vectors = np.ascontiguousarray(pairs.vectors)
        if not ((sizes := dots([vectors], self._inner.times(vectors))[0].real) > 0).all():
            raise self._not_definite()
        order = np.argsort(values := self.sigma + 1 / pairs.values, kind="stable")
        values, vectors, missed = values[order], (vectors / np.sqrt(sizes))[:, order], pairs.errors[order] > 0
        if missed.any():
            message = f"{missed.sum()} of {len(values)} pairs have not converged; raise maxiter or tol"
            raise linalg.ArpackNoConvergence(message, values[~missed], vectors[:, ~missed])
        return values, vectors

    def _score(self, values: Array) -> Array:
        """By the eigenvalues of SciPy's transformed problem."""
        turned = values if self._mode == "normal" else 1 + self.sigma * values * (2 if self._mode == "cayley" else 1)
        return abs(turned) if self._which == "LM" else turned if self._which == "LA" else -turned

    def _preconditioned(self, solver: Solver) -> Pencil:
        """M x = μ (A − σ M) x, for a definite right side. A step takes one sweep for each vector."""
        factors = solver.inverse.factors

        def improved(block: list[Array], values: Array) -> tuple[Array, Array]:
            r = combine((1, -values), block[1:])
            unit = 1 / np.sqrt(np.maximum(dots([r], r, scales)[0].real, 1e-300))
            directions = factors.apply(combine([unit], [r], r), False, single=factors.report.precision == "single")
            return directions, np.sqrt(abs(dots([r], directions)[0])) / unit

        scales = np.empty(self.n)
        scales[factors.transformation.equations] = factors.transformation.row_scales
        return Pencil(lambda x: [self._mass.times(x), factors.A.times(x)], improved, self._score)

    def _inverted(self, solver: Solver) -> Pencil:
        """(A − σ M)⁻¹ M x = μ x in the inner product, for a shift inside the spectrum. A step takes accurate solves."""

        def images(x: Array) -> list[Array]:
            inverted = self._solve(solver, self._mass.times(x))
            return [self._inner.times(inverted), self._inner.times(x), inverted]

        def improved(block: list[Array], values: Array) -> tuple[Array, Array]:
            r = combine((1, -values), (block[3], block[0]))
            sizes = np.sqrt(abs(dots([r], combine((1, -values), block[1:3]))[0]))
            return combine([1 / np.maximum(sizes, 1e-300)], [r], r), sizes

        return Pencil(images, improved, self._score)

    def _solve(self, solver: Solver, b: Array) -> Array:
        """As near as rounding allows is near enough."""
        verdict = solver.solve(Request(b, 1e-11))
        if verdict.error is not None and (
            verdict.stalled or isinstance(verdict.error, SingularMatrixError) or verdict.residual > 1e-3
        ):
            raise verdict.error
        return verdict.x

    def _dense(self, count: int) -> Pairs:
        (A, M), shifted = (each.toarray() for each in self._sparse), self._shifted.toarray()
        sizes, axes = eigh(A if self._mode == "buckling" else M)
        if sizes[0] < -1e-10 * sizes[-1]:
            raise NotDefinite
        if np.linalg.cond(shifted) > 1e15:
            raise SingularMatrixError
        inverted, kept = np.linalg.solve(shifted, M), sizes > 1e-14 * sizes[-1]
        values, vectors = eigh(
            (axes[:, kept] * np.sqrt(sizes[kept])).conj().T @ inverted @ (basis := axes[:, kept] / np.sqrt(sizes[kept]))
        )
        best = np.argsort(-self._score(values), kind="stable")[:count]
        return Pairs(values[best], inverted @ basis @ vectors[:, best], np.zeros(len(best)))

    def _check_definiteness(self, diagonal: Array) -> None:
        """On a short Krylov space of the scaled matrix, which shows any negative eigenvalue that is not tiny."""
        scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(self.n), where=diagonal > 0)[:, None]
        times: Callable[[Array], Array] = lambda x: scales * self._inner.times(scales * x)  # noqa: E731
        x, before, alphas, betas = (
            np.random.default_rng(0).standard_normal((self.n, 1)).astype(self.dtype),
            0.0,
            list[float](),
            [0.0],
        )
        x /= np.linalg.norm(x)
        while len(alphas) < min(20, self.n) and (not alphas or betas[-1] > 1e-8):
            alphas.append(np.vdot(x, image := times(x)).real)
            betas.append(float(np.linalg.norm(image := image - alphas[-1] * x - betas[-1] * before)))
            x, before = image / betas[-1], x  # type: ignore[assignment]
        if eigh(np.diag(alphas) + np.diag(betas[1:-1], -1), eigvals_only=True)[0] < -1e-8:
            raise self._not_definite()

    def _not_definite(self) -> ValueError:
        advice = (
            "For an indefinite M, pass mode='buckling'." if self._name == "M" else "Buckling needs a stable stiffness."
        )
        return ValueError(
            f"{self._name} is not positive definite, nor semidefinite with k finite eigenvalues. {advice}"
        )

    def _on_an_eigenvalue(self) -> SingularMatrixError:
        return SingularMatrixError(
            f"sigma={self.sigma:g} is an eigenvalue, or A and M share a null vector. Move sigma; for a free body, "
            f"take one such as {self.sigma - 1e-6 * self._scale:.1g}."
        )


def _hermitian(A: sp.csr_array, name: str) -> Survey:
    if (facts := survey(A)).symmetry != "hermitian":
        raise ValueError(
            f"{name} is not symmetric or Hermitian; pass ({name} + {name}.conj().T) / 2, or use SciPy's eigs."
        )
    return facts
