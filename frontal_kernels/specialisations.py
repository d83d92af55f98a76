"""The kernels and argument types that the solver meets, listed so that they can be compiled ahead, in any order.

`specialisations.txt` has a line for each: its name, and its types in JSON. A kernel that it lacks is compiled when it
is first called. `first_use.json` has, for each kind of solve, the numbers of the lines that it needs, in that order.
`python -m scripts.list_specialisations` writes both.
"""

import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numba import from_dtype, types

from .native import ROUTINES
from .stamp import is_ours

LISTING = Path(__file__).with_suffix(".txt")
FIRST_USE = LISTING.with_name("first_use.json")


def listed() -> list[str]:
    return LISTING.read_text(encoding="utf-8").splitlines()


def needed_first(case: str) -> list[int]:
    return list(json.loads(FIRST_USE.read_text(encoding="utf-8"))[case])


def compile_one(line: str) -> None:
    """Or find it in the cache."""
    kernel, arguments = parsed(line)
    kernel.compile(arguments)


def parsed(line: str) -> tuple[Any, tuple[Any, ...]]:
    name, arguments = line.split(" ", 1)
    kernel = _named(name)
    return ROUTINES.get(name, kernel), tuple(map(_type_of, json.loads(arguments)))


def line_for(name: str, arguments: tuple[Any, ...]) -> str:
    return f"{name} {json.dumps(list(map(_text_of, arguments)), separators=(',', ':'))}"


def _named(name: str) -> Any:
    module, attribute = name.split(":")
    return getattr(import_module(module), attribute)


def _text_of(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{_text_of(kind.dtype)} {kind.ndim} {kind.layout}" + " read-only" * (not kind.mutable)
    if isinstance(kind, types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": list(map(_text_of, kind))}
    if isinstance(kind, types.BaseTuple):
        return list(map(_text_of, kind))
    if isinstance(kind, types.Record):
        values = (
            (f"{name}:{key}", value)
            for name in sorted(filter(is_ours, sys.modules))
            for key, value in vars(sys.modules[name]).items()
        )
        return next(name for name, value in values if isinstance(value, np.dtype) and from_dtype(value) == kind)
    return str(kind)


def _type_of(text: Any) -> Any:
    if isinstance(text, dict):
        ((name, members),) = text.items()
        return types.BaseTuple.from_types(list(map(_type_of, members)), _named(name))
    if isinstance(text, list):
        return types.BaseTuple.from_types(list(map(_type_of, text)))
    name, *shape = text.split()
    kind = from_dtype(_named(name) if ":" in name else np.dtype(name))
    return types.Array(kind, int(shape[0]), shape[1], readonly=len(shape) > 2) if shape else kind
