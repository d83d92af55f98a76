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

from .kinds import Kinds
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
    kernel, kinds = parsed(line)
    kernel.code_for(kinds)


def parsed(line: str) -> tuple[Any, Kinds]:
    name, arguments = line.split(" ", 1)
    kernel = _named(name)
    return ROUTINES.get(name, kernel), tuple(map(_kind_of, json.loads(arguments)))


def line_for(name: str, arguments: Kinds) -> str:
    return f"{name} {json.dumps(list(map(_text_of, arguments)), separators=(',', ':'))}"


def _named(name: str) -> Any:
    module, attribute = name.split(":")
    return getattr(import_module(module), attribute)


def _text_of(kind: Any) -> Any:
    if isinstance(kind, np.dtype):
        return _name_of_record(kind) if kind.names else kind.name
    if kind[0] is np.ndarray:
        return f"{_text_of(kind[1])} {kind[2]} {kind[3]}" + " read-only" * kind[4]
    members = list(map(_text_of, kind[1:]))
    return members if kind[0] is tuple else {f"{kind[0].__module__}:{kind[0].__name__}": members}


def _name_of_record(kind: np.dtype) -> str:
    return next(
        f"{name}:{key}"
        for name in sorted(filter(is_ours, sys.modules))
        for key, value in vars(sys.modules[name]).items()
        if isinstance(value, np.dtype) and value == kind
    )


def _kind_of(text: Any) -> Any:
    if isinstance(text, dict):
        ((name, members),) = text.items()
        return _named(name), *map(_kind_of, members)
    if isinstance(text, list):
        return tuple, *map(_kind_of, text)
    name, *shape = text.split()
    dtype = _named(name) if ":" in name else np.dtype(name)
    return (np.ndarray, dtype, int(shape[0]), shape[1], len(shape) > 2) if shape else dtype
