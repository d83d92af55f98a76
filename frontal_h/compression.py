"""`compress`: peeling, with the estimates before it and the checks after it that keep a tolerance."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frontal_kernels.jit import announcing_compilation

from .accuracy import Accuracy, AccuracyWarning, Incompressible
from .blocks.program import BlockProgram
from .columns import DenseCopy
from .forecast import forecast, modest_rank
from .matrix import CompressedMatrix
from .norms import Survey, gaussian, length, ratio
from .operator import BlackBox, OverBudget
from .peeling import FORMATS, peel_levels
from .planning import Plan, plan
from .report import Report
from .sampling import Sampler

_FIRST_SHARE = 0.08  # of the tolerance, for each block: the errors of levels and neighbours add up
_ACCEPTED = 1.5  # tolerances of estimated error, so that the true one is within three
_ATTEMPTS = 3
_OVERHEAD = 25  # products for a survey and a check
_DENSE_BYTES = 2**31  # the largest copy of an operator that is ever made
_HIGHEST_RANK = 256  # finding a rank costs its square, and this bounds the time lost on an incompressible operator
_RESCUE_RANK = 32


def compress(
    op: Any,
    points: ArrayLike,
    *,
    tol: float = 1e-6,
    rank: int | None = None,
    format: str = "h2",
    leaf_size: int = 64,
    symmetry: str | None = None,
    seed: int = 0,
    colouring: str = "graph",
) -> CompressedMatrix:
    """Compress a square operator to a hierarchical matrix, from O(log n) products with it and its adjoint.

    Args:
        op: Anything that `aslinearoperator` takes, of a norm between about 1e-150 and 1e150, or 1e-30 and 1e30 in
            single precision. `matmat` is usually much faster than `matvec`. Without a `symmetry` it needs an adjoint.
        points: `(n, d)` or `(n,)`, a point for each row and column. Blocks between distant points must be of low rank.
            Boxes are cubes. If the points are strongly graded, often coincident or of more than three dimensions,
            boxes of equal counts are tried too, and the tree that promises fewer samples is taken.
        tol: The result is within `3 * tol * |op|` of `op` in the 2-norm, or an `AccuracyWarning` gives its error.
            Where peeling would take more products than `op` has columns, the columns are taken instead and that copy is
            peeled, unless it would exceed 2 GiB. Ranks above 256 in so large an operator give the result for `rank=32`.
        rank: In place of `tol`, a fixed number of random vectors in each test matrix, which bounds the ranks. Allow
            five more than you expect. The operator is then peeled once, and the error is only reported.
        format: `"h2"`, `"uniform-h1"`, `"h1"` or `"h1+uniform"`.
        leaf_size: The most points in a box that is not split further.
        symmetry: `"symmetric"` or `"hermitian"` saves samples and storage, and needs no adjoint.
        seed: Of the random test vectors.
        colouring: `"graph"` colours the sampling constraints by DSatur; `"tiles"` takes fixed patterns.
    """
    start, operator = time.perf_counter(), BlackBox(op, symmetry)
    _check_options(tol, rank, format)
    with announcing_compilation():
        prepared = plan(points, leaf_size=leaf_size, colouring=colouring)
        if operator.size != len(prepared.tree.order):
            raise ValueError(
                f"op has {operator.size} rows but there are {len(prepared.tree.order)} points; give one a row."
            )
        job = _Job(prepared, format, float(tol), int(leaf_size), np.random.default_rng(seed))
        H, cause = job.by_tolerance(operator) if rank is None else (job.by_rank(operator, int(rank)), "")
    seconds = time.perf_counter() - start
    H.report = replace(
        H.report, samples=operator.samples, seconds=seconds, net_seconds=seconds - operator.seconds, symmetry=symmetry
    )
    if rank is None and not job.accepts(H):
        message = f"compress reached a relative error of {_error(H):.1e}, not tol={tol:g}: {cause}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return H


@dataclass(frozen=True)
class _Job:
    """The routes to a result. Those by tolerance also return the likely cause, should the result miss it."""

    plan: Plan
    format: str
    tol: float
    leaf_size: int
    rng: np.random.Generator

    def accepts(self, H: CompressedMatrix) -> bool:
        return _error(H) <= _ACCEPTED * self.tol

    def by_rank(self, operator: BlackBox, rank: int) -> CompressedMatrix:
        survey = self._survey(operator)
        return self._peeled(operator, survey, Accuracy(0.0, _rounding(operator) * survey.norm, self.leaf_size, rank))

    def by_tolerance(self, operator: BlackBox) -> tuple[CompressedMatrix, str]:
        if operator.size**2 * operator.dtype.itemsize > _DENSE_BYTES:
            try:
                return self._tightening(operator, self._survey(operator))
            except Incompressible:
                cause = f"far blocks have ranks above {_HIGHEST_RANK}; check the points, loosen tol or pass a rank"
                return self.by_rank(operator, _RESCUE_RANK), cause
        operator.budget = operator.size
        with suppress(OverBudget, Incompressible):
            rank = modest_rank(self.plan, max(self.tol, _rounding(operator)))
            operator.expect(forecast(self.plan, self.format, operator.symmetry is not None, rank) + _OVERHEAD)
            survey = self._survey(operator)
            H, cause = self._tightening(operator, survey)
            faulty = max(survey.mismatch, survey.noise * operator.size**0.5) > self.tol * survey.norm
            if self.accepts(H) or faulty:  # else the miss is ours, and the columns will mend it
                return H, cause
        return self._from_columns(operator), _cause(operator, self.tol, mismatch=0.0)

    def _tightening(self, operator: BlackBox, survey: Survey) -> tuple[CompressedMatrix, str]:
        """Peel with lower thresholds for as long as that is needed and helps."""
        threshold, floor = _FIRST_SHARE * self.tol * survey.norm, _rounding(operator) * survey.norm
        accuracy = Accuracy(threshold, floor, self.leaf_size, noise=survey.noise, highest_rank=_HIGHEST_RANK)
        best = self._peeled(operator, survey, accuracy)
        for _ in range(_ATTEMPTS - 1):
            if self.accepts(best) or accuracy.threshold <= max(floor, survey.noise):
                break
            if survey.mismatch >= _error(best) * survey.norm / 2:
                break
            accuracy = replace(accuracy, threshold=accuracy.threshold * max(0.3 * self.tol / _error(best), 0.01))
            previous, best = best, min(best, self._peeled(operator, survey, accuracy), key=_error)
            if _error(best) > _error(previous) / 2:
                break
        return best, _cause(operator, self.tol, ratio(survey.mismatch, survey.norm))

    def _from_columns(self, operator: BlackBox) -> CompressedMatrix:
        """Peel a dense copy, which costs no products, or keep the copy if that is no gain."""
        x = gaussian(self.rng, operator, 1)
        if operator.symmetry is None:
            operator.apply(x, True)  # a missing adjoint is refused at every size, not only at large ones
        copy = DenseCopy(operator)
        free = BlackBox(copy, operator.symmetry)
        survey = self._survey(free)
        if survey.mismatch > self.tol * survey.norm:
            free, survey = BlackBox(copy, None), replace(survey, mismatch=0.0)
        H = CompressedMatrix(BlockProgram.from_matrix(copy.array), Report(self.format, (), 0, 0, 0, 0.0, "dense"))
        with suppress(Incompressible):
            if any(level.far.any() for level in self.plan.tree.levels):
                peeled, _ = self._tightening(free, survey)
                if self.accepts(peeled) and peeled.nbytes < H.nbytes:
                    levels = tuple(replace(level, samples=0) for level in peeled.report.levels)
                    H = CompressedMatrix(peeled.program, replace(peeled.report, levels=levels, method="columns"))
        noise = 2 * ratio(length(operator.apply(x, False) - copy @ x) / length(x), survey.norm)
        return CompressedMatrix(H.program, replace(H.report, error=max(_error(H), noise)))

    def _survey(self, operator: BlackBox) -> Survey:
        return Survey.of(operator, self.plan.tree.order, self.rng)

    def _peeled(self, operator: BlackBox, survey: Survey, accuracy: Accuracy) -> CompressedMatrix:
        far_field = FORMATS[self.format](self.plan, Sampler(operator, self.plan.tree.order, self.rng), accuracy)
        program, levels = peel_levels(self.plan, far_field)
        H = CompressedMatrix(program, Report(self.format, levels, 0, 0, 0))
        return CompressedMatrix(program, replace(H.report, error=survey.error(operator, H, self.rng)))


def _error(H: CompressedMatrix) -> float:
    return H.report.error or 0.0


def _rounding(operator: BlackBox) -> float:
    return float(np.finfo(operator.dtype).eps)


def _cause(operator: BlackBox, tol: float, mismatch: float) -> str:
    if mismatch > tol and operator.symmetry is None:
        return "op's adjoint does not match op; check its rmatvec or rmatmat"
    if mismatch > tol:
        return f"op is not {operator.symmetry} to that accuracy; pass symmetry=None"
    if tol < 100 * _rounding(operator):
        return f"that is too near the rounding error of {operator.dtype}; loosen tol"
    return "op's products are noisy or not linear; make them more accurate or loosen tol"


def _check_options(tol: float, rank: int | None, format: str) -> None:
    if not isinstance(tol, Real) or not 0 < tol < 1:
        raise ValueError(f"tol must be a number between 0 and 1, not {tol!r}.")
    if rank is not None and (isinstance(rank, bool) or not isinstance(rank, Integral) or rank < 1):
        raise ValueError(f"rank must be a positive integer or None, not {rank!r}.")
    if not isinstance(format, str) or format not in FORMATS:
        raise ValueError(f"format must be one of {', '.join(map(repr, FORMATS))}, not {format!r}.")
