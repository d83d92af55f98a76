"""The one way in which hot loops are compiled."""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import config, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import cache_for
from .forks import make_forks_wait_for_the_compiler

_log = logging.getLogger("frontal_h")
make_forks_wait_for_the_compiler()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that runs without the GIL and allocates nothing: its caller passes every array.

    Without allocation Numba needs no reference counts, which halves the time to compile. The machine code is kept
    on disk until the function's source file or frontal-h changes.
    """
    if not inspect.isfunction(function):
        raise TypeError(f"kernel takes a plain Python function, not {function!r}.")
    return _compiled(function, {"reassoc", "contract", "nsz"})


def strict_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that rounds each operation as it is written."""
    return _compiled(function, False)


def _compiled(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    options: dict[str, Any] = {
        "nopython": True,
        "nogil": True,
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
    }
    options |= {"fastmath": fastmath}
    compiled = _Kernel(function, {}, options)
    # Most kernels are only called by others, and the code that would unpack Python's arguments is slow to compile.
    compiled.inner = _Kernel(function, {}, options | {"no_cpython_wrapper": True})
    compiled.enable_caching()
    return compiled


class _Kernel(CPUDispatcher):
    """Compiled even under NUMBA_DISABLE_JIT, since registers have no meaning in the interpreter."""

    inner: "_Kernel | None" = None

    @property
    def _numba_type_(self) -> Any:
        """What another kernel calls."""
        return numba.types.Dispatcher(self.inner or self)

    def enable_caching(self) -> None:
        self._cache = cache_for(self.py_func)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A call from another kernel. Numba would compile anew for each constant, and for each width of integer."""
        return super().get_call_template(tuple(map(_plain, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            # Numba's own `min`, `range` and so on heed the switch too, and cannot be compiled while it is on.
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                config.DISABLE_JIT = disabled or config.DISABLE_JIT


def _plain(kind: Any) -> Any:
    types: Any = numba.types
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types(list(map(_plain, kind)))
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else types.unliteral(kind)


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
