"""Products of the operator, less what is already compressed, with coloured test matrices."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from frontal_kernels.addresses import address_of, array_at, start_of
from frontal_kernels.arena import take, take_matrix
from frontal_kernels.composite import Composite, NonFiniteSample, Term, Terms, multiply_terms
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.simd import REGISTER_BYTES, add, lanes, load_first, store_first
from frontal_kernels.tables import SCATTER
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.vectors import clear
from frontal_kernels.workers import working

from .blocks.program import BlockProgram
from .blocks.ragged import Blocks
from .colouring import Colouring
from .operator import BlackBox
from .packing import FIRST, HEIGHT, PLACE, START, STRIDE, WIDTH, lay_out
from .tree import Level

Array = np.ndarray
Runner = Callable[[Callable[[int], Any], int], None]

_BATCH_BYTES = 2**21  # of one block of test vectors: large enough to hide Python, small enough for the cache
_LEAST_BATCH = 64


def run_in_turn(task: Callable[[int], None], count: int) -> None:
    for k in range(count):
        task(k)


class _InPython:
    """An operator as the opaque factor of a term."""

    def __init__(self, operator: BlackBox) -> None:
        self.operator, self.shape = operator, (operator.size, operator.size)

    def apply(self, x: Array, y: Array, transposed: bool) -> None:
        y[:] = self.operator.multiply(x, transposed)


def _is_compiled(operator: BlackBox) -> bool:
    return getattr(type(operator.op), "product", None) is Composite.product


def _terms_of(operator: BlackBox) -> Sequence[Term]:
    return operator.op.terms if _is_compiled(operator) else [(1, [_InPython(operator)])]


class _Probe:
    """Test matrices, and the blocks that are read from their products. No `tests` stands for unit vectors."""

    def __init__(self, level: Level, colouring: Colouring, tests: Blocks | None, dtype: np.dtype) -> None:
        self._blocks, widths, numbers, self.columns = lay_out(level, colouring, tests.widths if tests else level.sizes)
        self._tests, self.read = tests, Blocks(pooled_array(numbers, dtype), level.sizes, widths)
        places = (address_of(tests.values) if tests else 0), address_of(self.read.values)
        # For kernels: the columns, where the blocks are listed, the fills, all blocks, and where the values lie.
        self.row = self.columns, address_of(self._blocks), len(colouring.filled_boxes), len(self._blocks), *places


class Sampler:
    """Reads blocks of `operator − known` for one compression. A plain `Composite` is sampled without the GIL."""

    def __init__(
        self,
        operator: BlackBox,
        order: Array,
        rng: np.random.Generator,
        run: Runner = run_in_turn,
        near: BlackBox | None = None,
    ) -> None:
        self.operator, self.order, self.rng, self.dtype, self.run = operator, order, rng, operator.dtype, run
        self.columns = 0  # of the samples that were handed out
        self.near = near  # the operator's near blocks, if they are given
        self.narrowest = 2 * REGISTER_BYTES // self.dtype.itemsize  # the batch that fills the registers of a product
        self._compiled, self._whole = _is_compiled(operator), Terms(_terms_of(operator))
        self._known: Terms | None = None
        self._like = np.empty(0, self.dtype)
        self._ahead: dict[int, _Probe] = {}  # by the id of the colouring

    def subtract(self, known: BlockProgram) -> None:
        """From now on, and in place of what was known before."""
        self._known = Terms([(-1, [known])], counted=False)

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
        return self._read(_Probe(level, colouring, tests, self.dtype), self._known, transposed)

    def sample_without_near(self, level: Level, colouring: Colouring, tests: Blocks) -> Blocks:
        """Likewise, but the given near blocks are subtracted too."""
        assert self.near is not None
        known = self._known.terms if self._known else ()
        terms = [*known, *((-sign, factors) for sign, factors in _terms_of(self.near))]
        return self._read(_Probe(level, colouring, tests, self.dtype), Terms(terms, counted=False), False)

    def _read(self, probe: _Probe, known: Terms | None, transposed: bool) -> Blocks:
        residual = self._whole.table_with(known) if known else self._whole.table
        self._multiply([probe], residual, SCATTER * (transposed and self.operator.symmetry != "symmetric"))
        self.columns += probe.columns
        return probe.read

    def look_ahead(self, requests: list[tuple[Level, Colouring, Blocks | None]]) -> None:
        """Take the operator's share of these samples now and together, so that later steps wait for fewer products."""
        self._ahead = {id(request[1]): _Probe(*request, self.dtype) for request in requests}
        if requests:
            self._multiply(list(self._ahead.values()), self._whole.table, 0)

    def taken_ahead(self, colouring: Colouring) -> Blocks | None:
        """Such a sample, less what is known by now. Each is handed out once."""
        if (probe := self._ahead.pop(id(colouring), None)) is None:
            return None
        if self._known:
            self._sample(np.array([probe.row], np.int64), self._known.table, 0, 0, probe.columns, self.narrowest, True)
        self.columns += probe.columns
        return probe.read

    def _multiply(self, probes: list[_Probe], terms: Array, mode: int) -> None:
        operator, total = self.operator, sum(probe.columns for probe in probes)
        operator.expect(total)
        sample = partial(self._sample, np.array([probe.row for probe in probes], np.int64), terms, mode)
        if self._compiled:
            start, flops = time.perf_counter(), sample(0, total, self.narrowest, False)
            operator.op.flops += flops
            operator.count(total, start)
        else:
            batch = max(_LEAST_BATCH, _BATCH_BYTES // (operator.size * self.dtype.itemsize) // 64 * 64)
            self.run(lambda k: sample(k * batch, min(k * batch + batch, total), batch, False), -(-total // batch))

    def _sample(self, probes: Array, terms: Array, mode: int, start: int, stop: int, batch: int, adds: bool) -> int:
        with working() as worker:
            return int(_sample(worker, start, stop, batch, terms, mode, self.order, probes, adds, self._like))


@kernel
def _sample(
    worker: int,
    start: int,
    stop: int,
    batch: int,
    terms: Array,
    mode: int,
    order: Array,
    probes: Array,
    adds: bool,
    like: Array,
) -> int:
    """Some columns of the probes, which lie side by side, in the type of `like`. Returns the flops."""
    flops, total = take(worker, np.int64, (stop - start + batch - 1) // batch), 0
    in_parallel(
        worker, bound(_sample_batch, ((start, stop, batch), terms, mode, order, probes, adds, like, flops)), len(flops)
    )
    for each in flops:
        total += each
    return total


@kernel
def _sample_batch(
    worker: int,
    k: int,
    columns: tuple,
    terms: Array,
    mode: int,
    order: Array,
    probes: Array,
    adds: bool,
    like: Array,
    flops: Array,
) -> None:
    n, start = len(order), columns[0] + k * columns[2]
    width, finite = min(columns[2], columns[1] - start), True
    omega, product = take_matrix(worker, like, n, width), take_matrix(worker, like, n, width)
    clear(array_at(like, start_of(omega), (0,)), 0, n * width)
    _exchange(omega, start, order, probes, False, False)
    flops[k] = multiply_terms(worker, terms, mode, omega, product)  # Y = (A − A_known) Ω
    reals = array_at(like.real, start_of(product), (product.nbytes // like.real.itemsize,))
    for i in range(len(reals)):
        finite &= abs(reals[i]) < np.inf
    if not finite:
        raise NonFiniteSample("A product with op holds NaN or infinity; check it on a random vector.")
    _exchange(product, start, order, probes, True, adds)


@kernel
def _exchange(batch: Array, start: int, order: Array, probes: Array, out: bool, adds: bool) -> None:
    """Copy the test vectors into a batch of columns from `start` on, or copy or add the reads `out` of it."""
    numbers = array_at(batch, start_of(batch), (0,))
    for probe in range(len(probes)):
        columns, fills, count = probes[probe, 0], probes[probe, 2], probes[probe, 3]
        blocks, address = array_at(np.int64, probes[probe, 1], (count, 6)), probes[probe, 4 + out]
        values, count = array_at(batch, address, (0,)), (count if out else fills) * (-batch.shape[1] < start < columns)
        for k in range(fills * out, count):
            first = blocks[k, FIRST] - start
            low, high = max(first, 0), min(first + blocks[k, WIDTH], batch.shape[1])
            rows, stride = order[blocks[k, START] :][: blocks[k, HEIGHT] * (low < high)], blocks[k, STRIDE]
            for j in range(low, high if out or address else low, lanes(batch)):
                for i in range(len(rows)):
                    here, there = rows[i] * batch.shape[1] + j, blocks[k, PLACE] + i * stride + j - first
                    if not out:
                        store_first(numbers, here, load_first(batch, values, there, high - j), high - j)
                        continue
                    read = load_first(batch, numbers, here, high - j)
                    read = add(read, load_first(batch, values, there, high - j)) if adds else read
                    store_first(values, there, read, high - j)
            for j in range(low, low if out or address else high):
                batch[rows[j - first], j] = 1
        start -= columns
