"""The one way in which hot loops are compiled."""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from . import forks  # noqa: F401  # a fork must wait for the compiler
from .cache import keep_between_runs, linked_from_cache
from .internals import Code, Deferred, Options, compiled_code
from .kinds import Kinds, numba_type
from .on_demand import pipeline
from .stamp import is_ours

_log = logging.getLogger("frontal_h")
_FAST_MATH, _STRICT = Options(("reassoc", "contract", "nsz")), Options(())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that runs without the GIL and allocates nothing: its caller passes every array.

    Without allocation Numba needs no reference counts, which halves the time to compile. The machine code is kept
    on disk until the function changes, or a function or constant that it uses.
    """
    if not inspect.isfunction(function):
        raise TypeError(f"kernel takes a plain Python function, not {function!r}.")
    return _compiled(function, _FAST_MATH)


def strict_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that rounds each operation as it is written."""
    return _compiled(function, _STRICT)


def addressed_kernel(function: Callable[..., Any]) -> Any:
    """One that is only ever called by its address."""
    return _compiled(function, _FAST_MATH, for_python=False)


def _compiled(function: Callable[..., Any], options: Options, for_python: bool = True) -> Any:
    def make(owner: Deferred | None) -> Any:
        keep_between_runs(compiled := pipeline.Kernel.of(function, options, for_python), owner, _announcer.compiling)
        return compiled

    return Deferred(function, options, make, _code_for) if is_ours(function.__module__) else make(None)


def _code_for(own: Deferred, kinds: Kinds) -> Code:
    return linked_from_cache(own, kinds) or compiled_code(own.dispatcher, tuple(map(numba_type, kinds)))


class _Announcer:
    def __init__(self) -> None:
        self.listeners: list[None] = []  # appending and popping are atomic
        self.announced = False

    def compiling(self, module: str) -> None:
        if self.listeners and not self.announced and is_ours(module):
            self.announced = True
            _log.warning("frontal-h is compiling its kernels for this machine; later runs reuse them.")


_announcer = _Announcer()


def has_compiled() -> bool:
    """Whether this process has had to wait for the compiler."""
    return _announcer.announced


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once a process, if the work inside has to wait for the compiler."""
    _announcer.listeners.append(None)
    try:
        yield
    finally:
        _announcer.listeners.pop()
