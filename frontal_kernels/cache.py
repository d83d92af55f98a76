"""Kernels' machine code, kept between runs.

Numba's own cache looks only at the kernel's file, and has an index for which processes race. Here each signature is
one entry, named by the stamp of everything that its code depends on.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from . import internals, store
from .levels import Processor, own_level
from .stamp import Untraceable, is_ours, stamp_of

_log = logging.getLogger("frontal_h")


def keep_between_runs(kernel: Any) -> None:
    cache = _Cache(kernel)
    kernel.use_cache(partial(cache.attempt, cache.load), partial(cache.attempt, cache.save))
    kernel.inner.use_cache(partial(cache.attempt, cache.mark_inner), lambda *_, **__: None)


class _Cache:
    """Whatever goes wrong here costs a compilation, never the run."""

    warned = False

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._is_on = kernel, True

    def attempt(self, step: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return step(*arguments, **keywords) if self._is_on else None
        except Untraceable as doubt:
            _log.info("The kernel %s is compiled in each run: %s.", self._kernel.__qualname__, doubt)
        except Exception as error:
            level = logging.DEBUG if _Cache.warned else logging.WARNING
            self._is_on, _Cache.warned = False, True
            message = "The cache is off for the kernel %s, which is compiled instead: %r. Another Numba may cure it."
            _log.log(level, message, self._kernel.__qualname__, error)
        return None

    def mark_inner(self, signature: Any, _: Any) -> None:
        """The inner twin is kept only as a part of its callers."""
        self._kernel.inner.mark_symbols(stamp_of(self._kernel, internals.argument_types(signature), trusting=True))

    def load(self, signature: Any, context: Any) -> Any:
        arguments = internals.argument_types(signature)
        self._kernel.mark_symbols(stamp := stamp_of(self._kernel, arguments, trusting=True))
        level = own_level()
        if (entry := level and store.read(entry_name(stamp, level)) or store.read(entry_name(stamp))) is None:
            return None
        try:
            stored_arguments, parts = pickle.loads(entry)
        except Exception:  # it is replaced after the compilation
            _log.debug("Could not load the kernel %s.", self._kernel.__qualname__, exc_info=True)
            return None
        if stored_arguments != arguments:  # a class that was pickled by value is another class
            return None
        return internals.rebuilt(context, parts, refresh=not is_ours(self._kernel.__module__))

    def save(self, signature: Any, compiled: Any) -> None:
        """The stamp is taken again, which refuses values that changed during the compilation."""
        arguments = internals.argument_types(signature)
        stamp = stamp_of(self._kernel, arguments)
        if (entry := internals.packed(arguments, compiled)) is not None:
            store.write(entry_name(stamp), entry)


def entry_name(stamp: str, processor: Processor | None = None) -> str:
    return hashlib.sha256(repr((stamp, processor or internals.processor())).encode()).hexdigest()[:32]
