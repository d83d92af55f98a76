"""Running the nodes of a tree on threads, with the BLAS libraries' own threads out of the way."""

import heapq
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_this_thread = threading.local()
_openmp_lock = threading.Lock()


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
    with ThreadPoolExecutor(workers, "frontal-h", lambda: setattr(_this_thread, "stopping", stopping)) as pool:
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


def _dependants(prerequisites: Sequence[Sequence[int]]) -> list[list[int]]:
    dependants: list[list[int]] = [[] for _ in prerequisites]
    for k, before in enumerate(prerequisites):
        for other in before:
            dependants[other].append(k)
    return dependants


def _libraries() -> ThreadpoolController:
    return _libraries_given("sksparse.cholmod" in sys.modules, "pypardiso" in sys.modules)


@cache
def _libraries_given(*loaded_backends: bool) -> ThreadpoolController:
    """Searching the process for libraries takes milliseconds, so it is repeated only when a backend brings one."""
    return ThreadpoolController()


class _SerialBlas:
    """The limits are global to the process: the last user out restores them, in reverse order."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limiters: dict[int, Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            libraries = _libraries()
            if id(libraries) not in self._limiters:
                self._limiters[id(libraries)] = libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._users == 0 and self._limiters:
                self._limiters.popitem()[1].restore_original_limits()


serial_blas = _SerialBlas()


@contextmanager
def without_openmp() -> Iterator[None]:
    """CHOLMOD asks for four OpenMP threads whatever the limit, and on small blocks they double its time."""
    runtimes = [library.dynlib for library in _libraries().lib_controllers if library.prefix == "libgomp"]
    with _openmp_lock:  # older runtimes keep one setting for all threads
        levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        try:
            yield
        finally:
            for runtime, level in zip(runtimes, levels):
                runtime.omp_set_max_active_levels(level)
