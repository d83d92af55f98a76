"""Spreading the sample columns of a front near the root over idle workers."""

import logging
import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_kernels.workers import checkpoint

from ...runtime.dask.inside import call_on, copy_to, idle_workers, measured_bandwidth
from ...runtime.dask.library import Future
from ...runtime.pool import computing
from ...runtime.sealed import Sealed
from ..closure import Closure
from .grouping import Part

log = logging.getLogger("frontal_solver")

_BUDGET = 0.05  # of the predicted factors: what all sharing together may move
_LATENCY = 0.03  # seconds that a remote product costs before any byte moves
_PATIENCE = 2.0  # seconds, beyond what the columns would have taken here
_COLUMNS = 16  # fill a register, so fewer take no less time
_TIMED = 64  # columns
_MOST_HELPERS = 3  # the engine samples 64 columns at a time
_LEAST_PRODUCTS = 6  # over which a copy of the closure must pay for itself


@dataclass(frozen=True)
class Allowance:
    """What one front may spend on help."""

    helpers: int
    turn: int  # among the fronts of its depth, so that they choose different helpers
    nbytes: float
    latency: float
    bandwidth: float | None = None  # bytes a second; None is what the worker has measured

    def share(self, closure: Closure) -> Closure:
        return SharedClosure(closure, self)


def allowances(shapes: list[Part], workers: int, predicted_bytes: int) -> dict[int, Allowance]:
    """For the parts at those depths that have at most half as many fronts as there are workers."""
    level = [len(shapes) - 1]
    turns: dict[int, tuple[int, int]] = {}
    while level and (helpers := min(workers // len(level) - 1, _MOST_HELPERS)):
        turns |= {k: (helpers, turn) for turn, k in enumerate(level) if shapes[k].children and shapes[k].boundary}
        level = [child for k in level for child in shapes[k].children]
    return {k: Allowance(*turn, _BUDGET * predicted_bytes / len(turns), _LATENCY) for k, turn in turns.items()}


class SharedClosure(Closure):
    """The same products. The first columns are timed here, and the rest are split if that would be faster.

    Columns that a helper fails to deliver are computed here, so a busy or lost one costs little.
    """

    def __init__(self, closure: Closure, allowance: Allowance) -> None:
        super().__init__(closure.passing, closure.lower, closure.inverse, closure.upper)
        self._plain, self._allowance, self._bytes_left = closure, allowance, allowance.nbytes
        self._copies: dict[str, Future] | None = None  # by helper; None until the first product is timed

    def product(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        if self._copies and x.shape[1] > _COLUMNS and x.nbytes <= self._bytes_left:
            return self._split_product(x, transposed, self._copies)
        if self._copies is not None:
            return super().product(x, transposed)
        start = time.perf_counter()
        y = super().product(x[:, :_TIMED], transposed)
        self._copies = self._recruited(time.perf_counter() - start, y.nbytes)
        return np.concatenate([y, self.product(x[:, _TIMED:], transposed)], axis=1) if x.shape[1] > _TIMED else y

    def _recruited(self, seconds: float, nbytes: int) -> dict[str, Future]:
        size = sum(term.nbytes for term in (*self.passing, self.lower, self.inverse, self.upper))
        counts = range(self._allowance.helpers, 0, -1)
        if not (count := next((count for count in counts if self._pays(count, size, seconds, nbytes)), 0)):
            return {}
        try:
            copies = {}
            for helper in self._idle_workers(count):
                copies[helper] = copy_to(helper, self._plain)
                self._bytes_left -= size
        except Exception as error:  # help is optional
            log.info("A front could not be shared: %r", error)
            return {}
        return copies

    def _pays(self, helpers: int, size: int, seconds: float, nbytes: int) -> bool:
        """`size` is the closure's bytes; `seconds` and `nbytes` are those of one product."""
        away, bandwidth = helpers / (helpers + 1), self._allowance.bandwidth or measured_bandwidth()
        moved = helpers * size + _LEAST_PRODUCTS * away * nbytes
        cost = moved / bandwidth + _LEAST_PRODUCTS * self._allowance.latency
        return moved <= self._bytes_left and cost < _LEAST_PRODUCTS * away * seconds

    def _idle_workers(self, count: int) -> list[str]:
        idle = idle_workers()
        first = self._allowance.turn * self._allowance.helpers % max(len(idle), 1)
        return (idle[first:] + idle[:first])[:count]

    def _split_product(self, x: np.ndarray, transposed: bool, copies: dict[str, Future]) -> np.ndarray:
        width = -(-x.shape[1] // (_COLUMNS * (len(copies) + 1))) * _COLUMNS
        own, *others = (x[:, start : start + width] for start in range(0, x.shape[1], width))
        futures = {}
        for (helper, copy), columns in zip(copies.items(), others):
            sparse = Sealed.of(sp.coo_array(columns))  # a test matrix is zero outside the boxes of its colour
            futures[helper] = call_on(helper, remote_product, copy, sparse, transposed)
            self._bytes_left -= columns.nbytes + 2 * len(sparse.data)
        start = time.perf_counter()
        products = [super().product(own, transposed)]
        patience = time.perf_counter() - start + _PATIENCE
        for (helper, future), columns in zip(futures.items(), others):
            try:
                product, flops = future.result(patience)
                self.flops += flops
            except Exception:  # a fault of the product itself will recur here
                checkpoint()
                del copies[helper]
                product = super().product(columns, transposed)
            products.append(product)
        return np.concatenate(products, axis=1)


def remote_product(closure: Closure, x: Sealed[sp.coo_array], transposed: bool) -> tuple[np.ndarray, int]:
    before = closure.flops
    with computing(1):
        return closure.product(x.opened().toarray(), transposed), closure.flops - before
