"""Batched operations on `Blocks` that only the formats with a basis for each pair need."""

import numpy as np

from .blocks.indices import offsets_of
from .blocks.ragged import Blocks, add_blocks
from .tree import Pairs


def conjugated(blocks: Blocks) -> Blocks:
    return blocks.with_values(blocks.values.conj())


def chosen(blocks: Blocks, which: np.ndarray) -> Blocks:
    return blocks.cut((blocks.starts[which], blocks.widths[which], 1), blocks.heights[which], blocks.widths[which])


def transpose_times(left: Blocks, right: Blocks) -> Blocks:
    """Lᵀ R for each pair of blocks."""
    return conjugated(left).adjoint_times(right)


def least_squares(matrices: Blocks, right: Blocks) -> Blocks:
    """M⁺ R for each pair of blocks, where the M are tall, of one height and of full rank."""
    count, height, width = len(matrices.heights), int(matrices.heights.max()), max(int(matrices.widths.max()), 1)
    padded = np.zeros((count, height + width, width), matrices.values.dtype)
    layout = np.arange(count) * (height + width) * width, width, 1
    add_blocks(matrices.values, matrices.layout, padded, layout, matrices.heights, matrices.widths)
    # Unit columns in rows of their own bring every block to one shape without changing its solution.
    padded[:, height + np.arange(width), np.arange(width)] = np.arange(width) >= matrices.widths[:, None]
    q, r = np.linalg.qr(padded)
    inverses = np.ascontiguousarray(np.linalg.solve(r, q[:, :height].conj().transpose(0, 2, 1)))
    source = np.arange(count) * width * height, 1, height
    transposes = matrices.with_values(inverses).cut(source, matrices.heights, matrices.widths)
    return transpose_times(transposes, right)


def split_rows(rows: Blocks, pairs: Pairs, width: int) -> Blocks:
    """A block for each pair, from block rows in which each has `width` columns."""
    position = np.arange(len(pairs)) - pairs.offsets(len(rows.heights))[pairs.rows]
    source = rows.starts[pairs.rows] + position * width, rows.widths[pairs.rows], 1
    return rows.cut(source, rows.heights[pairs.rows], np.full(len(pairs), width))


def joined_rows(blocks: Blocks, owners: np.ndarray, heights: np.ndarray) -> Blocks:
    """For each box, the blocks that it owns side by side. `owners` ascends."""
    columns, bounds = offsets_of(blocks.widths), offsets_of(np.bincount(owners, minlength=len(heights)))
    rows = Blocks.zeros(heights, np.diff(columns[bounds]), blocks.values.dtype)
    place = (rows.starts - columns[bounds[:-1]])[owners] + columns[:-1]
    target = place, rows.widths[owners], 1
    add_blocks(blocks.values, blocks.layout, rows.values, target, blocks.heights, blocks.widths)
    return rows
