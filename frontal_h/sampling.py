"""Products of the operator, less what is already compressed, with coloured test matrices."""

import time
from collections.abc import Callable

import numpy as np

from frontal_kernels.addresses import array_at, start_of
from frontal_kernels.arena import take_filled, take_matrix
from frontal_kernels.composite import Composite, NonFiniteSample, Term, described, multiply_terms
from frontal_kernels.jit import kernel
from frontal_kernels.simd import REGISTER_BYTES
from frontal_kernels.tables import SCATTER
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import clear
from frontal_kernels.workers import working

from .blocks.program import BlockProgram
from .blocks.ragged import Blocks
from .colouring import Colouring
from .operator import BlackBox
from .packing import BOX, FIRST, PLACE, STRIDE, WIDTH, lay_out
from .tree import Level

Array = np.ndarray
Runner = Callable[[Callable[[int], None], int], None]

_BATCH_BYTES = 2**21  # of one block of test vectors: large enough to hide Python, small enough for the cache
_LEAST_BATCH = 64
_COMPILED_ROW_BYTES = 2 * REGISTER_BYTES  # the narrowest batch that fills the registers of a product


def run_in_turn(task: Callable[[int], None], count: int) -> None:
    for k in range(count):
        task(k)


class _InPython:
    """An operator as the opaque factor of a term."""

    def __init__(self, operator: BlackBox) -> None:
        self.operator, self.shape = operator, (operator.size, operator.size)

    def apply(self, x: Array, y: Array, transposed: bool) -> None:
        y[:] = self.operator.multiply(x, transposed)


class Sampler:
    """Reads blocks of `operator − known` for one compression. A plain `Composite` is sampled without the GIL."""

    def __init__(self, operator: BlackBox, order: Array, rng: np.random.Generator, run: Runner = run_in_turn) -> None:
        self.operator, self.order, self.rng, self.dtype, self.run = operator, order, rng, operator.dtype, run
        self._compiled = getattr(type(operator.op), "product", None) is Composite.product
        self._terms: list[Term] = operator.op.terms if self._compiled else [(1, [_InPython(operator)])]
        self._residual = described(self._terms)

    def subtract(self, known: BlockProgram) -> None:
        """From now on, and in place of what was known before."""
        self._residual = described([*self._terms, (-1, [known])])

    def random(self, level: Level, width: int) -> Blocks:
        """Gaussian test vectors for each box, scaled so that a sample has about the norm of its block."""
        parts = 2 if self.dtype.kind == "c" else 1
        values = self.rng.standard_normal(int(level.sizes.sum()) * width * parts, np.dtype(self.dtype.char.lower()))
        if parts == 2:
            values *= 0.5**0.5
        return Blocks(values.view(self.dtype), level.sizes, np.full(len(level.sizes), width))

    def sample(self, level: Level, colouring: Colouring, tests: Blocks | None, transposed: bool = False) -> Blocks:
        """For each box α, the products A_αβ tests[β] side by side, for the β of its reads. With `transposed`, Aᵀ's.

        None stands for unit vectors, which read the blocks themselves.
        """
        operator, (programs, terms) = self.operator, self._residual
        fills, reads, widths, total = lay_out(colouring, level.sizes, tests.widths if tests else level.sizes)
        operator.expect(total)
        out = Blocks(np.empty(level.sizes @ widths, self.dtype), level.sizes, widths)
        residual = programs.table, terms, SCATTER * (transposed and operator.symmetry != "symmetric")
        filled, boxes = (fills, tests.values if tests else out.values[:0]), (self.order, level.starts, level.sizes)

        def sample_columns(start: int, stop: int, batch: int) -> int:
            with working() as worker:
                return int(_sample(worker, (start, stop, batch), residual, boxes, filled, (reads, out.values)))

        if self._compiled:
            start, flops = time.perf_counter(), sample_columns(0, total, _COMPILED_ROW_BYTES // self.dtype.itemsize)
            operator.op.flops += flops
            operator.count(total, start)
        else:
            batch = max(_LEAST_BATCH, _BATCH_BYTES // (operator.size * self.dtype.itemsize) // 64 * 64)
            self.run(lambda k: sample_columns(k * batch, min(k * batch + batch, total), batch), -(-total // batch))
        return out


@kernel
def _sample(worker: int, columns: tuple, residual: tuple, boxes: tuple, filled: tuple, read: tuple) -> int:
    """`columns` are the start, the stop and the width of a batch. Returns the flops."""
    count, total = (columns[1] - columns[0] + columns[2] - 1) // columns[2], 0
    flops = take_filled(worker, np.int64, count * len(residual[1]), 0)
    in_parallel(worker, bound(_sample_batch, (columns, residual, boxes, filled, read, flops)), count)
    for each in flops:
        total += each
    return total


@kernel
def _sample_batch(
    worker: int, k: int, columns: tuple, residual: tuple, boxes: tuple, filled: tuple, read: tuple, flops: Array
) -> None:
    (programs, terms, mode), n, start, like = residual, len(boxes[0]), columns[0] + k * columns[2], read[1]
    width, finite = min(columns[2], columns[1] - start), True
    omega, product = take_matrix(worker, like, n, width), take_matrix(worker, like, n, width)
    clear(array_at(like, start_of(omega), (0,)), 0, n * width)
    _exchange(omega, start, boxes, filled[0], filled[1], False)
    multiply_terms(worker, programs, terms, mode, omega, product, flops[k * len(terms) :])  # Y = (A − A_known) Ω
    reals = array_at(like.real, start_of(product), (product.nbytes // like.real.itemsize,))
    for i in range(len(reals)):
        finite &= abs(reals[i]) < np.inf
    if not finite:
        raise NonFiniteSample("A product with op holds NaN or infinity; check it on a random vector.")
    _exchange(product, start, boxes, read[0], read[1], True)


@kernel
def _exchange(batch: Array, start: int, boxes: tuple, blocks: Array, values: Array, out: bool) -> None:
    """Copy blocks into a batch of columns from `start` on, or `out` of it. Without values, unit vectors go in."""
    order, starts, sizes = boxes
    for k in range(len(blocks)):
        first, box = blocks[k, FIRST] - start, blocks[k, BOX]
        low, high = max(first, 0), min(first + blocks[k, WIDTH], batch.shape[1])
        for i in range(sizes[box] if low < high else 0):
            row, at = batch[order[starts[box] + i]], blocks[k, PLACE] + i * blocks[k, STRIDE] - first
            if out:
                for j in range(low, high):
                    values[np.uint64(at + j)] = row[np.uint64(j)]
            elif len(values):
                for j in range(low, high):
                    row[np.uint64(j)] = values[np.uint64(at + j)]
            elif low <= first + i < high:
                row[first + i] = 1
