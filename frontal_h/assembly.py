"""Turning a level's block rows into steps.

The work vector has two halves of equal layout, each the points in the tree's order and then the coefficients of
every level. The first half carries x up the tree and the second carries y down.
"""

from dataclasses import dataclass

import numpy as np

from .blocks.indices import ranges
from .blocks.ragged import Blocks, add_blocks
from .blocks.steps import Steps
from .products import side_by_side
from .tree import Pairs


@dataclass(frozen=True)
class BlockRows:
    """The blocks of `pairs`, side by side for each box. With a symmetry, a half T of the matrix T + Tᵀ or T + Tᴴ."""

    blocks: Blocks
    pairs: Pairs
    widths: np.ndarray  # (boxes,) columns of a block (α, β), by β
    symmetry: str | None

    @classmethod
    def stored(cls, blocks: Blocks, pairs: Pairs, widths: np.ndarray, symmetry: str | None) -> "BlockRows":
        """Under a symmetry each block was sampled twice: keep the mean, once."""
        if symmetry is None:
            return cls(blocks, pairs, widths, None)
        dtype, lower = blocks.values.dtype, pairs.columns <= pairs.rows
        _, source = side_by_side(widths, pairs, widths, dtype)
        kept = pairs.where(lower)
        half, target = side_by_side(widths, kept, widths, dtype)
        write = target, half.widths[kept.rows], 1
        heights, lengths = widths[kept.rows], widths[kept.columns]
        add_blocks(blocks.values, (source[lower], blocks.widths[kept.rows], 1), half.values, write, heights, lengths)
        mirrored = blocks.values.conj() if symmetry == "hermitian" else blocks.values
        read = source[pairs.mirrors()][lower], 1, blocks.widths[kept.columns]
        add_blocks(mirrored, read, half.values, write, heights * (kept.rows != kept.columns), lengths)
        return cls(half.with_values(half.values / 2), kept, widths, symmetry)

    def steps(self, own: np.ndarray, other: np.ndarray, half: int, transposed: bool = False) -> list[Steps]:
        """Box α's rows are the slots from `own[α]` on and β's columns those from `other[β]`, within their halves."""
        slots = ranges(other[self.pairs.columns], self.widths[self.pairs.columns])
        steps = Steps.of(self.blocks.values, own, self.blocks.heights, self.blocks.widths, slots=slots)
        forward, backward = steps.shifted(half, 0), steps.transposed().shifted(0, half)
        if self.symmetry is None:
            return [backward if transposed else forward]
        if self.symmetry == "symmetric":
            return [forward, backward]
        return [forward.conjugated(), backward] if transposed else [forward, backward.conjugated()]
