"""The one way in which hot loops are compiled."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

_log = logging.getLogger("frontal_h")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that runs without the GIL and allocates nothing: its caller passes every array.

    Without allocation Numba needs no reference counts, which halves the time to compile.
    """
    options = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    options |= {"fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**options)(function)


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"].__module__.startswith("frontal_"):
            self.announced = True
            _log.warning("frontal-h is compiling its kernels for this machine; later runs reuse them.")

    def on_end(self, event: Any) -> None:
        pass


_listener = _FirstCompilation()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once a process, if the work inside has to wait for the compiler."""
    with event.install_listener("numba:compile", _listener):
        yield
