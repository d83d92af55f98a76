"""Turning a level's block rows into steps.

The work vector has two halves of equal layout, each the points in the tree's order and then the coefficients of
every level. The first half carries x up the tree and the second carries y down.
"""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.tables import CONJUGATE, FLAGS, HEIGHT, OTHER, OWN, SCATTER, VALUES, WIDTH
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from .blocks.indices import block_starts, fetched, place_of, row_starts, tasks_for
from .blocks.joining import Run
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .tree import Pairs, mirrors_of

Array = np.ndarray


@dataclass(frozen=True)
class BlockRows:
    """A step for each box's row of blocks. With a symmetry, a half T of the matrix T + Tᵀ or T + Tᴴ."""

    steps: Steps  # as if both halves of the work vector were the first
    symmetry: str | None

    @classmethod
    def of(
        cls, blocks: Blocks, pairs: Pairs, widths: Array, own: Array, other: Array, symmetry: str | None
    ) -> "BlockRows":
        """`blocks` holds those of `pairs` side by side. Under a symmetry each was sampled twice: keep the mean, once.

        Box α's rows are the slots from `own[α]` on, and β's columns the `widths[β]` from `other[β]` on.
        """
        values = blocks.values
        if symmetry:
            lower = pairs.columns <= pairs.rows
            values = pooled_array(blocks.heights[pairs.rows] @ (widths[pairs.columns] * lower), values.dtype)
        given, mirror = (blocks.values, blocks.heights, blocks.widths), (bool(symmetry), symmetry == "hermitian")
        with working() as worker:
            table, slots = _block_rows(worker, given, pairs.rows, pairs.columns, widths, own, other, mirror, values)
            return cls(Steps(fetched(table, np.int64, 6), fetched(slots, np.int32), values), symmetry)

    def runs(self, half: int, transposed: bool = False) -> list[Run]:
        conjugate = CONJUGATE * (self.symmetry == "hermitian")
        forward = Run(self.steps, conjugate * transposed, own=half)
        backward = Run(self.steps, SCATTER + conjugate * (not transposed), other=half)
        return [forward, backward] if self.symmetry else [backward if transposed else forward]


@kernel
def _block_rows(
    worker: int,
    blocks: tuple,
    rows: Array,
    columns: Array,
    widths: Array,
    own: Array,
    other: Array,
    mirror: tuple,
    out: Array,
) -> tuple:
    (values, heights, lengths), boxes, (symmetric, conjugate) = blocks, len(widths), mirror
    bounds, shifts = row_starts(worker, rows, boxes), take(worker, np.int64, len(rows))
    kept, listed = take_filled(worker, np.int64, boxes, 0), 0
    for box in range(boxes):
        shift = 0
        for k in range(bounds[box], bounds[box + 1]):
            shifts[k], shift = shift, shift + widths[columns[k]]
            kept[box] = kept[box] if symmetric and columns[k] > box else shift
        listed += kept[box]
    table, slots = take_matrix(worker, np.int64, boxes, 6), take(worker, np.int32, listed)
    targets, steps, listed = block_starts(worker, heights, kept), 0, 0
    for box in range(boxes):
        step = table[steps]
        step[VALUES], step[OWN], step[HEIGHT] = targets[box], own[box], heights[box]
        step[OTHER], step[WIDTH], step[FLAGS], steps = listed, kept[box], 0, steps + (heights[box] * kept[box] > 0)
        for column in columns[bounds[box] : bounds[box + 1]]:
            for j in range(0 if symmetric and column > box else widths[column]):
                slots[listed], listed = other[column] + j, listed + 1
    if symmetric:
        mirrors = mirrors_of(worker, rows, columns, boxes)
        source, pairs = (values, block_starts(worker, heights, lengths), lengths), (bounds, columns, shifts, mirrors)
        tasks = tasks_for(boxes, len(values))
        in_parallel(worker, bound(_means, (tasks, source, pairs, widths, conjugate, (out, targets, kept))), tasks)
    return place_of(table[:steps]), place_of(slots)


@kernel
def _means(
    _: int, task: int, tasks: int, source: tuple, pairs: tuple, sizes: Array, conjugate: bool, target: tuple
) -> None:
    """Of each block below the diagonal and its mirror image, and half of each block on it."""
    (values, starts, lengths), (bounds, columns, shifts, mirrors), (out, targets, kept) = source, pairs, target
    first, stop = piece(task, tasks, len(sizes))
    for box in range(first, stop):
        for k in range(bounds[box], bounds[box + 1]):
            other = columns[k]
            for i in range(sizes[box] if other <= box else 0):
                read, write = starts[box] + i * lengths[box] + shifts[k], targets[box] + i * kept[box] + shifts[k]
                image, stride = starts[other] + shifts[mirrors[k]] + i, lengths[other]
                for j in range(sizes[other]):
                    value, mirrored = values[np.uint64(read + j)], values[np.uint64(image + j * stride)]
                    if other < box:
                        value += mirrored.conjugate() if conjugate else mirrored
                    out[np.uint64(write + j)] = value * np.float32(0.5)
