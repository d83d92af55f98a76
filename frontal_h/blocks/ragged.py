"""Many small matrices of different shapes in one array, so that a whole level is handled in one call."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from frontal_kernels.forks import cached_property
from frontal_kernels.jit import kernel
from frontal_kernels.low_rank import low_rank
from frontal_kernels.simd import broadcast, conjugate_if, lanes, load_first, multiply_add, store_first, zeros

from .indices import offsets_of, ranges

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
        out = Blocks.zeros(self.widths, right.widths, self.values.dtype)
        _multiply_adjoint(self.values, right.values, out.values, self.heights, self.widths, right.widths)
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
        shapes, room = (
            np.array([self.heights, self.widths], np.int64),
            int(((self.heights + 2) * self.widths).max(initial=0)),
        )
        scratch = *np.empty((2, room), self.values.dtype), np.zeros(shapes[1].max(initial=0))
        _low_ranks(self.values, shapes, thresholds, sweeps, ranks, bases.values, weights.values, scratch)
        bases = bases.cut((bases.starts, 1, self.heights), self.heights, ranks)
        return bases, weights.cut(weights.layout, ranks, self.widths)


def add_blocks(
    source: np.ndarray, read: Layout, target: np.ndarray, write: Layout, heights: np.ndarray, widths: np.ndarray
) -> None:
    """Add blocks of the given shapes from one contiguous array to another."""
    table = np.empty((8, len(heights)), np.int64)
    for row, entry in enumerate((*read, *write, heights, widths)):
        table[row] = entry
    _add_blocks(source.reshape(-1), target.reshape(-1), table)


@kernel
def _add_blocks(source: np.ndarray, target: np.ndarray, table: np.ndarray) -> None:
    for k in range(table.shape[1]):
        read_step, write_step = table[2, k], table[5, k]
        for i in range(table[6, k]):
            read, write = table[0, k] + i * table[1, k], table[3, k] + i * table[4, k]
            for _ in range(table[7, k]):
                target[np.uint64(write)] += source[np.uint64(read)]
                read, write = read + read_step, write + write_step


@kernel
def _multiply_adjoint(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, inner: np.ndarray, heights: np.ndarray, widths: np.ndarray
) -> None:
    at_left = at_right = at_out = 0
    for k in range(len(inner)):
        height, width = heights[k], widths[k]
        for j in range(0, width, lanes(out)):
            for i in range(height):
                total = zeros(out)
                for m in range(inner[k]):
                    factor = conjugate_if(broadcast(out, left, at_left + m * height + i), True)
                    total = multiply_add(total, factor, load_first(out, right, at_right + m * width + j, width - j))
                store_first(out, at_out + i * width + j, total, width - j)
        at_left, at_right, at_out = at_left + inner[k] * height, at_right + inner[k] * width, at_out + height * width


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
    values: np.ndarray,
    shapes: np.ndarray,
    thresholds: np.ndarray,
    sweeps: int,
    ranks: np.ndarray,
    bases: np.ndarray,
    weights: np.ndarray,
    scratch: tuple,
) -> None:
    """`ranks` holds each block's limit, and receives its rank. The factors have room for the limit."""
    (columns, rest, norms), at, first_basis, first_weight = scratch, 0, 0, 0
    for block in range(len(ranks)):
        height, width, most, unit = shapes[0, block], shapes[1, block], ranks[block], 1e-300
        for k in range(np.uint64(at), np.uint64(at + height * width)):
            unit += (abs(values[k].real) + abs(values[k].imag)) * (1 / (height * width))
        for j in range(width):  # at unit size, squares neither overflow nor vanish
            for i in range(height):
                columns[np.uint64(j * height + i)] = values[np.uint64(at + i * width + j)] * (1 / unit)
        factors, least = ((bases, first_basis), (weights, first_weight)), thresholds[block] / unit
        ranks[block] = low_rank(
            (columns, 0, height), (height, width), least, most, sweeps, False, factors[0], factors[1], rest, norms
        )
        for k in range(first_weight, first_weight + ranks[block] * width):
            weights[k] *= unit
        at, first_basis, first_weight = at + height * width, first_basis + most * height, first_weight + most * width
