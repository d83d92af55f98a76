"""Keeping the numerical libraries' own threads out of the way of ours, and giving them back afterwards."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .locks import fork_safe_lock

Limits = list[tuple[LibController, int]]
_openmp_lock = fork_safe_lock()


def _libraries() -> list[LibController]:
    return _libraries_given("sksparse.cholmod" in sys.modules, "pypardiso" in sys.modules)


@cache
def _libraries_given(*loaded_backends: bool) -> list[LibController]:
    """Searching the process for libraries takes milliseconds, so it is repeated only when a backend brings one."""
    return list(ThreadpoolController().lib_controllers)


def _set_limit(library: LibController, count: int) -> None:
    """threadpoolctl's newer setter obeys only the first thread that called it, but ours may be undone by another."""
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _restore(limits: Limits) -> None:
    while limits:
        _set_limit(*limits.pop())


def _limit_is_shared(library: LibController) -> bool:
    """Lowers the limit to one, and tells whether other threads see that. It depends on the library and its build."""
    before = _limit_of_a_new_thread(library)
    _set_limit(library, 1)
    return _limit_of_a_new_thread(library) != before


def _limit_of_a_new_thread(library: LibController) -> int:
    seen: list[int] = []
    thread = threading.Thread(target=lambda: seen.append(library.num_threads))
    thread.start()
    thread.join()
    return seen[0]


class _SerialBlas:
    """A limit that is a thread's own is restored by that thread, and one of the process by the last thread out."""

    def __init__(self) -> None:
        self._lock = fork_safe_lock(self._forget_other_threads)
        self._is_shared: dict[str, bool] = {}
        self._shared: Limits = []
        self._own: dict[int, list[Limits]] = {}  # by thread, one for each `with` that it is in

    def __enter__(self) -> None:
        own: Limits = []
        with self._lock:
            for library in _libraries():
                if library.user_api == "blas" and (count := library.num_threads or 1) > 1:
                    if library.filepath not in self._is_shared:
                        self._is_shared[library.filepath] = _limit_is_shared(library)
                    _set_limit(library, 1)
                    (self._shared if self._is_shared[library.filepath] else own).append((library, count))
            self._own.setdefault(threading.get_ident(), []).append(own)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            nested = self._own[threading.get_ident()]
            _restore(nested.pop())
            if not nested:
                del self._own[threading.get_ident()]
            if not self._own:
                _restore(self._shared)

    def extend_to_this_thread(self) -> None:
        """For a worker thread that ends before its starter leaves, and so has nothing to restore."""
        for library in _libraries():
            if not self._is_shared.get(library.filepath, True):
                _set_limit(library, 1)

    def _forget_other_threads(self) -> None:
        self._own = {thread: nested for thread, nested in self._own.items() if thread == threading.get_ident()}
        if not self._own:
            _restore(self._shared)


serial_blas = _SerialBlas()


@contextmanager
def without_openmp() -> Iterator[None]:
    """CHOLMOD asks for four OpenMP threads whatever the limit, and on small blocks they double its time."""
    runtimes = [library.dynlib for library in _libraries() if library.prefix == "libgomp"]
    with _openmp_lock:  # older runtimes keep one setting for all threads
        levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        try:
            yield
        finally:
            for runtime, level in zip(runtimes, levels):
                runtime.omp_set_max_active_levels(level)
