"""Many small matrices of different shapes in one array, so that a whole level is handled in one call."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from frontal_kernels.arena import mark, rewind, take, take_filled
from frontal_kernels.forks import cached_property
from frontal_kernels.jit import kernel
from frontal_kernels.low_rank import low_rank, scratch_size
from frontal_kernels.native import routine
from frontal_kernels.simd import broadcast, conjugate_if, lanes, load_first, multiply_add, store_first, zeros
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from .indices import block_starts, offsets_of, ranges, tasks_for

# Where blocks lie in a flat array: the position of each one's first entry, and its strides between rows and columns.
Layout = tuple[ArrayLike, ArrayLike, ArrayLike]


@dataclass(frozen=True)
class Blocks:
    """Row-major matrices that follow one another in `values`."""

    values: np.ndarray
    heights: np.ndarray
    widths: np.ndarray

    @classmethod
    def zeros(cls, heights: np.ndarray, widths: np.ndarray, dtype: DTypeLike) -> "Blocks":
        return cls(np.zeros(int(heights @ widths), dtype), heights, widths)

    @cached_property
    def starts(self) -> np.ndarray:
        return offsets_of(self.heights * self.widths)[:-1]

    @property
    def layout(self) -> Layout:
        return self.starts, self.widths, 1

    def __getitem__(self, k: int | np.integer) -> np.ndarray:
        height, width = self.heights[k], self.widths[k]
        return self.values[self.starts[k] : self.starts[k] + height * width].reshape(height, width)

    def with_values(self, values: np.ndarray) -> "Blocks":
        return Blocks(values, self.heights, self.widths)

    def cut(self, source: Layout, heights: np.ndarray, widths: np.ndarray) -> "Blocks":
        """New blocks, read from these at `source`."""
        out = Blocks.zeros(heights, widths, self.values.dtype)
        add_blocks(self.values, source, out.values, out.layout, heights, widths)
        return out

    def transposed(self) -> "Blocks":
        return self.cut((self.starts, 1, self.widths), self.widths, self.heights)

    def beside(self, right: "Blocks") -> "Blocks":
        out = Blocks.zeros(self.heights, self.widths + right.widths, self.values.dtype)
        for part, shift in ((self, 0), (right, self.widths)):
            target = out.starts + shift, out.widths, 1
            add_blocks(part.values, part.layout, out.values, target, part.heights, part.widths)
        return out

    def row_norms(self) -> np.ndarray:
        """The norm of every row of every block, joined."""
        norms = np.empty(self.heights.sum())
        _row_norms(self.values, self.widths.repeat(self.heights).astype(np.int64, copy=False), norms)
        return norms

    def scaled_columns(self, factors: np.ndarray) -> "Blocks":
        """`factors` holds one number for every column of every block."""
        which = ranges(offsets_of(self.widths)[:-1].repeat(self.heights), self.widths.repeat(self.heights))
        return self.with_values(self.values * factors.astype(self.values.real.dtype)[which])

    def adjoint_times(self, right: "Blocks") -> "Blocks":
        """Lᴴ R for each pair of blocks."""
        heights, widths, inner = (
            np.ascontiguousarray(each, np.int64) for each in (self.widths, right.widths, self.heights)
        )
        out = Blocks(np.empty(heights @ widths, self.values.dtype), self.widths, right.widths)
        with working() as worker:
            _multiply_adjoints(worker, (heights, widths, inner), self.values, right.values, out.values)
        return out

    def low_rank(self, threshold: ArrayLike, most: ArrayLike, sweeps: int = 2) -> tuple["Blocks", "Blocks"]:
        """Orthonormal bases Q and weights W, with Q W close to each block.

        Directions are taken, strongest first and at most `most`, while their singular value exceeds `threshold`.
        The first is kept down to a thousandth of it, because smooth far fields are weak one by one and strong
        together. `sweeps` power iterations refine each direction.
        """
        most = np.minimum(np.minimum(self.heights, self.widths), most).astype(np.int64)
        bases = Blocks.zeros(most, self.heights, self.values.dtype)
        weights = Blocks.zeros(most, self.widths, self.values.dtype)
        thresholds, ranks = np.full(len(most), threshold, float), most.copy()
        with working() as worker:
            shapes = np.array([self.heights, self.widths], np.int64)
            _low_ranks(worker, self.values, shapes, thresholds, sweeps, ranks, bases.values, weights.values)
        bases = bases.cut((bases.starts, 1, self.heights), self.heights, ranks)
        return bases, weights.cut(weights.layout, ranks, self.widths)


def add_blocks(
    source: np.ndarray, read: Layout, target: np.ndarray, write: Layout, heights: np.ndarray, widths: np.ndarray
) -> None:
    """Add blocks of the given shapes from one contiguous array to another. They must not overlap there."""
    table = np.empty((8, len(heights)), np.int64)
    for row, entry in enumerate((*read, *write, heights, widths)):
        table[row] = entry
    with working() as worker:
        _add_blocks(worker, source.reshape(-1), target.reshape(-1), table)


@kernel
def _add_blocks(worker: int, source: np.ndarray, target: np.ndarray, table: np.ndarray) -> None:
    tasks = tasks_for(table.shape[1], len(target) // 2)
    in_parallel(worker, bound(_add_some, (tasks, source, target, table)), tasks)


@kernel
def _add_some(_: int, task: int, tasks: int, source: np.ndarray, target: np.ndarray, table: np.ndarray) -> None:
    first, stop = piece(task, tasks, table.shape[1])
    for k in range(first, stop):
        read_step, write_step = table[2, k], table[5, k]
        for i in range(table[6, k]):
            read, write = table[0, k] + i * table[1, k], table[3, k] + i * table[4, k]
            for _ in range(table[7, k]):
                target[np.uint64(write)] += source[np.uint64(read)]
                read, write = read + read_step, write + write_step


@kernel
def _multiply_adjoints(worker: int, shapes: tuple, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    heights, widths, inner = shapes
    starts = (
        block_starts(worker, inner, heights),
        block_starts(worker, inner, widths),
        block_starts(worker, heights, widths),
    )
    tasks = tasks_for(len(inner), len(right) + 8 * len(out))
    in_parallel(worker, bound(_multiply_some, (tasks, shapes, starts, left, right, out)), tasks)


@kernel
def _multiply_some(
    _: int, task: int, tasks: int, shapes: tuple, starts: tuple, left: np.ndarray, right: np.ndarray, out: np.ndarray
) -> None:
    first, stop = piece(task, tasks, len(shapes[0]))
    for k in range(first, stop):
        shape = shapes[0][k], shapes[1][k], shapes[2][k]
        adjoint_product(shape, left, starts[0][k], right, starts[1][k], out, starts[2][k])


@kernel
def adjoint_product(
    shape: tuple, left: np.ndarray, at_left: int, right: np.ndarray, at_right: int, out: np.ndarray, at_out: int
) -> None:
    """out = leftᴴ right, for row-major blocks and a `shape` of (rows, columns, inner)."""
    height, width, inner = shape
    for j in range(0, width, lanes(out)):
        for i in range(height):
            total = zeros(out)
            for m in range(inner):
                factor = conjugate_if(broadcast(out, left, at_left + m * height + i), True)
                total = multiply_add(total, factor, load_first(out, right, at_right + m * width + j, width - j))
            store_first(out, at_out + i * width + j, total, width - j)


@kernel
def _row_norms(values: np.ndarray, widths: np.ndarray, norms: np.ndarray) -> None:
    at = 0
    for row in range(len(widths)):
        total = 0.0
        for k in range(np.uint64(at), np.uint64(at + widths[row])):
            total += np.float64(values[k].real) ** 2 + np.float64(values[k].imag) ** 2
        norms[row], at = np.sqrt(total), at + widths[row]


@kernel
def _low_ranks(
    worker: int,
    values: np.ndarray,
    shapes: np.ndarray,
    thresholds: np.ndarray,
    sweeps: int,
    ranks: np.ndarray,
    bases: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`ranks` holds each block's limit, and receives its rank. The factors have room for the limit."""
    top, at, first_basis, first_weight = mark(worker), 0, 0, 0
    for block in range(len(ranks)):
        height, width, most = shapes[0, block], shapes[1, block], ranks[block]
        columns, left, right = take(worker, values, height * width), (bases, first_basis), (weights, first_weight)
        for j in range(width):
            for i in range(height):
                columns[np.uint64(j * height + i)] = values[np.uint64(at + i * width + j)]
        ranks[block], unit = factor_block(
            worker, columns, (height, width), thresholds[block], most, sweeps, left, right
        )
        for k in range(first_weight, first_weight + ranks[block] * width):
            weights[k] *= unit
        at, first_basis, first_weight = at + height * width, first_basis + most * height, first_weight + most * width
        rewind(worker, top)


@kernel
def factor_block(
    worker: int, block: np.ndarray, shape: tuple, threshold: float, most: int, sweeps: int, left: tuple, right: tuple
) -> tuple[int, float]:
    """`low_rank` of a column-major block of any magnitude, which is overwritten. The rank, and the unit of `right`."""
    unit = 1e-300
    for k in range(len(block)):
        unit += (abs(block[k].real) + abs(block[k].imag)) * (1 / len(block))
    for k in range(len(block)):  # at unit size, squares neither overflow nor vanish
        block[k] *= 1 / unit
    return _low_rank(worker, block, shape, threshold / unit, most, sweeps, left, right), unit


@routine
def _low_rank(
    worker: int, block: np.ndarray, shape: tuple, threshold: float, most: int, sweeps: int, left: tuple, right: tuple
) -> int:
    scratch, norms = (
        take(worker, block, scratch_size(shape[0], shape[1])),
        take_filled(worker, np.float64, shape[1], 0.0),
    )
    return int(low_rank((block, 0, shape[0]), shape, threshold, most, sweeps, False, left, right, scratch, norms))
