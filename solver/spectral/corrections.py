"""From what holds for M to what holds for A, by series in E = M A − I. Where those are slow, M is made sharper.

If all powers of E decay, no matrix between M⁻¹ and A is singular: both have one inertia, and
log det A = −log det M + tr log(I + E). With B Bᴴ = M, the vector (I + E)^(-1/2) B ξ has the precision A.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..driver.loops import Solver
from ..errors import SingularMatrixError
from ..factors.substitution import LocalSubstitution
from ..solution.inverse import Inverse
from ..solution.system import unpermuted_scales
from ..solution.vectors import combine, dots, norms
from ..strategy.tolerance import for_a_series
from . import pivots

Array = np.ndarray
Result = TypeVar("Result")
_MOST_TERMS, _FALL = 24, 0.6  # of a series, and the most that each may keep of the one before
_GONE = 1e-2  # what may be left of a random vector, which has a weight of about 1 in a direction that does not decay
_PROBES, _MOST_PROBES, _DEVIATIONS = 16, 96, 4.0
_BLOCK = 32  # samples at a time


class Inertia(NamedTuple):
    positive: int
    negative: int
    zero: int


class _TooLoose(Exception):
    """Its argument is the factor by which the error must fall."""


def inertia(solver: Solver) -> Inertia:
    _refuse_unless_hermitian(solver, "inertia")

    def counted(factors: _Plain) -> Inertia:
        negative, n = pivots.negative_pivots(factors.nodes), factors.A.size
        return Inertia(negative, n - negative, 0) if factors.is_negated else Inertia(n - negative, negative, 0)

    return _sharp_enough(solver, counted)


def log_determinant(solver: Solver, rtol: float) -> complex:
    def estimated(factors: _Plain) -> complex:
        total = -pivots.log_determinant(factors.nodes, factors.sides)
        return total if factors.exact else total + factors.trace_of_log(rtol * max(abs(total.real), factors.A.size))

    return _sharp_enough(solver, estimated)


def samples(solver: Solver, count: int, rng: np.random.Generator, rtol: float) -> Array:
    _refuse_unless_hermitian(solver, "sample")

    def drawn(factors: _Plain) -> Array:
        if not factors.is_positive:
            raise np.linalg.LinAlgError(
                "A is not positive definite, so it is no precision; see M.inertia(), and shift it."
            )
        found = np.empty((factors.A.size, count), factors.A.dtype)
        for start in range(0, count, _BLOCK):
            width = min(_BLOCK, count - start)
            x = factors.root_times(partial(_gaussian, rng, found.dtype, width))
            found[:, start : start + width] = x if factors.exact else factors.corrected(x, rtol)
        return found

    return _sharp_enough(solver, drawn)


def _gaussian(rng: np.random.Generator, dtype: np.dtype, columns: int, rows: int) -> Array:
    parts = dtype.itemsize // 8
    return (rng.standard_normal((rows, parts * columns)) / parts**0.5).view(dtype)


def _refuse_unless_hermitian(solver: Solver, name: str) -> None:
    factors = solver.inverse.factors
    if factors.A.mirror != "hermitian" and (factors.stale or factors.report.kind not in ("definite", "hermitian")):
        if not factors.stale or solver.sharpen(factors.report.tol).factors.report.kind not in ("definite", "hermitian"):
            raise ValueError(
                f"{name} needs a real symmetric or Hermitian A; if it is so to rounding, pass (A + A.conj().T) / 2."
            )


def _sharp_enough(solver: Solver, compute: Callable[["_Plain"], Result]) -> Result:
    inverse = solver.inverse
    while True:
        try:
            return compute(_Plain(inverse))
        except _TooLoose as loose:
            tol = for_a_series(inverse.factors.report.tol, loose.args[0])
        del inverse
        try:
            inverse = solver.sharpen(tol)
        except MemoryError as error:
            raise MemoryError(f"This needs factors with tol={tol:.1g}, or else a larger rtol. {error}") from None


class _Plain:
    """The substitution alone, with the signs of its pivots, once it is shown to be near enough to the inverse."""

    def __init__(self, inverse: Inverse) -> None:
        factors, self.nodes = inverse.factors, list(inverse.factors.substitution)
        self.A, self.sides, self.exact = factors.A, factors.transformation, factors.exact
        self._hermitian, self._rng = factors.report.kind in ("definite", "hermitian"), np.random.default_rng(0)
        self._single = factors.report.precision == "single"
        if factors.stale or not pivots.are_readable(self.nodes, self._hermitian):
            raise _TooLoose(1.0)
        self._local = (
            factors.substitution
            if isinstance(factors.substitution, LocalSubstitution)
            else LocalSubstitution.of(self.nodes)
        )
        self._scales, self.is_negated = unpermuted_scales(self.sides)[1], bool((self.sides.row_scales[:1] < 0).any())
        self.is_positive = self._hermitian and not self.is_negated and pivots.negative_pivots(self.nodes) == 0
        if self.exact and self.A.size and (factors.report.perturbed_blocks or inverse.is_singular):
            raise SingularMatrixError(
                "A is singular to rounding, so the signs of its least eigenvalues are unknown; shift it."
            )
        if not self.exact:
            start = self._rng.standard_normal((self.A.size, 4)).astype(self.A.dtype) * self._scales[:, None]
            next(size for _, size in self._powers(start) if size.max() <= _GONE)

    def root_times(self, noise: Callable[[int], Array]) -> Array:
        return pivots.root_times(self._local, self.sides, noise)

    def corrected(self, x: Array, rtol: float) -> Array:
        """(I + E)^(-1/2) x, in place."""
        weight, whole = 1.0, self._sizes(x)
        for k, (power, size) in enumerate(self._powers(x, single=rtol >= 1e-4), 1):
            combine((1, weight := weight * (0.5 - k) / k), (x, power), x)
            if (abs(weight) * size <= rtol * whole).all():
                break
        return x

    def trace_of_log(self, error: float) -> complex:
        """By random probes, until that error is several deviations of their mean."""
        found = self._probed(error)
        while (excess := _DEVIATIONS * found.std(ddof=1) / np.sqrt(len(found)) / error) > 1:
            if excess**2 * len(found) > _MOST_PROBES:
                raise _TooLoose(2 * excess * np.sqrt(len(found) / _PROBES))
            found = np.append(found, self._probed(error))
        return complex(found.mean())

    def _probed(self, error: float) -> Array:
        """ξᴴ log(I + E) ξ. For a definite M, E is taken in its Hermitian form, whose variance is far smaller."""

        def signs(rows: int) -> Array:
            return self._rng.choice([-1.0, 1.0], (rows, _PROBES)).astype(self.A.dtype)

        if self.is_positive:
            left = self.A.times(right := self.root_times(signs))
            moment = dots([left], right)[0] - self.A.size
        else:
            left = signs(self.A.size)
            right, left, moment = left * self._scales[:, None], left / self._scales[:, None], 0
        total = moment
        for k, (power, _) in enumerate(self._powers(right), 1 + self.is_positive):
            moment = dots([left], power)[0] - moment * self.is_positive
            total = total - (-1) ** k * moment / k
            if k > 1 and abs(moment).max() <= error / 20:
                break
        return np.asarray(total)

    def _powers(self, x: Array, single: bool = False) -> Iterator[tuple[Array, Array]]:
        """E x, E² x and so on, each with its norms."""
        before, dtype = np.inf, np.dtype({"d": "f", "D": "F"}[x.dtype.char]) if single and self._single else x.dtype
        for k in range(_MOST_TERMS):
            x = combine((1, -1), (z := self._local.solve(self.A.times(x), self.sides, False, False, dtype), x), z)
            yield x, (size := self._sizes(x))
            if k > 1 and not size.max() <= _FALL * before:
                break
            before = size.max()
        raise _TooLoose(30.0)

    def _sizes(self, x: Array) -> Array:
        return np.asarray(norms(x, self._scales, divided=True)[1])
