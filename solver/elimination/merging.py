"""The blocks of a front: A's own entries plus its children's updates, scattered but never expanded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram

from ..strategy.record import Strategy
from .panel import tiled
from .tasks import FrontTask


@dataclass(frozen=True)
class Update:
    """What a subtree adds to the rows of its boundary: all that its parent ever learns of it."""

    rows: np.ndarray
    matrix: BlockProgram | np.ndarray  # peeled, or dense in Fortran order

    @property
    def program(self) -> BlockProgram:
        return self.matrix if isinstance(self.matrix, BlockProgram) else BlockProgram.from_matrix(self.matrix)


class FrontBlocks:
    """s stands for the rows that the front eliminates and b for its boundary."""

    def __init__(self, task: FrontTask, updates: Sequence[Update], strategy: Strategy) -> None:
        shape, self._task, self._updates, self._strategy = task.shape, task, updates, strategy
        rows = [update.rows for update in updates]
        # Where each update's rows go in s and in b, or -1.
        self._in_s = [np.where(each < shape.stop, each - shape.start, -1) for each in rows]
        self._in_b = [np.where(each < shape.stop, -1, shape.boundary.searchsorted(each)) for each in rows]

    def own(self) -> list[BlockProgram]:
        """The terms of F_ss."""
        return [*self._diagonal(self._in_s, self._task.shape.size), self._program(self._task.own)]

    def passing(self) -> list[BlockProgram]:
        """The terms of F_bb."""
        return self._diagonal(self._in_b, len(self._task.shape.boundary))

    def couplings(self) -> tuple[BlockProgram, BlockProgram]:
        """F_bs and F_sb. Only this much of an update outlives its parent, so they hold copies."""
        upper = self._coupling(self._task.upper, self._in_s, self._in_b)
        if self._task.lower is None:
            return upper.transposed(self._strategy.hermitian), upper
        return self._coupling(self._task.lower, self._in_b, self._in_s), upper

    def _program(self, entries: sp.csr_array) -> BlockProgram:
        return BlockProgram.from_matrix(entries.astype(self._strategy.dtype))

    def _diagonal(self, places: list[np.ndarray], size: int) -> list[BlockProgram]:
        return [update.program.placed(rows, rows, (size, size)) for update, rows in zip(self._updates, places)]

    def _coupling(self, entries: sp.csr_array, rows: list[np.ndarray], columns: list[np.ndarray]) -> BlockProgram:
        blocks = [
            self._copied_block(update, to_rows, to_columns, entries.shape)
            for update, to_rows, to_columns in zip(self._updates, rows, columns)
            if (to_rows >= 0).any() and (to_columns >= 0).any()
        ]
        return BlockProgram.sum([self._program(entries), *blocks])

    def _copied_block(
        self, update: Update, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> BlockProgram:
        if isinstance(update.matrix, BlockProgram):
            return update.matrix.placed(rows, columns, shape).compacted()
        kept_rows, kept_columns, tol = _kept(rows), _kept(columns), self._strategy.tile_tol
        block = update.matrix[kept_rows, kept_columns]
        stored = tiled(block, tol) if tol else BlockProgram.from_matrix(block.copy("F"))
        return stored.placed(rows[kept_rows], columns[kept_columns], shape)


def _kept(places: np.ndarray) -> slice:
    """An update's rows ascend, so those of s come first and those of b last."""
    kept = np.flatnonzero(places >= 0)
    return slice(kept[0], kept[-1] + 1)
