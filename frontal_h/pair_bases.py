"""The formats that start from a factorization of each far block alone: A_αβ ≈ U_αβ X_αβ."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.tables import CONJUGATE, SCATTER

from .accuracy import Accuracy
from .bases import Side
from .blocks.indices import offsets_of
from .blocks.joining import Run
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .colouring import Colouring
from .planning import Plan
from .products import chosen, conjugated, joined_rows, least_squares, split_rows, transpose_times
from .sampling import Sampler
from .shared_bases import SharedBases
from .tree import Level, Pairs


@dataclass(frozen=True)
class _Factors:
    pairs: Pairs
    bases: Blocks  # U, (points of α, rank) for each pair, orthonormal
    weights: Blocks  # X, (rank, points of β)


class PairBases:
    """H¹. With a symmetry only the blocks below the diagonal are stored."""

    def __init__(self, plan: Plan, sampler: Sampler, accuracy: Accuracy) -> None:
        self.plan, self.sampler, self.accuracy = plan, sampler, accuracy
        self.name, self.symmetry = "h1", sampler.operator.symmetry
        self.coefficients = 0
        self.factors: list[tuple[Steps, Steps]] = []  # Uᵀ and X, each from the points to the pairs' slots

    def peel(self, depth: int) -> np.ndarray:
        """Compress the far blocks of the next level. Returns the ranks."""
        level, colouring = self.plan.tree.levels[depth], self.plan.colouring(depth, "far")
        if colouring is None:
            return np.zeros(0, np.int64)
        found = _factored(level, colouring, self.sampler, self.accuracy, lower=self.symmetry is not None)
        ranks = found.bases.widths
        slots = len(self.plan.tree.order) + self.coefficients + offsets_of(ranks)[:-1]
        left, right = (
            Steps.of(blocks.values, slots, ranks, blocks.widths, first=level.starts[boxes])
            for blocks, boxes in ((found.bases.transposed(), found.pairs.rows), (found.weights, found.pairs.columns))
        )
        self.factors.append((left, right))
        self.coefficients += int(ranks.sum())
        return ranks

    def runs(self, half: int) -> list[Run]:
        """The product with the far blocks of all levels so far."""
        runs, conjugate = [], CONJUGATE * (self.symmetry == "hermitian")
        for left, right in self.factors:
            runs += [Run(right), Run(left, SCATTER, other=half)]
            if self.symmetry is not None:
                runs += [Run(left, conjugate, own=half), Run(right, SCATTER + conjugate, half, half)]
        return runs


class MergedBases(SharedBases):
    """Uniform H¹ after Lin, Lu and Ying: sample as for H¹, then merge the bases of each box's pairs."""

    def __init__(self, plan: Plan, sampler: Sampler, accuracy: Accuracy) -> None:
        super().__init__(plan, sampler, accuracy, nested=False)
        self.name = "h1+uniform"

    def _rows_and_projections(self, depth: int, colouring: Colouring) -> tuple[Side, Blocks]:
        level = self.plan.tree.levels[depth]
        found = _factored(level, colouring, self.sampler, self.accuracy, lower=False)
        owners = found.pairs.rows
        _, strengths = found.weights.transposed().low_rank(0.0, found.weights.heights)  # Xᵀ = Q S
        weighted = transpose_times(found.bases.transposed(), strengths.transposed())  # U Sᵀ
        rows = self.side_from(depth, joined_rows(weighted, owners, level.sizes), self.rows)
        overlaps = transpose_times(found.bases, conjugated(chosen(rows.bases, owners)))
        projections = transpose_times(found.weights, overlaps)  # A_αβᵀ conj(U_α)
        return rows, joined_rows(chosen(projections, found.pairs.mirrors()), owners, level.sizes)


def _factored(level: Level, colouring: Colouring, sampler: Sampler, accuracy: Accuracy, lower: bool) -> _Factors:
    """U from the samples A_αβ G_β, and X from G_αᵀ A_αβ = (G_αᵀ U) X."""
    reads, symmetry = colouring.reads, sampler.operator.symmetry
    which = np.flatnonzero(reads.columns < reads.rows) if lower else np.arange(len(reads))
    tests, sample, bases = _column_spaces(level, colouring, sampler, accuracy, which)
    if symmetry is None:
        sample = split_rows(sampler.sample(level, colouring, tests, transposed=True), reads, int(tests.widths[0]))
    elif symmetry == "hermitian":
        tests, sample = conjugated(tests), conjugated(sample)
    sketches = transpose_times(chosen(tests, reads.rows[which]), bases)
    weights = least_squares(sketches, chosen(sample, reads.mirrors()[which]).transposed())
    return _Factors(reads.where(which), bases, weights)


def _column_spaces(
    level: Level, colouring: Colouring, sampler: Sampler, accuracy: Accuracy, which: np.ndarray
) -> tuple[Blocks, Blocks, Blocks]:
    """Test vectors by box, samples by pair, and bases for the pairs `which`. No sample is discarded."""
    reads = colouring.reads
    share = 1 / np.sqrt(np.bincount(reads.rows).max())  # the errors of a box's pairs add up
    thresholds = accuracy.thresholds(np.maximum(level.sizes[reads.rows], level.sizes[reads.columns])[which], share)

    def draw(width: int) -> tuple[Blocks, Blocks]:
        tests = sampler.random(level, width)
        return tests, split_rows(sampler.sample(level, colouring, tests), reads, width)

    taken = accuracy.rank or _vectors_for(1)
    tests, sample = draw(taken)
    while True:
        # By rank some vectors stay spare too: among many square sketches, one is always nearly singular.
        most = taken - taken // 5 if accuracy.rank else taken
        bases, _ = chosen(sample, which).low_rank(thresholds * taken**0.5, most)
        accuracy.admit(bases.widths)
        needed = _vectors_for(int(bases.widths.max()))
        if accuracy.rank or needed <= taken:
            return tests, sample, bases
        more_tests, more = draw(needed - taken)
        tests, sample, taken = tests.beside(more_tests), sample.beside(more), needed


def _vectors_for(rank: int) -> int:
    """The least-squares fit of X magnifies what U misses by about sqrt(rank / spare vectors)."""
    return rank + 4 + rank // 3
