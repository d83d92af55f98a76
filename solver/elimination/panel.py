"""A tall dense panel, stored as a column of tiles that are each of low rank or dense."""

from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram, Blocks, Steps

_TILE = 128


@dataclass(frozen=True)
class Panel:
    """Tile i is `left[i] @ right[i]`, or `left[i]` itself where it is dense and `right[i]` has no rows."""

    left: Blocks
    right: Blocks
    dense: np.ndarray  # (tiles,) mask

    @classmethod
    def of(cls, matrix: np.ndarray, heights: np.ndarray, threshold: float) -> "Panel":
        widths = np.full(len(heights), matrix.shape[1])
        tiles = Blocks(matrix.reshape(-1), heights, widths)
        worthwhile = heights * widths // (heights + widths) * 3 // 4 * (threshold > 0)
        left, right = tiles.low_rank(threshold, worthwhile, sweeps=1)
        dense = left.widths >= worthwhile
        if dense.any():
            ranks = np.where(dense, widths, left.widths)
            values = np.concatenate([(tiles if is_dense else left)[i].reshape(-1) for i, is_dense in enumerate(dense)])
            left, right = Blocks(values, heights, ranks), right.cut(right.layout, ranks * ~dense, widths)
        return cls(left, right, dense)

    def times(self, square: np.ndarray) -> "Panel":
        """The panel multiplied from the right."""
        right = self.right.with_values((self.right.values.reshape(-1, len(square)) @ square).reshape(-1))
        left = self.left.with_values(self.left.values.copy())
        for i in np.flatnonzero(self.dense):
            left[i][:] = left[i] @ square
        return Panel(left, right, self.dense)

    def factors(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        left = self.left[i]
        return left, np.eye(left.shape[1], dtype=left.dtype) if self.dense[i] else self.right[i]

    @property
    def rank(self) -> int:
        """The spare slots that its steps need."""
        return int(self.right.heights.sum())

    def steps(self, source: int, target: int, spare: int) -> list[Steps]:
        """target += panel @ source, for runs of slots. Slots from `spare` on are overwritten."""
        left, ranks = self.left.transposed(), self.right.heights
        firsts = target + left.widths.cumsum() - left.widths
        own = np.where(self.dense, source, spare + ranks.cumsum() - ranks)
        return [
            Steps.of(self.right.values, [spare], self.rank, self.right.widths[:1].sum(), first=source, replace=True),
            Steps.of(left.values, own, left.heights, left.widths, first=firsts, scatter=True, replace=~self.dense),
        ]


def tiled(matrix: np.ndarray, threshold: float) -> BlockProgram:
    """A dense matrix whose neighbouring rows and columns are close in space, in tiles of low rank."""
    rows, columns = matrix.shape
    heights, rank = np.diff(np.r_[0:rows:_TILE, rows]), 0
    runs: list[Steps] = []
    for start in range(0, columns, _TILE):
        panel = Panel.of(np.ascontiguousarray(matrix[:, start : start + _TILE]), heights, threshold)
        runs, rank = runs + panel.steps(start, columns, rows + columns), max(rank, panel.rank)
    return BlockProgram.assemble(
        runs, np.arange(columns), columns + np.arange(rows), rows + columns + rank, matrix.dtype
    )
