"""Python's own locks, which exist on every platform and need no GIL. Any thread may release one."""

import ctypes
from functools import partial
from types import SimpleNamespace

from .forks import innermost
from .jit import kernel
from .native import c_call

new_lock = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
free_lock = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_free_lock", ctypes.pythonapi))
_acquire = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(("PyThread_acquire_lock", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_release_lock", ctypes.pythonapi))
_TRIES = 100  # a lock is held for less time than falling asleep takes


def hold_across_forks(lock: int) -> None:
    """For one whose holders never wait for the GIL."""
    innermost.append(SimpleNamespace(__enter__=partial(_acquire, lock, 1), __exit__=lambda *_: _release(lock)))


@kernel
def try_to_acquire(lock: int) -> bool:
    return bool(c_call("PyThread_acquire_lock", lock, 0) & 1)


@kernel
def acquire(lock: int) -> None:
    for _ in range(_TRIES):
        if try_to_acquire(lock):
            return
    c_call("PyThread_acquire_lock", lock, 1)


@kernel
def acquire_within(lock: int, microseconds: int) -> bool:
    """A signal also ends the wait. With -1 there is no other limit."""
    return bool(c_call("PyThread_acquire_lock_timed", lock, microseconds, 1) & 3 == 1)


@kernel
def release(lock: int) -> None:
    c_call("PyThread_release_lock", lock)
