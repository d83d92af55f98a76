"""The formats in which a box has one basis for all its far blocks: A_αβ ≈ U_α B_αβ V_βᵀ."""

import numpy as np

from frontal_kernels.tables import CONJUGATE, SCATTER

from .accuracy import Accuracy
from .assembly import BlockRows
from .bases import Side
from .blocks.indices import offsets_of
from .blocks.joining import Run
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .colouring import Colouring, one_colour
from .planning import Plan
from .sampling import Sampler
from .tree import Level

_OVERSAMPLING = 4  # samples of an interaction list beyond its rank


class _Ascent:
    """The steps that take x to its coefficients in the row or the column bases of all levels so far."""

    def __init__(self, points: int) -> None:
        self.last: Side | None = None
        self.slots = np.zeros(0, np.int64)  # the first of each box of the last level
        self.free = points
        self.steps: list[Steps] = []  # from the last level up

    def add(self, side: Side) -> None:
        level, offsets = side.level, self.free + offsets_of(side.bases.widths)
        if side.transfers is not None and self.last is not None:  # only boxes without children keep their bases
            transfers, first = side.transfers, self.slots[level.parents]
            shapes = offsets[:-1], transfers.heights, transfers.widths
            self.steps[0] = Steps.of(transfers.values, *shapes, first=first, scatter=True)
            if level.sizes.sum() < self.last.level.sizes.sum():
                above, ranks = self.last.transposes, self.last.bases.widths.copy()
                ranks[level.parents] = 0
                self.steps.insert(1, self._from_points(self.last.level, above.cut(above.layout, ranks, above.widths)))
        self.last, self.slots, self.free = side, offsets[:-1], int(offsets[-1])
        self.steps.insert(0, self._from_points(level, side.transposes))

    def _from_points(self, level: Level, stored: Blocks) -> Steps:
        return Steps.of(stored.values, self.slots, stored.heights, stored.widths, first=level.starts)


class SharedBases:
    """H² if `nested`, where a parent's basis is kept as a combination of its children's; else uniform H¹."""

    def __init__(self, plan: Plan, sampler: Sampler, accuracy: Accuracy, nested: bool) -> None:
        self.plan, self.sampler, self.accuracy, self.nested = plan, sampler, accuracy, nested
        self.name, self.symmetry = "h2" if nested else "uniform-h1", sampler.operator.symmetry
        self.rows = _Ascent(len(plan.tree.order))
        self.columns = self.rows if self.symmetry else _Ascent(len(plan.tree.order))
        self.couplings: list[BlockRows] = []  # the blocks of Bᵀ

    def peel(self, depth: int) -> np.ndarray:
        """Compress the far blocks of the next level. Returns the ranks."""
        level, colouring = self.plan.tree.levels[depth], self.plan.colouring(depth, "far")
        if colouring is None:
            sample = Blocks.zeros(level.sizes, np.zeros_like(level.sizes), self.sampler.dtype)
            rows = self.side_from(depth, sample, self.rows)
        else:
            rows, sample = self._rows_and_projections(depth, colouring)
        self.rows.add(rows)
        if self.symmetry is None:
            self.columns.add(side := self.side_from(depth, sample, self.columns))
            columns = side.bases
        else:
            columns = rows.bases.with_values(rows.bases.values.conj()) if self.symmetry == "hermitian" else rows.bases
        if colouring is not None:
            couplings, slots = columns.adjoint_times(sample), (self.columns.slots, self.rows.slots)  # B_αβᵀ = V_βᴴ Z_β
            self.couplings.append(BlockRows.of(couplings, colouring.reads, rows.bases.widths, *slots, self.symmetry))
        return np.maximum(rows.bases.widths, columns.widths)

    @property
    def coefficients(self) -> int:
        """The slots that each half of the work vector needs beside the points."""
        return max(self.rows.free, self.columns.free) - len(self.plan.tree.order)

    def runs(self, half: int) -> list[Run]:
        """The product with the far blocks of all levels so far."""
        return [
            *(Run(steps, CONJUGATE * (self.symmetry == "hermitian")) for steps in self.columns.steps),
            *(run for couplings in self.couplings for run in couplings.runs(half, transposed=True)),
            *(Run(steps, SCATTER, half, half) for steps in reversed(self.rows.steps)),
        ]

    def _rows_and_projections(self, depth: int, colouring: Colouring) -> tuple[Side, Blocks]:
        """The bases U, and for each box β the blocks A_αβᵀ conj(U_α) side by side."""
        is_alone = self.sampler.near is not None and depth == len(self.plan.tree.levels) - 1
        rows = self._sketched_side(depth) if is_alone else self._row_side(depth, colouring)
        tests = rows.bases.with_values(rows.bases.values.conj())
        return rows, self.sampler.sample(self.plan.tree.levels[depth], colouring, tests, transposed=True)

    def _row_side(self, depth: int, pairs: Colouring) -> Side:
        """Sample until every box has seen more vectors than its rank. No sample is discarded."""
        level, by_pairs = self.plan.tree.levels[depth], self.accuracy.frugal
        colouring = pairs if by_pairs else self.plan.colouring(depth, "lists") or pairs
        # A pair's test matrix is mostly zeros, and one vector of it shows a box as many directions as it has partners.
        reach, spare = np.ones(1, np.int64), 1 if by_pairs else _OVERSAMPLING
        expected = int(self.rows.last.bases.widths.max()) * 3 // 4 if self.rows.last and not by_pairs else 0
        sample, taken, wanted = None, 0, self.accuracy.rank or spare + expected
        while True:
            wanted = min(wanted, int(level.sizes.max()) + spare)
            fresh = self.sampler.taken_ahead(colouring)
            fresh = fresh or self.sampler.sample(level, colouring, self.sampler.random(level, wanted - taken))
            sample = sample.beside(fresh) if sample else fresh
            side, sampled = self.side_from(depth, sample, self.rows, wanted**-0.5), sample.widths > 0
            reach, taken = side.telling if by_pairs and not taken else reach, wanted
            ranks = side.bases.widths * (sampled & (side.bases.widths < level.sizes))
            self.accuracy.admit(ranks)
            needed = int(((ranks + (spare - 1)) // reach).max()) + 1
            if self.accuracy.rank is not None or needed <= taken:
                return side
            saturated = (ranks >= taken * reach)[sampled].any()
            wanted = max(needed, taken * 3 // 2) if saturated else needed

    def _sketched_side(self, depth: int) -> Side:
        """With the near blocks given, the leaves' far ones are all that is unknown, and one sketch serves every box."""
        level, sampler, sample, taken = self.plan.tree.levels[depth], self.sampler, None, 0
        colouring = one_colour(level)
        while True:
            width = max(taken // 2 // sampler.narrowest, 1) * sampler.narrowest
            fresh = sampler.sample_without_near(level, colouring, sampler.random(level, width))
            sample, taken = sample.beside(fresh) if sample else fresh, taken + width
            side = self.side_from(depth, sample, self.rows, taken**-0.5)
            ranks = side.bases.widths * ((sample.widths > 0) & (side.bases.widths < level.sizes))
            if ranks.max() + _OVERSAMPLING <= taken:
                return side

    def side_from(self, depth: int, sample: Blocks, ascent: _Ascent, scale: float = 1.0) -> Side:
        level, most = self.plan.tree.levels[depth], self.accuracy.rank or len(self.plan.tree.order)
        thresholds = self.accuracy.thresholds(level.sizes)
        return Side.of(level, sample, scale, thresholds, most, ascent.last if self.nested else None)
