"""Locks of other libraries, which a forked child must not inherit from a thread that it does not have."""

import os
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Generic, TypeVar

from .internals import compiler_locks

Value = TypeVar("Value")


@cache
def make_forks_wait_for_the_compiler() -> None:
    """Replacing the locks in the child would not do: the compiler's own state would be half updated."""
    if not hasattr(os, "register_at_fork"):
        return
    for lock in compiler_locks():  # the last one registered is taken first
        release = partial(lock.__exit__, None, None, None)
        os.register_at_fork(before=lock.__enter__, after_in_parent=release, after_in_child=release)


class cached_property(Generic[Value]):
    """As in `functools` from Python 3.12 on. Before that, all instances of a class share one lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
