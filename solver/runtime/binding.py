"""Running for a while on other cores than those that the launcher chose."""

import os
import threading
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress

from .pool import THREAD_NAME


def own_cores() -> frozenset[int]:
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


@contextmanager
def bound_to(cores: Set[int]) -> Iterator[None]:
    """For this thread and the crews'. One that starts meanwhile ends up where this one was."""
    if (own := own_cores()) == cores or not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = {thread: _rebind(thread, cores) for thread in _threads()}
    try:
        yield
    finally:
        for thread in _threads():
            _rebind(thread, before.get(thread) or own)


def _threads() -> list[int]:
    crews = [thread.native_id for thread in threading.enumerate() if thread.name == THREAD_NAME]
    return [threading.get_native_id(), *filter(None, crews)]


def _rebind(thread: int, cores: Set[int]) -> Set[int] | None:
    """Returns its earlier cores, unless it has ended or the system refuses."""
    with suppress(OSError):
        before = os.sched_getaffinity(thread)
        os.sched_setaffinity(thread, cores)
        return before
    return None
