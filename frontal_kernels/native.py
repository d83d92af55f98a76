"""Calls from a kernel to the C library, to Python, and to kernels that are compiled by themselves."""

import ctypes
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir

from . import internals
from .internals import PYTHON_ERROR, intrinsic, literal_intrinsic
from .jit import addressed_kernel, kernel
from .kinds import kind_for
from .linker import SYMBOLS
from .on_demand import types

ON_LINUX = sys.platform == "linux"
_WORD = ir.IntType(64)
_FROM_PYTHON = """PyMem_RawMalloc PyMem_RawFree PyThread_acquire_lock PyThread_acquire_lock_timed PyThread_release_lock
    PyGILState_Ensure PyGILState_Release PyErr_Fetch PyErr_Restore PyErr_Clear PyTuple_New PyTuple_SetItem
    PyObject_CallObject PyLong_FromLongLong PyLong_AsLongLong Py_DecRef PyErr_ExceptionMatches""".split()
ROUTINES: dict[str, Any] = {}


def _link(library: Any, names: list[str]) -> None:
    """Under names of our own, since Numba declares some of them with other types."""
    for name in names:
        SYMBOLS[f"frontal_{name}"] = ctypes.cast(library[name], ctypes.c_void_p).value or 0


@literal_intrinsic
def c_call(_: Any, name: Any, *arguments: Any) -> Any:
    """A C function of integers and addresses. Where it returns an `int`, only the low 32 bits mean anything."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = _unpacked(context, builder, values[1], arguments, [types.int64] * len(arguments))
        return internals.call_by_name(builder, f"frontal_{name.literal_value}", _WORD, words)

    return types.int64(name, types.StarArgTuple.from_types(arguments)), generate


@literal_intrinsic
def object_address(_: Any, name: Any) -> Any:
    """One that `SYMBOLS` holds under this name, after "frontal_"."""
    if not isinstance(name, types.StringLiteral):
        return None
    return types.int64(name), lambda context, builder, *_: _symbol(builder, name.literal_value)


def _symbol(builder: Any, name: str) -> Any:
    known = builder.module.globals.get(f"frontal_{name}")
    return builder.ptrtoint(known or ir.GlobalVariable(builder.module, ir.IntType(8), f"frontal_{name}"), _WORD)


@intrinsic
def raise_again(_: Any, status: Any, word: Any) -> Any:
    """Raise what a call by address ended with, unless its status is 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        internals.raise_status(builder, *values)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@kernel
def try_python(function: int, argument: int) -> int:
    """Take the GIL and call the function with this `id`. It returns a count; -1 says that its exception is set."""
    state = c_call("PyGILState_Ensure")
    arguments, count = c_call("PyTuple_New", 1), -1
    if arguments:
        c_call("PyTuple_SetItem", arguments, 0, c_call("PyLong_FromLongLong", argument))
        result = c_call("PyObject_CallObject", function, arguments)
        count = c_call("PyLong_AsLongLong", result) if result else -1
        c_call("Py_DecRef", result)
        c_call("Py_DecRef", arguments)
    c_call("PyGILState_Release", state)
    return count


@kernel
def call_python(function: int, argument: int) -> int:
    count = try_python(function, argument)
    raise_again(PYTHON_ERROR if count < 0 else 0, 0)
    return count


def routine(function: Callable[..., int]) -> Any:
    """A kernel for other kernels, which is linked when it is first reached. It returns an integer.

    Numba copies a plain kernel into each caller and optimises it there again. A routine is compiled once, only for the
    types that a run meets, and an edit to it recompiles no caller. It suits all that is large.
    """
    name = f"{function.__module__}:{function.__qualname__}"
    ROUTINES[name] = addressed_kernel(function)

    def call(_: Any, *arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = internals.plain_types(arguments)
            address = _linked_address(context, builder, pickle.dumps((name, tuple(map(kind_for, kinds)))))
            given = _unpacked(context, builder, values[0], arguments, kinds)
            result, status, word = internals.call_address(context, builder, address, kinds, given)
            internals.raise_status(builder, status, word)
            return result

        return types.int64(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(call)


def _unpacked(context: Any, builder: Any, packed: Any, kinds: Any, wanted: Any) -> list[Any]:
    return [context.cast(builder, builder.extract_value(packed, k), *pair) for k, pair in enumerate(zip(kinds, wanted))]


def _linked_address(context: Any, builder: Any, request: bytes) -> Any:
    kept = ir.GlobalVariable(builder.module, _WORD, builder.module.get_unique_name("routine"))
    kept.linkage, kept.initializer = "internal", _WORD(0)
    with builder.if_then(builder.icmp_signed("==", builder.load_atomic(kept, "acquire", 8), _WORD(0)), likely=False):
        text = internals.bytes_in_module(context, builder, len(request).to_bytes(8, "little") + request)
        arguments = _symbol(builder, "linker"), text
        found = internals.call_typed(context, builder, internals.type_of(call_python), [types.int64] * 2, arguments)
        builder.store_atomic(found, kept, "release", 8)
    return builder.load_atomic(kept, "acquire", 8)


def _linker(request: int) -> int:
    return _address_for(ctypes.string_at(request + 8, int.from_bytes(ctypes.string_at(request, 8), "little")))


@cache
def _address_for(request: bytes) -> int:
    name, kinds = pickle.loads(request)
    return int(ROUTINES[name].code_for(kinds).address)


_link(ctypes.pythonapi, _FROM_PYTHON)
if ON_LINUX:
    _link(ctypes.CDLL(None), ["mmap", "munmap", "madvise"])
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_link(_C_LIBRARY, ["memcpy", "memmove", "memset"])
_clock = _C_LIBRARY["_timespec64_get" if sys.platform == "win32" else "timespec_get"]
SYMBOLS["frontal_timespec_get"] = ctypes.cast(_clock, ctypes.c_void_p).value or 0
SYMBOLS.update(frontal_linker=id(_linker), frontal_KeyboardInterrupt=id(KeyboardInterrupt))
