"""The formats in which a box has one basis for all its far blocks: A_αβ ≈ U_α B_αβ V_βᵀ."""

from dataclasses import dataclass

import numpy as np

from .accuracy import Accuracy
from .assembly import BlockRows
from .blocks.indices import offsets_of
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .colouring import Colouring
from .planning import Plan
from .sampling import Sampler
from .tree import Level

_OVERSAMPLING = 4  # samples of an interaction list beyond its rank
_TELLING_PARTNERS = 6  # far boxes close enough that each one's sample shows a new direction
_COMPARABLE = 0.05  # of the strongest partner's sample


@dataclass(frozen=True)
class Side:
    """The row or the column bases of one level."""

    bases: Blocks  # (points, rank) for each box
    weighted: Blocks  # the same, each direction as long as it is strong: what the children must span
    transfers: Blocks | None  # (rank, parent's rank) for each box, where the bases are nested

    def conjugated(self) -> "Side":
        transfers = self.transfers and self.transfers.with_values(self.transfers.values.conj())
        return Side(self.bases.with_values(self.bases.values.conj()), self.weighted, transfers)


class SharedBases:
    """H² if `nested`, where a parent's basis is kept as a combination of its children's; else uniform H¹."""

    def __init__(self, plan: Plan, sampler: Sampler, accuracy: Accuracy, nested: bool) -> None:
        self.plan, self.sampler, self.accuracy, self.nested = plan, sampler, accuracy, nested
        self.symmetry = sampler.operator.symmetry
        self.rows: list[Side] = []
        self.columns: list[Side] = []
        self.couplings: list[BlockRows] = []  # the blocks of Bᵀ

    def peel(self, depth: int) -> np.ndarray:
        """Compress the far blocks of the next level. Returns the ranks."""
        level, colouring = self.plan.tree.levels[depth], self.plan.colouring(depth, "far")
        if colouring is None:
            sample = self._nothing(level)
            rows = self.side_from(depth, sample, self.rows)
        else:
            rows, sample = self._rows_and_projections(depth, colouring)
        if self.symmetry is None:
            columns = self.side_from(depth, sample, self.columns)
        else:
            columns = rows.conjugated() if self.symmetry == "hermitian" else rows
        couplings = columns.bases.adjoint_times(sample)  # B_αβᵀ = V_βᴴ Z_β
        self.rows.append(rows)
        self.columns.append(columns)
        self.couplings.append(
            BlockRows.stored(couplings, level.pairs.where(level.far), rows.bases.widths, self.symmetry)
        )
        return np.maximum(rows.bases.widths, columns.bases.widths)

    @property
    def coefficients(self) -> int:
        """The slots that each half of the work vector needs beside the points."""
        return max(sum(int(side.bases.widths.sum()) for side in sides) for sides in (self.rows, self.columns))

    def steps(self, half: int) -> list[Steps]:
        """The product with the far blocks of all levels so far."""
        (rows, up_rows), (columns, up_columns) = (self._upward(sides) for sides in (self.rows, self.columns))
        if self.symmetry is not None:
            up_columns = [steps.conjugated() if self.symmetry == "hermitian" else steps for steps in up_rows]
        across = [
            steps
            for couplings, own, other in zip(self.couplings, columns, rows, strict=True)
            for steps in couplings.steps(own, other, half, transposed=True)
        ]
        return [*up_columns, *across, *(steps.transposed().shifted(half, half) for steps in reversed(up_rows))]

    def _rows_and_projections(self, depth: int, colouring: Colouring) -> tuple[Side, Blocks]:
        """The bases U, and for each box β the blocks A_αβᵀ conj(U_α) side by side."""
        rows = self._row_side(depth, colouring)
        tests = rows.bases.with_values(rows.bases.values.conj())
        return rows, self.sampler.sample(self.plan.tree.levels[depth], colouring, tests, transposed=True)

    def _row_side(self, depth: int, pairs: Colouring) -> Side:
        """Sample until every box has seen more vectors than its rank. No sample is discarded."""
        level = self.plan.tree.levels[depth]
        by_pairs = level.cells is None and self.accuracy.frugal
        colouring = pairs if by_pairs else self.plan.colouring(depth, "lists") or pairs
        # A pair's test matrix is mostly zeros, and one vector of it shows a box as many directions as it has partners.
        partners = np.bincount(colouring.reads.rows, minlength=len(level.sizes))
        reach, spare = np.ones_like(partners), 1 if by_pairs else _OVERSAMPLING
        expected = int(self.rows[-1].bases.widths.max()) * 3 // 4 if depth and not by_pairs else 0
        sample, taken, wanted = self._nothing(level), 0, self.accuracy.rank or spare + expected
        while True:
            wanted = min(wanted, int(level.sizes.max()) + spare)
            sample = sample.beside(self.sampler.sample(level, colouring, self.sampler.random(level, wanted - taken)))
            if by_pairs and not taken:
                reach = _telling(sample, self.accuracy.thresholds(level.sizes))
            taken = wanted
            side = self.side_from(depth, sample.with_values(sample.values * taken**-0.5), self.rows)
            ranks = np.where((partners > 0) & (side.bases.widths < level.sizes), side.bases.widths, 0)
            self.accuracy.admit(ranks)
            needed = int((-(-(ranks + spare) // reach)).max())
            if self.accuracy.rank is not None or needed <= taken:
                return side
            saturated = (ranks >= taken * reach)[partners > 0].any()
            wanted = max(needed, taken * 3 // 2) if saturated else needed

    def side_from(self, depth: int, sample: Blocks, above: list[Side]) -> Side:
        level = self.plan.tree.levels[depth]
        inherits = self.nested and depth > 0
        if inherits:
            sample = sample.beside(self._on_children(depth, above[-1].weighted))
        bases, weights = sample.low_rank(self.accuracy.thresholds(level.sizes), self.accuracy.rank or level.sizes)
        transfers = bases.adjoint_times(self._on_children(depth, above[-1].bases)) if inherits else None
        return Side(bases, bases.scaled_columns(weights.row_norms()), transfers)

    def _on_children(self, depth: int, blocks: Blocks) -> Blocks:
        """For each box, its rows of its parent's block."""
        above, level = self.plan.tree.levels[depth - 1 : depth + 1]
        widths = blocks.widths[level.parents]
        starts = blocks.starts[level.parents] + (level.starts - above.starts[level.parents]) * widths
        return blocks.cut((starts, widths, 1), level.sizes, widths)

    def _nothing(self, level: Level) -> Blocks:
        return Blocks.zeros(level.sizes, np.zeros_like(level.sizes), self.sampler.dtype)

    def _upward(self, sides: list[Side]) -> tuple[list[np.ndarray], list[Steps]]:
        """Each box's first slot, by level, and the steps that take x to the coefficients in these bases."""
        slots, free, runs = [], len(self.plan.tree.order), []
        for side in sides:
            slots.append(free + offsets_of(side.bases.widths)[:-1])
            free += int(side.bases.widths.sum())
        for depth in reversed(range(len(sides))):
            level, bases = self.plan.tree.levels[depth], sides[depth].bases
            ranks = bases.widths.copy()
            if depth + 1 < len(sides) and (transfers := sides[depth + 1].transfers) is not None:
                parents = self.plan.tree.levels[depth + 1].parents
                own, first = slots[depth + 1], slots[depth][parents]
                runs.append(
                    Steps.of(transfers.values, own, transfers.heights, transfers.widths, first=first, scatter=True)
                )
                ranks[parents] = 0
            stored = bases.cut((bases.starts, 1, bases.widths), ranks, level.sizes)
            runs.append(Steps.of(stored.values, slots[depth], ranks, level.sizes, first=level.starts))
        return slots, runs


def _telling(sample: Blocks, thresholds: np.ndarray) -> np.ndarray:
    """For each box, how many of its partners show it a new direction. One that dwarfs the rest may hide many."""
    norms, box = sample.transposed().row_norms(), np.arange(len(thresholds)).repeat(sample.widths)
    strongest = np.zeros(len(thresholds))
    np.maximum.at(strongest, box, norms)
    comparable = np.bincount(box[norms >= _COMPARABLE * strongest[box]], minlength=len(thresholds))
    return np.clip(np.where(strongest > thresholds, comparable, sample.widths), 1, _TELLING_PARTNERS)
