"""Python's side of a worker: its address for kernels, its arena, and tasks that are written in Python."""

import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import tasks
from .arena import Arena, trim
from .heap import trim_heap
from .jit import kernel
from .pages import settle
from .scheduler import WORKER
from .tasks import Budget, bound, graph_of, in_parallel, python_task, within_budget

_KEPT = 2**24  # bytes of its arena that a thread keeps for its next call


class _ThisThread(threading.local):
    worker: Arena | None = None


_this_thread = _ThisThread()


def this_worker() -> Arena:
    if (worker := _this_thread.worker) is None:
        become(worker := Arena(WORKER))
        if threading.current_thread() is threading.main_thread():
            worker.record["poll"] = id(_let_signals_through)
    return worker


def become(worker: Arena) -> None:
    _this_thread.worker = worker


def _let_signals_through(_: int) -> int:
    return 0


class working:
    """`with working() as worker` gives the address that kernels take. What they allocate lasts until its end."""

    def __enter__(self) -> int:
        self._worker = worker = this_worker()
        self._top = worker.words[0]
        return worker.address

    def __exit__(self, *_: object) -> None:
        worker = self._worker
        worker.words[0] = self._top
        if not (self._top or worker.record["crew"]):
            shrink(worker)


def shrink(worker: Arena) -> None:
    if worker.record["ends"][worker.record["chunks"] - 1] > _KEPT:
        trim(worker.address, _KEPT)
        settle()


def release_scratch() -> None:
    """Between phases: give back what this thread's arena and the C heap hold unused."""
    trim(this_worker().address, 0)
    settle()
    trim_heap()


def checkpoint() -> None:
    """Long Python tasks call this often, and end here once their result is no longer wanted."""
    tasks.checkpoint(this_worker().address)


@contextmanager
def polling(poll: Callable[[int], int]) -> Iterator[None]:
    """Checkpoints on this thread call `poll(0)`, which raises to end the work and otherwise returns 0."""
    record = this_worker().record
    before, record["poll"] = record["poll"], id(poll)
    try:
        yield
    finally:
        record["poll"] = before


def run_shared(task: Callable[[int], object], count: int) -> None:
    """Run `task(0)` to `task(count - 1)`, on this thread and on the idle workers of its crew. They begin in order."""
    if count <= 1 or not this_worker().record["crew"]:
        for k in range(count):
            task(k)
        return
    call = in_context(task)
    with working() as worker:
        _run_shared(worker, id(call), count)


def results_of(*tasks: Callable[[], Any]) -> list[Any]:
    """Run as by `run_shared`. The first runs on this thread."""
    results = [None] * len(tasks)
    run_shared(lambda k: results.__setitem__(k, tasks[k]()), len(tasks))
    return results


def run_in_order(
    task: Callable[[int], object], prerequisites: Sequence[Sequence[int]], budget: Budget | None = None
) -> None:
    """Run `task(k)` for every k, each after its prerequisites, which have lower numbers."""
    edges = np.array([(other, k) for k, before in enumerate(prerequisites) for other in before], np.int64)
    call, count = in_context(task), len(prerequisites)
    with working() as worker:
        _run_in_order(worker, id(call), count, edges.reshape(-1, 2), budget or Budget(0, *np.zeros((3, count), int)))


def in_context(task: Callable[[int], object]) -> Callable[[int], int]:
    """The caller's, which holds NumPy 2's `errstate`."""
    context = contextvars.copy_context()

    def call(k: int) -> int:
        context.copy().run(task, k)
        return 0

    return call


@kernel
def _run_shared(worker: int, function: int, count: int) -> None:
    in_parallel(worker, bound(python_task, (function,)), count)


@kernel
def _run_in_order(worker: int, function: int, count: int, edges: np.ndarray, budget: Budget) -> None:
    within_budget(worker, bound(python_task, (function,)), graph_of(worker, count, edges), budget)
