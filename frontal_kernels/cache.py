"""Kernels' machine code, kept between runs.

Numba's own cache looks only at the kernel's file, and has an index for which processes race. Here each signature is
one entry, named after everything that its code depends on.
"""

import hashlib
import logging
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import config, serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache

from . import store
from .stamp import stamp_of

_log = logging.getLogger("frontal_h")


def cache_for(function: Any) -> NullCache:
    """The stamp is taken now, because an upgrade may replace the files before this process compiles the function."""
    try:
        return _Cache(function, stamp_of(Path(function.__code__.co_filename)))
    except (OSError, ValueError):  # typed at a prompt, or installed without its source
        return NullCache()


class _Packing(CompileResultCacheImpl):
    def __init__(self) -> None:
        """Numba's would look for a folder, and raise if it found none."""


def _without_bitcode(compiled: Any) -> Any:
    """Numba keeps it for linking into callers, and parses it at every load. But callers link a kernel's inner twin,
    so all that is needed of it is the names that Numba looks up."""
    match packed := _Packing().reduce(compiled):
        case (name, "object", (code, _)), *rest:
            names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
            stubs = binding.parse_assembly("".join(f'define void @"{each}"() {{ ret void }}\n' for each in names))
            return (name, "object", (code, stubs.as_bitcode())), *rest
    return packed


class _Cache(NullCache):
    """Whatever goes wrong here costs a compilation, never the run."""

    def __init__(self, function: Any, stamp: bytes) -> None:
        self._function, self._stamp = function, stamp

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not self._function.__module__.startswith("frontal_"):  # ours need none of the slow imports behind this
            target_context.refresh()
        try:
            arguments = tuple(sigutils.normalize_signature(sig)[0])
            if (entry := store.read(self._name(sig, target_context.codegen()))) is not None:
                stored_arguments, packed = pickle.loads(entry)
                if stored_arguments == arguments:  # two types may print alike
                    return _Packing().rebuild(target_context, packed)
        except Exception:
            _log.debug("Could not load the kernel %s.", self._function.__qualname__, exc_info=True)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:  # it holds addresses in this process
            return
        try:
            entry = tuple(sigutils.normalize_signature(sig)[0]), _without_bitcode(compiled)
            store.write(self._name(sig, compiled.codegen), serialize.dumps(entry))
        except Exception:
            _log.debug("Could not keep the kernel %s.", self._function.__qualname__, exc_info=True)

    def _name(self, sig: Any, codegen: Any) -> str:
        function, code = self._function, self._function.__code__
        captured = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        which = function.__module__, function.__qualname__, code.co_firstlineno, code.co_code, captured, str(sig)
        tools = sys.version, numba.__version__, llvmlite.__version__, config.BOUNDSCHECK, config.OPT
        return hashlib.sha256(repr((self._stamp, which, tools, codegen.magic_tuple())).encode()).hexdigest()[:32]
