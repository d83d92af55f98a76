"""Locks that a forked child must not inherit from a thread that it does not have."""

import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .internals import compiler_locks
from .on_demand import loading

Value = TypeVar("Value")
innermost: list[Any] = []  # further locks, whose holders wait for nothing else
_taken: list[Any] = []


def _locks() -> list[Any]:
    """The outer one first."""
    numbas, llvms = compiler_locks()
    return [lock for lock in (numbas, loading, llvms, *innermost) if lock is not None]


def _wait_for_the_compiler() -> None:
    """Replacing the locks in the child would not do: the compiler's own state would be half updated."""
    for lock in (locks := _locks()):
        lock.__enter__()
    _taken[:] = locks
    if locks != _locks():  # another thread was importing it
        _release()
        _wait_for_the_compiler()


def _release() -> None:
    locks, _taken[:] = _taken[::-1], []
    for lock in locks:
        lock.__exit__(None, None, None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_the_compiler, after_in_parent=_release, after_in_child=_release)


class cached_property(Generic[Value]):
    """As in `functools` from Python 3.12 on. Before that, all instances of a class share one lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
