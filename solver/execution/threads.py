"""Running the nodes of a tree on threads."""

import heapq
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from .blas import serial_blas

_this_thread = threading.local()


class _Abandoned(Exception):
    """Another task failed, or the user interrupted."""


def checkpoint() -> None:
    """Long tasks call this often, and end here once their result is no longer wanted."""
    if (stopping := getattr(_this_thread, "stopping", None)) is not None and stopping.is_set():
        raise _Abandoned


@contextmanager
def stopped_by(stopping: Any) -> Iterator[None]:
    """On a thread that is not ours, make `checkpoint` heed `stopping.is_set()`."""
    _this_thread.stopping = stopping
    try:
        yield
    finally:
        _this_thread.stopping = None


def run_in_order(task: Callable[[int], None], prerequisites: Sequence[Sequence[int]], workers: int) -> None:
    """Run `task(k)` for every k, each after its prerequisites, which have lower numbers.

    Of the tasks that are ready the lowest goes first, so few results wait in memory. No thread outlives the call.
    """
    if workers == 1 or len(prerequisites) == 1:
        for k in range(len(prerequisites)):
            task(k)
        return
    missing, dependants = [len(before) for before in prerequisites], _dependants(prerequisites)
    ready, stopping = [k for k, count in enumerate(missing) if count == 0], threading.Event()
    running: dict[Future[None], int] = {}
    with ThreadPoolExecutor(workers, "frontal-h", _start_worker, (stopping,)) as pool:
        try:
            while ready or running:
                while ready and len(running) < workers:
                    k = heapq.heappop(ready)
                    running[pool.submit(task, k)] = k
                for future in wait(running, 0.2, FIRST_COMPLETED).done:  # the timeout lets Ctrl-C in on Windows
                    future.result()
                    for k in dependants[running.pop(future)]:
                        missing[k] -= 1
                        if missing[k] == 0:
                            heapq.heappush(ready, k)
        finally:
            stopping.set()


def _start_worker(stopping: threading.Event) -> None:
    _this_thread.stopping = stopping
    serial_blas.extend_to_this_thread()


def _dependants(prerequisites: Sequence[Sequence[int]]) -> list[list[int]]:
    dependants: list[list[int]] = [[] for _ in prerequisites]
    for k, before in enumerate(prerequisites):
        for other in before:
            dependants[other].append(k)
    return dependants
