"""The one way in which hot loops are compiled."""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from .cache import keep_between_runs
from .forks import make_forks_wait_for_the_compiler
from .internals import Deferred, Kernel
from .stamp import is_ours

_log = logging.getLogger("frontal_h")
_FAST_MATH = {"reassoc", "contract", "nsz"}
make_forks_wait_for_the_compiler()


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
    return _compiled(function, False)


def addressed_kernel(function: Callable[..., Any]) -> Any:
    """One that is only ever called by its address."""
    return _compiled(function, _FAST_MATH, for_python=False)


def _compiled(function: Callable[..., Any], fastmath: set[str] | bool, for_python: bool = True) -> Any:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": fastmath}

    def make() -> Kernel:
        keep_between_runs(compiled := Kernel.of(function, options, for_python))
        return compiled

    return Deferred(function, options, make) if is_ours(function.__module__) else make()


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"].__module__.startswith("frontal_"):
            self.announced = True
            _log.warning("frontal-h is compiling its kernels for this machine; later runs reuse them.")

    def on_end(self, event: Any) -> None:
        pass


_listener = _FirstCompilation()


def has_compiled() -> bool:
    """Whether this process has had to wait for the compiler."""
    return _listener.announced


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once a process, if the work inside has to wait for the compiler."""
    with event.install_listener("numba:compile", _listener):
        yield
