"""Products of the operator, less what is already compressed, with coloured test matrices."""

from collections.abc import Callable

import numpy as np

from frontal_kernels.jit import kernel

from .blocks.program import BlockProgram
from .blocks.ragged import Blocks, add_blocks
from .blocks.steps import offsets_of
from .colouring import Colouring
from .operator import BlackBox
from .packing import first_columns
from .tree import Level, Pairs

_BATCH_BYTES = 2**21  # of one block of test vectors: large enough to hide Python, small enough for the cache
_LEAST_BATCH = 64


Runner = Callable[[Callable[[int], None], int], None]


def run_in_turn(task: Callable[[int], None], count: int) -> None:
    for k in range(count):
        task(k)


class Sampler:
    """Reads blocks of `operator − known` for one compression."""

    def __init__(
        self, operator: BlackBox, order: np.ndarray, rng: np.random.Generator, run: Runner = run_in_turn
    ) -> None:
        self.operator, self.order, self.rng, self.dtype = operator, order, rng, operator.dtype
        self.run = run
        self.known: BlockProgram | None = None

    def random(self, level: Level, width: int) -> Blocks:
        """Gaussian test vectors for each box, scaled so that a sample has about the norm of its block."""
        real = np.empty(0, self.dtype).real.dtype
        parts = self.dtype.itemsize // real.itemsize
        values = self.rng.standard_normal(int(level.sizes.sum()) * width * parts, real) * (parts**-0.5)
        return Blocks(values.view(self.dtype), level.sizes, np.full(len(level.sizes), width))

    def identity(self, level: Level, pairs_wanted: np.ndarray) -> Blocks:
        """Unit vectors for the boxes that have a pair in the mask."""
        widths = np.zeros_like(level.sizes)
        widths[level.pairs.rows[pairs_wanted]] = level.sizes[level.pairs.rows[pairs_wanted]]
        blocks = Blocks.zeros(level.sizes, widths, self.dtype)
        ones = np.ones_like(widths)
        add_blocks(np.ones(1, self.dtype), (0, 0, 0), blocks.values, (blocks.starts, widths + 1, 0), widths, ones)
        return blocks

    def sample(self, level: Level, colouring: Colouring, tests: Blocks, transposed: bool = False) -> Blocks:
        """For each box α, the products A_αβ tests[β] side by side, for the β of its reads. With `transposed`, Aᵀ's."""
        reads, fills = colouring.reads, colouring.filled_boxes
        fill_columns, read_columns, total = _columns(colouring, tests.widths)
        out, place = side_by_side(level.sizes, reads, tests.widths, self.dtype)
        self.operator.expect(total)
        n = len(self.order)
        batch = max(_LEAST_BATCH, _BATCH_BYTES // (n * self.dtype.itemsize) // 64 * 64)
        filled = fill_columns, tests.widths[fills], fills, tests.starts[fills], tests.widths[fills]
        read = read_columns, tests.widths[reads.columns], reads.rows, place, out.widths[reads.rows]

        def sample_batch(k: int) -> None:
            omega = np.zeros((n, min(batch, total - k * batch)), self.dtype)
            _exchange(omega, k * batch, level.starts, level.sizes, filled, tests.values, False)
            product = self._residual(omega, transposed)  # Y = (A − A_known) Ω
            _exchange(product, k * batch, level.starts, level.sizes, read, out.values, True)

        self.run(sample_batch, -(-total // batch))
        return out

    def _residual(self, omega: np.ndarray, transposed: bool) -> np.ndarray:
        product = self.operator.multiply(omega, self.order, transposed)
        if self.known is not None:
            (self.known.transposed() if transposed else self.known).add_product(omega, product, negate=True)
        return product


def side_by_side(heights: np.ndarray, pairs: Pairs, widths: np.ndarray, dtype: np.dtype) -> tuple[Blocks, np.ndarray]:
    """Zeroed block rows, in which pair (α, β) is `heights[α]` by `widths[β]`, and the position of each pair."""
    columns = offsets_of(widths[pairs.columns])
    bounds = columns[pairs.offsets(len(heights))]
    rows = Blocks.zeros(heights, np.diff(bounds), dtype)
    return rows, (rows.starts - bounds[:-1])[pairs.rows] + columns[:-1]


def _columns(colouring: Colouring, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The first column of each fill and of each read, among those of all the test matrices; and how many there are."""
    fills, widest = colouring.filled_boxes, np.zeros(colouring.count, np.int64)
    np.maximum.at(widest, colouring.filled_colours, widths[fills])
    first = offsets_of(widest)
    if colouring.conflicts is not None and np.ptp(widths[fills]) > 1:
        needed = np.zeros(len(widths), np.int64)
        needed[fills] = widths[fills]
        if (packed := first_columns(colouring.conflicts, needed, int(first[-1]))) is not None:
            return packed[fills], packed[colouring.reads.columns], int((packed + needed).max())
    return first[colouring.filled_colours], first[colouring.read_colours], int(first[-1])


@kernel
def _exchange(
    batch: np.ndarray, start: int, starts: np.ndarray, sizes: np.ndarray, blocks: tuple, values: np.ndarray, out: bool
) -> None:
    """Copy blocks into a batch of columns from `start` on, or `out` of it.

    Each has its first column, its width, its box, and its position and stride in `values`.
    """
    firsts, widths, boxes, places, strides = blocks
    for k in range(len(firsts)):
        low, high = max(firsts[k], start), min(firsts[k] + widths[k], start + batch.shape[1])
        for i in range(sizes[boxes[k]] if low < high else 0):
            row, at = batch[starts[boxes[k]] + i], places[k] + i * strides[k] - firsts[k] + start
            for j in range(low - start, high - start):
                if out:
                    values[np.uint64(at + j)] = row[np.uint64(j)]
                else:
                    row[np.uint64(j)] = values[np.uint64(at + j)]
