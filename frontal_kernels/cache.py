"""Kernels' machine code, kept between runs.

Numba's own cache looks only at the kernel's file, and has an index for which processes race. Here each signature is
one entry, named by the stamp of everything that its code depends on.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from . import internals, linker, store
from .internals import Code, Deferred, Packed
from .kinds import Kinds, kind_for
from .levels import own_level
from .on_demand import loading
from .stamp import Untraceable, stamp_of
from .toolchain import Processor, toolchain

_log = logging.getLogger("frontal_h")


def linked_from_cache(own: Deferred, kinds: Kinds) -> Code | None:
    """One of our kernels, without Numba. Whatever goes wrong here leaves it to Numba."""
    try:
        with loading:
            return _linked(own, kinds) if linker.suits_this_system() else None
    except Exception:
        _log.debug("Could not link the kernel %s.", own.__qualname__, exc_info=True)
        return None


@cache  # workers reach a new kernel together, and all but the first find it here
def _linked(own: Deferred, kinds: Kinds) -> Code:
    if (entry := _read(stamp_of(own, kinds, trusting=True))) is None:
        raise linker.Declined("it is not in the cache")
    return internals.linked_code(entry, linker.linked(entry.code, internals.helper_address))


def keep_between_runs(kernel: Any, own: Deferred | None, compiling: Callable[[str], None]) -> None:
    """`own` stands for it, if it is one of ours. `compiling` hears its module whenever the cache lacks it."""
    cache = _Cache(kernel, own)

    def load(signature: Any, context: Any) -> Any:
        if (found := cache.attempt(cache.load, signature, context)) is None:
            compiling(kernel.__module__)
        return found

    kernel.use_cache(load, partial(cache.attempt, cache.save))
    kernel.inner.use_cache(partial(cache.attempt, cache.mark_inner), lambda *_, **__: None)


class _Cache:
    """Whatever goes wrong here costs a compilation, never the run."""

    warned = False

    def __init__(self, kernel: Any, own: Deferred | None) -> None:
        self._kernel, self._own, self._is_on = kernel, own, True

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
        arguments = internals.argument_types(signature)
        self._kernel.inner.mark_symbols(stamp_of(self._own or self._kernel, arguments, trusting=True))

    def load(self, signature: Any, context: Any) -> Any:
        arguments = internals.argument_types(signature)
        self._kernel.mark_symbols(stamp := self._stamp(arguments, trusting=True))
        return (entry := _read(stamp)) and internals.rebuilt(context, arguments, entry, refresh=self._own is None)

    def save(self, signature: Any, compiled: Any) -> None:
        """The stamp is taken again, which refuses values that changed during the compilation."""
        stamp = self._stamp(arguments := internals.argument_types(signature), trusting=False)
        if (entry := internals.packed(arguments, compiled)) is not None:
            store.write(entry_name(stamp), pickle.dumps(tuple(entry)))

    def _stamp(self, arguments: tuple[Any, ...], trusting: bool) -> str:
        if self._own is None:
            return stamp_of(self._kernel, arguments, trusting)
        return stamp_of(self._own, tuple(map(kind_for, arguments)), trusting)


def _read(stamp: str) -> Packed | None:
    """That of this processor's level comes first."""
    level = own_level()
    if (entry := level and store.read(entry_name(stamp, level)) or store.read(entry_name(stamp))) is None:
        return None
    try:
        return Packed(*pickle.loads(entry))
    except Exception:  # it is replaced after the compilation
        _log.debug("An entry of the kernel cache cannot be read.", exc_info=True)
        return None


def entry_name(stamp: str, processor: Processor | None = None) -> str:
    return hashlib.sha256(repr((stamp, processor or toolchain().processor)).encode()).hexdigest()[:32]
