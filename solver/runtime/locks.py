"""Locks that a forked child never inherits in a held state."""

import os
import threading
import weakref

import frontal_kernels.forks  # noqa: F401  # first, so that a fork takes its locks last: a holder of ours may need them

_locks: "weakref.WeakSet[threading.Lock]" = weakref.WeakSet()
_registering = threading.Lock()
_held_for_fork: list[threading.Lock] = []


def fork_safe_lock() -> threading.Lock:
    """A fork waits for it, because its holder would not exist in the child.

    The fork takes them all, in any order. So the holder of one must not take or make another.
    """
    lock = threading.Lock()
    with _registering:
        _locks.add(lock)
    return lock


def _take_all() -> None:
    _registering.acquire()
    _held_for_fork.append(_registering)
    for lock in list(_locks):
        lock.acquire()
        _held_for_fork.append(lock)


def _release_all() -> None:
    held, _held_for_fork[:] = _held_for_fork[::-1], []
    for lock in held:
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_take_all, after_in_parent=_release_all, after_in_child=_release_all)
