"""Solving for many columns, a few blocks at a time, so that only those blocks are ever dense."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_kernels.simd import REGISTER_BYTES
from frontal_kernels.tasks import Budget
from frontal_kernels.workers import run_in_order

from ..runtime.progress import progress_bar
from .iteration import BLOCK_FROM, iterate
from .refinement import refine_plainly
from .request import Outcome, Request
from .stopping import DEFAULT_RTOL
from .system import System

_WIDTH = REGISTER_BYTES // 2  # columns: what a sweep holds in its registers, in single precision
_MOST_BYTES = 2**31  # of the vectors of the blocks that run side by side


def solve_in_blocks(system: System, request: Request, dtype: np.dtype, conjugated: bool, most_steps: int) -> Outcome:
    """With `conjugated`, for the conjugate of the system. Never raises for a lack of convergence."""
    n, count, rows, rtol = system.A.size, request.columns, request.rows, request.rtol or DEFAULT_RTOL
    room = max(_MOST_BYTES // (n * dtype.itemsize * (9 if system.definite else 20)) // 8 * 8, 8)  # in columns
    width = min(room, _WIDTH)
    blocks = [slice(start, min(start + width, count)) for start in range(0, count, width)]
    outcomes, relay = dict[int, Outcome](), _Relay(request.callback, len(blocks), room // width)
    x = np.empty((n if rows is None else len(rows), count if len(blocks) > 1 else 0), dtype)

    def taken(vectors: Any, k: int, copied: bool = False) -> np.ndarray:
        block = vectors[:, blocks[k]] if sp.issparse(vectors) else vectors.reshape(n, count)[:, blocks[k]]
        if sp.issparse(block):
            dense = block.astype(dtype).toarray(order="C")
        else:
            dense = (
                np.array(block, dtype, order="C") if copied or conjugated else np.require(block, dtype, ["C", "A", "W"])
            )
        return np.conj(dense, out=dense) if conjugated else dense

    def solve_block(k: int) -> None:
        watch = _Watch(partial(relay.send, k), advance, blocks[k].stop - blocks[k].start, rtol)
        found: Outcome | np.ndarray | None = None if request.x0 is None else taken(request.x0, k)
        if found is None and watch.columns >= BLOCK_FROM:
            found = refine_plainly(system, partial(taken, request.b, k, copied=True), rtol, watch)
        if not isinstance(found, Outcome):
            found = iterate(system, taken(request.b, k), found, rtol, watch, most_steps)
        kept = found.x if rows is None else found.x[rows]
        outcomes[k] = replace(found, x=np.conj(kept, out=kept) if conjugated else kept)
        if len(blocks) > 1:
            x[:, blocks[k]], outcomes[k] = kept, replace(found, x=x[:0, blocks[k]])
        watch.end()

    with progress_bar("solving", count, request.progress) as advance:
        if len(blocks) == 1:
            solve_block(0)
            return outcomes[0]
        _ = system.probed  # once, rather than by each block
        ones = np.ones(len(blocks), int)
        run_in_order(solve_block, [()] * len(blocks), Budget(room // width, ones, ones, 0 * ones))
    relay.deliver()
    fields = zip(*(vars(outcomes[k]).values() for k in range(len(blocks))))
    return replace(Outcome(*(np.concatenate(parts, axis=-1) for parts in fields)), x=x)


class _Relay:
    """Tells the callback, on its caller's thread, the largest residual in a group of blocks after each step."""

    def __init__(self, callback: Callable[[float], object] | None, blocks: int, group: int) -> None:
        self._callback, self._thread, self._group = callback, threading.get_ident(), group
        self._histories: list[list[float]] = [[] for _ in range(blocks)]
        self._ended, self._first, self._step = [False] * blocks, 0, 0

    def send(self, block: int, residual: float | None) -> None:
        """None ends the block."""
        if residual is None:
            self._ended[block] = True
        else:
            self._histories[block].append(residual)
        self.deliver()

    def deliver(self) -> None:
        while self._callback is not None and self._first < len(self._ended) and threading.get_ident() == self._thread:
            group = slice(self._first, self._first + self._group)
            ended, histories = self._ended[group], self._histories[group]
            reached = [len(history) > self._step for history in histories]
            if not all(map(max, reached, ended)):
                return
            if any(reached):
                self._step += 1
                self._callback(max(history[: self._step][-1] for history in histories if history))
            else:
                self._first, self._step = self._first + self._group, 0


class _Watch:
    """Follows one block. Its progress is the share of the digits that it has gained."""

    def __init__(
        self, send: Callable[[float | None], None], advance: Callable[[float], None], columns: int, rtol: float
    ) -> None:
        self._send, self._advance, self.columns, self._rtol, self._done = send, advance, columns, rtol, 0.0

    def __call__(self, residual: float) -> None:
        self._send(residual)
        if self._rtol < residual < 1:
            self._reach(0.9 * np.log(residual) / np.log(self._rtol))

    def end(self) -> None:
        self._reach(1.0)
        self._send(None)

    def _reach(self, share: float) -> None:
        self._advance(self.columns * max(share - self._done, 0))
        self._done = max(share, self._done)
