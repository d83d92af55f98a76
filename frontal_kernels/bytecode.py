"""What a code object does and which names it reads, whatever its lines, comments and docstring."""

import dis
import hashlib
import inspect
import re
import sys
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

_LOADS_GLOBAL = re.compile(re.escape(bytes([dis.opmap["LOAD_GLOBAL"]])))
_FLAG_BITS = int(sys.version_info >= (3, 11))  # below the index in that instruction's argument
_LOADS_FIRST_CONSTANT = [bytes([operation, 0]) for operation in dis.hasconst]
_UNTRACEABLE_OPERATIONS = dis.opmap["IMPORT_NAME"], dis.opmap["LOAD_NAME"]
_UNTRACEABLE_CALLS = {"__import__", "eval", "exec", "globals", "open"}


class Summary(NamedTuple):
    """It includes the functions that are defined inside."""

    digest: str
    globals: tuple[str, ...]
    names: frozenset[str]  # of globals and attributes
    traceable: bool  # whether it reaches other objects only through these, its arguments and its closure


@lru_cache(4096)
def summary_of(code: CodeType) -> Summary:
    raw, constants = code.co_code, list(code.co_consts)
    if constants and isinstance(constants[0], str) and not any(load in raw for load in _LOADS_FIRST_CONSTANT):
        constants[0] = None  # the docstring
    inner = [summary_of(constant) for constant in constants if isinstance(constant, CodeType)]
    flags = code.co_flags & ~inspect.CO_OPTIMIZED  # Numba clears it under a profiler
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    whole = raw.hex(), getattr(code, "co_exceptiontable", None), arguments, names, _steady(tuple(constants))
    read = _globals_read(code).union(*(each.globals for each in inner))
    traceable = not any(operation in raw[::2] for operation in _UNTRACEABLE_OPERATIONS)
    return Summary(
        hashlib.sha256(repr(whole).encode()).hexdigest(),
        tuple(sorted(read)),
        frozenset(code.co_names).union(*(each.names for each in inner)),
        traceable and read.isdisjoint(_UNTRACEABLE_CALLS) and all(each.traceable for each in inner),
    )


def _globals_read(code: CodeType) -> set[str]:
    """`dis` would take longer than loading the machine code."""
    raw, names = code.co_code, code.co_names
    if len(names) > 256 >> _FLAG_BITS:  # an index may span several instructions
        return set(names)
    return {names[raw[2 * found.start() + 1] >> _FLAG_BITS] for found in _LOADS_GLOBAL.finditer(raw[::2])}


def _steady(constant: Any) -> Any:
    """Prints alike in every process."""
    if isinstance(constant, CodeType):
        return ["code", summary_of(constant).digest]
    if isinstance(constant, frozenset):
        return ["set", *sorted(repr(_steady(member)) for member in constant)]
    return tuple(map(_steady, constant)) if isinstance(constant, tuple) else constant
