"""The blocks of a front: A's own entries plus its children's updates, expanded only a strip at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.forks import cached_property

from ..strategy.record import Strategy
from .couplings import coupling_of, trailing_terms
from .kernels.packed import Packed, find_runs
from .leading import Leading
from .tasks import FrontTask

Array = np.ndarray


@dataclass(frozen=True)
class Update:
    """What a subtree adds to the rows of its boundary: all that its parent ever learns of it."""

    rows: Array
    matrix: BlockProgram | Packed  # peeled, or dense
    delayed: int = 0  # the matrix begins with this many more rows, whose pivots the parent must find


class FrontBlocks:
    """The front's rows are s, which begins with those that its children delayed, and then its boundary b."""

    def __init__(self, task: FrontTask, updates: Sequence[Update], strategy: Strategy) -> None:
        shape, self._task, self._updates, self._strategy = task.shape, task, updates, strategy
        self._delayed = sum(update.delayed for update in updates)
        self.summed, self.order = self._delayed + shape.size, self._delayed + task.order
        self._places, first = [], 0
        for update in updates:
            rows = np.where(
                update.rows < shape.stop,
                update.rows - shape.start,
                shape.size + shape.boundary.searchsorted(update.rows),
            )
            self._places.append(
                np.concatenate([first + np.arange(update.delayed), self._delayed + rows], dtype=np.int32)
            )
            first += update.delayed

    def leading(self, order: int) -> "Leading":
        """The first `order` rows and columns: F_ss, or all of F."""
        dense, peeled = [], []
        for update, places in zip(self._updates, self._places):
            if isinstance(update.matrix, Packed):
                rows, ends = int(places.searchsorted(order)), np.empty_like(places)
                find_runs(places, 0, rows, ends)
                dense.append((update.matrix, places[:rows], ends))
            else:
                kept = np.where(places < order, places, -1)
                peeled.append(update.matrix.placed(kept, kept, (order, order)).compacted())
        own = np.arange(self._delayed, order, dtype=np.int32)
        program = BlockProgram.sum(peeled) if peeled else None
        return Leading.of(self._task.lines, own, self._delayed, dense, program)

    def passing(self) -> list[BlockProgram]:
        """The terms of F_bb."""
        b, terms = self.order - self.summed, []
        for update, places, split in zip(self._updates, self._places, self._splits):
            rows = places - self.summed
            if isinstance(update.matrix, BlockProgram):
                terms.append(update.matrix.placed(rows, rows, (b, b)))
            elif split < len(rows):
                terms += [
                    term.placed(rows[split:], rows[split:], (b, b))
                    for term in trailing_terms(update.matrix, split, self._strategy)
                ]
        return terms

    def couplings(self) -> tuple[BlockProgram, BlockProgram]:
        """F_bs and F_sb. Only this much of an update outlives its parent, so they hold copies."""
        lower = self._coupling(0)
        return lower, self._coupling(1).transposed() if self._strategy.sides == 2 else lower.transposed(
            self._strategy.hermitian
        )

    @cached_property
    def _splits(self) -> list[int]:
        """How many of each update's rows are in s."""
        return [int(places.searchsorted(self.summed)) for places in self._places]

    def _coupling(self, side: int) -> BlockProgram:
        """F_bs, or F_sbᵀ."""
        shape = self.order - self.summed, self.summed
        terms = [self._task.coupling(side)]
        for update, places, split in zip(self._updates, self._places, self._splits):
            if not 0 < split < len(places):
                continue
            if isinstance(update.matrix, Packed):
                block = coupling_of(update.matrix, side, split, self._strategy)
                terms.append(block.placed(places[split:] - self.summed, places[:split], shape))
            else:
                matrix = update.matrix.transposed() if side else update.matrix
                terms.append(
                    matrix.placed(places - self.summed, np.where(places < self.summed, places, -1), shape).compacted()
                )
        return BlockProgram.sum(terms) if len(terms) > 1 else terms[0]
