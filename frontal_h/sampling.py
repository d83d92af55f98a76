"""Products of the operator, less what is already compressed, with coloured test matrices."""

import numpy as np

from .blocks.program import BlockProgram
from .blocks.ragged import Blocks, add_blocks
from .blocks.steps import offsets_of
from .colouring import Colouring
from .operator import BlackBox
from .tree import Level, Pairs

_BATCH_BYTES = 2**21  # of one block of test vectors: large enough to hide Python, small enough for the cache
_LEAST_BATCH = 64


class Sampler:
    """Reads blocks of `operator − known` for one compression."""

    def __init__(self, operator: BlackBox, order: np.ndarray, rng: np.random.Generator) -> None:
        self.operator, self.order, self.rng, self.dtype = operator, order, rng, operator.dtype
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
        widths = np.zeros(colouring.count, np.int64)
        np.maximum.at(widths, colouring.filled_colours, tests.widths[fills])
        first = offsets_of(widths)  # of each colour, among all the columns of the test matrices
        out, place = side_by_side(level.sizes, reads, tests.widths, self.dtype)
        self.operator.expect(int(first[-1]))
        n, batch = (
            len(self.order),
            max(_LEAST_BATCH, _BATCH_BYTES // (len(self.order) * self.dtype.itemsize) // 64 * 64),
        )
        for start in range(0, first[-1], batch):
            size = min(batch, first[-1] - start)
            omega = np.zeros((n, size), self.dtype)
            k, column, skipped, width = _overlap(first[colouring.filled_colours], tests.widths[fills], start, size)
            box = fills[k]
            source = tests.starts[box] + skipped, tests.widths[box], 1
            add_blocks(
                tests.values, source, omega, (level.starts[box] * size + column, size, 1), level.sizes[box], width
            )
            product = self._residual(omega, transposed)  # Y = (A − A_known) Ω
            k, column, skipped, width = _overlap(
                first[colouring.read_colours], tests.widths[reads.columns], start, size
            )
            box = reads.rows[k]
            source = level.starts[box] * size + column, size, 1
            add_blocks(product, source, out.values, (place[k] + skipped, out.widths[box], 1), level.sizes[box], width)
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


def _overlap(first: np.ndarray, widths: np.ndarray, start: int, size: int) -> tuple[np.ndarray, ...]:
    """The ranges of columns that meet a batch: which, where in the batch, from where in the range, how many."""
    which = np.flatnonzero((first < start + size) & (first + widths > start))
    low, high = np.maximum(first[which], start), np.minimum((first + widths)[which], start + size)
    return which, low - start, low - first[which], high - low
