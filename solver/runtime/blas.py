"""Keeping the numerical libraries' own threads out of the way of ours, and giving them back afterwards."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import LibController, ThreadpoolController

from .locks import fork_safe_lock

Limits = dict[str, tuple[LibController, int]]  # what to restore, by the library's path
_openmp_lock = fork_safe_lock()
_loaded_by_hand = 0


def try_to_start(thread: threading.Thread) -> bool:
    """False at the system's limit on threads, and while Python shuts down."""
    if sys.is_finalizing():  # before Python 3.12, `start` would wait for ever
        return False
    try:
        thread.start()
    except RuntimeError:
        return False
    return True


def note_new_library() -> None:
    """For one that was loaded with no import."""
    global _loaded_by_hand
    _loaded_by_hand += 1


def _libraries() -> list[LibController]:
    return _libraries_given(len(sys.modules), _loaded_by_hand)


@lru_cache(1)
def _libraries_given(*counts: int) -> list[LibController]:
    """Searching the process for libraries takes milliseconds, so it is repeated only when one may have come."""
    return list(ThreadpoolController().lib_controllers)


def _set_limit(library: LibController, count: int) -> int:
    """threadpoolctl's newer setter obeys only the first thread that called it, but ours may be undone by another."""
    return getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _restore(limits: Limits) -> None:
    while limits:
        library, count = limits.popitem()[1]
        if library.num_threads == 1:  # or the user has set another meanwhile, which stands
            _set_limit(library, count)


def _limit_of_a_new_thread(library: LibController) -> int | None:
    seen: list[int] = []
    thread = threading.Thread(target=lambda: seen.append(library.num_threads))
    if not try_to_start(thread):
        return None
    thread.join()
    return seen[0]


class _SerialBlas:
    """A limit that is a thread's own is restored by that thread, and one of the process by the last thread out."""

    def __init__(self) -> None:
        self._lock = fork_safe_lock()
        self._is_shared: dict[str, bool] = {}
        self._shared: Limits = {}
        self._own: dict[int, list[Limits]] = {}  # by thread, one for each `with` that it is in
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    def __enter__(self) -> None:
        own: Limits = {}
        libraries = _libraries()
        with self._lock:
            for library in libraries:
                if library.user_api == "blas" and (count := library.num_threads or 1) > 1:
                    self._lower(library, count, own)
            self._own.setdefault(threading.get_ident(), []).append(own)

    def _lower(self, library: LibController, count: int, own: Limits) -> None:
        """Whether other threads see the limit depends on the library and its build, so the first time it is tried."""
        path = library.filepath
        before = None if path in self._is_shared else _limit_of_a_new_thread(library)
        previous = _set_limit(library, 1)
        if before is not None and (after := _limit_of_a_new_thread(library)) is not None:
            self._is_shared[path] = after != before
        if self._is_shared.get(path, True):
            self._shared[path] = library, count
        else:  # MKL tells 0 for a thread that follows the process's limit, as it must go on doing
            own[path] = library, previous if library.internal_api == "mkl" else count

    def __exit__(self, *_: object) -> None:
        with self._lock:
            nested = self._own[threading.get_ident()]
            _restore(nested.pop())
            if not nested:
                del self._own[threading.get_ident()]
            if not self._own:
                _restore(self._shared)

    def private_limits(self) -> set[str]:
        """The libraries that are known to keep a limit for each thread."""
        return {path for path, shared in list(self._is_shared.items()) if not shared}

    def extend_to_this_thread(self) -> None:
        """For a thread of our own, which has nothing to restore."""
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
