"""The blocks of a front: A's own entries plus its children's updates, expanded only a strip at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.forks import cached_property
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import Matrix

from ..dense.entries import Lines, add_line
from ..dense.packed import Packed, extend_add, find_runs
from ..strategy.record import Strategy
from .couplings import coupling_of, trailing_terms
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
        return Leading(self._task.lines, own, self._delayed, dense, BlockProgram.sum(peeled) if peeled else None)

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
        terms = [BlockProgram.from_matrix(self._task.coupling(side).T)]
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
        return BlockProgram.sum(terms)


@dataclass(frozen=True)
class Leading:
    """The terms of a leading block of a front."""

    lines: tuple[Lines, Lines]
    places: Array  # of the rows that the lines count
    delayed: int
    dense: list[tuple[Packed, Array, Array]]  # with the places of their rows, and the ends of their runs
    peeled: BlockProgram | None
    extra: tuple[Array, ...] = ()  # by side, a few more rows below the block, as columns

    def add_to(self, strip: Array, side: int, start: int) -> None:
        """`strip` holds a column of the side in each row, from column and row `start` on."""
        width, rows = strip.shape
        target = strip.reshape(-1), 0, rows
        _add_lines(self.lines[side], self.places, self.delayed, target, start, start + width)
        for matrix, places, ends in self.dense:
            first = int(places.searchsorted(start))
            extend_add(matrix.triangle, side, places, ends, first, len(places), target, start, start + width)
        if self.extra:
            strip[:, -self.extra[side].shape[1] :] += self.extra[side][start : start + width]
        if self.peeled is not None:
            program, columns = self.peeled.transposed() if side else self.peeled, np.zeros((rows, width), strip.dtype)
            entries, exits = _window(program.entries, start, width), _window(program.exits, start, rows)
            window = BlockProgram(
                (rows, width), program.steps, entries, exits, program.span, program.longest, program.toggle
            )
            window.add_product(np.eye(width, dtype=strip.dtype), columns)
            _add_transposed(columns, strip)


def _window(ports: Array, start: int, count: int) -> Array:
    return ports[(ports[:, 0] >= start) & (ports[:, 0] < start + count)] - np.array([start, 0], np.int32)


@kernel
def _add_lines(lines: Lines, places: Array, delayed: int, target: Matrix, start: int, stop: int) -> None:
    for column in range(max(start, delayed), min(stop, delayed + len(lines.indptr) - 1)):
        add_line(lines, column - delayed, places, target[0], (column - start) * target[2] - start)


@kernel
def _add_transposed(source: Array, target: Array) -> None:
    for block in range(0, target.shape[1], 32):
        for j in range(len(target)):
            for i in range(np.uint64(block), np.uint64(min(block + 32, target.shape[1]))):
                target[j, i] += source[i, j]
