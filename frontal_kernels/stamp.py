"""What a kernel's machine code is made from: its bytecode, and all that can be reached from there.

It is read from the objects in memory, as the compiler reads it, so the files may change meanwhile. Functions, classes
and modules are *owners* of named values. A value is written out as text, and the owners in it are visited in turn.
"""

import enum
import hashlib
import sys
from collections import namedtuple
from collections.abc import Iterator
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from . import internals
from .bytecode import summary_of
from .on_demand import OnDemand
from .toolchain import settings, toolchain

# What these hold is settled by the versions.
_LIBRARIES = {"numpy", "numba", "llvmlite", "builtins", "math", "cmath", "random", "operator", "_operator"}
_LIBRARIES |= {"abc", "collections", "enum", "functools", "itertools", "types", "typing", "_pickle", "pickle"}

_LITERALS = {type(None), type(...), bool, int, float, complex, str, bytes, range}
_NOT_BEHAVIOUR = {"__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__", "_abc_impl"}
_NOT_BEHAVIOUR |= {"__annotate_func__", "__annotations_cache__", "__slotnames__", "__orig_bases__"}
_OF_EVERY_NAMED_TUPLE = set(vars(namedtuple("Empty", "")))
_READS_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter"}
_READ_ONCE = {"<name>", "<options>", "<class>", "<model>"}


class _Reading(NamedTuple):
    """Of one value."""

    text: str
    reached: list[Any]  # the owners in it
    doubt: str = ""
    value: Any = ()  # in a tuple, if it is immutable and so need not be read again


# Numba keeps what it has compiled. Once a value has changed, nobody can tell which one a callee was compiled with.
_first_readings: dict[Any, dict[str, _Reading]] = {}
_shared_readings: dict[tuple[int, bool], _Reading] = {}  # by id, of immutable values that many kernels use
_wholes: dict[Any, tuple[_Reading, frozenset[str]]] = {}  # all the readings of an owner as one, and its names


class Untraceable(Exception):
    """The machine code may depend on something that no stamp would show."""


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] in internals.OUR_PACKAGES


def stamp_of(kernel: Any, arguments: tuple[Any, ...] = (), trusting: bool = False) -> str:
    """For these types of arguments. It is the same in every process that would compile the same code, on any processor
    with the same constants.

    If `trusting`, our own modules are taken not to have changed in memory since they were first read.
    """
    walk = _Walk(kernel, arguments, trusting and is_ours(kernel.__module__))
    if walk.doubts:
        raise Untraceable(walk.doubts[0])
    return hashlib.sha256(repr((_tools(), settings(), walk.lines)).encode()).hexdigest()[:32]


@cache
def _tools() -> list[Any]:
    """Further digits of a version change no kernel's meaning, and a wheel's kernels must outlast them."""
    versions = (sys.version, 2), (np.__version__, 1), *((each, 2) for each in toolchain().versions)
    digests = [summary_of(code).digest for code in internals.compiler_code()]
    return [*(each.split(".")[:digits] for each, digits in versions), *digests]


class _Walk:
    """It goes on after a doubt, so that `_first_readings` has all that the compiler is about to read."""

    def __init__(self, kernel: Any, arguments: tuple[Any, ...], trusting: bool) -> None:
        self.lines: list[Any] = []
        self.doubts: list[str] = []
        self._owners, self._numbers = [kernel], {id(kernel): 0}
        self._names: set[str] = set()
        self._attributes: set[tuple[ModuleType, str]] = set()
        # Ours use nothing that another package has to teach Numba, so importing one does not recompile them.
        self._extensions = [] if is_ours(kernel.__module__) else list(internals.extensions())
        self._add(kernel, "an argument", _read(arguments, kernel))
        visited = 0
        while visited < len(self._owners):
            for owner in self._owners[visited:]:
                visited += 1
                if not trusting or owner not in _wholes:
                    _wholes[owner] = self._whole(owner)
                reading, names = _wholes[owner]
                self._names |= names
                self._add(owner, "", reading)
            self._add_by_name()

    def _whole(self, owner: Any) -> tuple[_Reading, frozenset[str]]:
        self._own_doubts: list[str] = []
        self._own_names: frozenset[str] = frozenset()
        readings = {name: _reread(value, owner, name) for name, value in self._values_of(owner)}
        doubts = self._own_doubts + [f"{name} in {owner.__name__} {r.doubt}" for name, r in readings.items() if r.doubt]
        text = hashlib.sha256(repr([(name, each.text) for name, each in readings.items()]).encode()).hexdigest()
        reached = [other for each in readings.values() for other in each.reached]
        return _Reading(text, reached, doubts[0] if doubts else ""), self._own_names

    def _add(self, owner: Any, name: str, reading: _Reading) -> None:
        if reading.doubt:
            self.doubts.append(f"{name} in {owner.__name__} {reading.doubt}" if name else reading.doubt)
        line = [self._numbers[id(owner)], name, reading.text]
        for other in reading.reached:
            line.append(number := self._numbers.setdefault(id(other), len(self._owners)))
            if number == len(self._owners):
                self._owners.append(other)
        self.lines.append(line)

    def _values_of(self, owner: Any) -> Iterator[tuple[str, Any]]:
        if internals.is_jitted(owner):
            if owner not in _first_readings and internals.may_hold_older_code(owner):
                _first_readings[owner] = {"<code>": _Reading("", [], "may have been compiled from other values")}
            yield "<options>", internals.options_of(owner)
            yield from self._values_of_function(owner.py_func, owner)
        elif isinstance(owner, FunctionType):
            yield "<attributes>", vars(owner) or None
            yield from self._values_of_function(owner, owner)
        elif isinstance(owner, type):
            if internals.is_numba_type(owner) and not is_ours(owner.__module__):
                self._own_doubts.append(f"{owner.__name__} extends Numba's types")
            yield "<class>", (owner.__module__, owner.__qualname__, type(owner), owner.__bases__)
            yield "<model>", internals.model_of(owner)
            generated = _OF_EVERY_NAMED_TUPLE.union(_fields_of(owner)) if _fields_of(owner) else ()
            skipped = _NOT_BEHAVIOUR.union(generated)
            yield from (pair for pair in vars(owner).items() if pair[0] not in skipped)

    def _values_of_function(self, function: Any, owner: Any) -> Iterator[tuple[str, Any]]:
        code, summary = function.__code__, summary_of(function.__code__)
        if not summary.traceable:
            self._own_doubts.append(f"{owner.__name__} imports, opens or evaluates something")
        self._own_names = summary.names
        yield "<name>", (owner.__module__, owner.__qualname__)
        yield "<code>", code
        if function.__defaults__ or function.__kwdefaults__:
            yield "<defaults>", (function.__defaults__, function.__kwdefaults__)
        yield from ((name, function.__globals__.get(name, ...)) for name in summary.globals)
        for name, cell in zip(code.co_freevars, function.__closure__ or ()):
            try:
                yield f"<cell> {name}", cell.cell_contents
            except ValueError:  # not assigned yet
                yield f"<cell> {name}", ...

    def _add_by_name(self) -> None:
        """A module can be handed on, so any name in any of the functions may be one of its attributes."""
        for module in [owner for owner in self._owners if isinstance(owner, ModuleType)]:
            if "__getattr__" in vars(module) or self._names & _READS_ANY_ATTRIBUTE:
                self.doubts.append(f"any attribute of {module.__name__} may be read")
            for name in sorted(self._names & vars(module).keys()):
                if (module, name) not in self._attributes:
                    self._attributes.add((module, name))
                    self._add(module, name, _reread(vars(module)[name], module, name))
        for extension in [each for each in self._extensions if self._may_use(each.target)]:
            self._extensions.remove(extension)
            if extension.definition is None:
                self.doubts.append(f"{extension.module} lowers {extension.target!r} by itself")
            else:
                self._add(self._owners[0], "an overload", _read(extension[1:], None))

    def _may_use(self, target: Any) -> bool:
        """Numba's own functions call those of the libraries, and operators have no names: any of them may be used."""
        if isinstance(target, str):
            return target in self._names
        return target is None or id(target) in self._numbers or _name_in_library(target) is not None


def _reread(value: Any, owner: Any, name: str) -> _Reading:
    readings = _first_readings.setdefault(owner, {})
    if (first := readings.get(name)) is None:
        if type(value) in (internals.Deferred, int, str):  # by far the most common
            text, reached = ("@", [value]) if type(value) is internals.Deferred else (repr(value), [])
            return readings.setdefault(name, _Reading(text, reached, value=(value,)))
        return readings.setdefault(name, _read(value, owner))
    if name in _READ_ONCE or (first.value and first.value[0] is value):
        return first
    now = _read(value, owner)
    if first.doubt or now[:3] != first[:3]:
        now = readings[name] = _Reading("", now.reached, first.doubt or "has changed in this process")
    return now


def _read(value: Any, owner: Any) -> _Reading:
    reached, key = list[Any](), (id(value), compiled := internals.is_jitted(owner))
    if key in _shared_readings:
        return _shared_readings[key]
    try:
        text = _text_of(value, reached, compiled)
    except (Untraceable, RecursionError) as error:
        return _Reading("", reached, f"cannot be read ({error})")
    reading = _Reading(text, reached, value=(value,) if _is_immutable(value) else ())
    if isinstance(value, (np.dtype, internals.Intrinsic, internals.Options, OnDemand)) or value is np:
        _shared_readings[key] = reading = reading._replace(value=(value,))
    return reading


def _is_immutable(value: Any) -> bool:
    """What an owner holds is no part of its text."""
    if type(value) in _LITERALS or isinstance(value, (CodeType, FunctionType, ModuleType, type, OnDemand)):
        return True
    if type(value) is tuple:
        return all(map(_is_immutable, value))
    return internals.is_jitted(value) or internals.is_intrinsic(value)


def _text_of(value: Any, reached: list[Any], compiled: bool) -> str:
    """Appends the owners in it to `reached`. `compiled` says that it is read by Numba, and not by Python."""
    kind = type(value)
    if kind in _LITERALS:
        return repr(value)
    if kind is CodeType:
        return summary_of(value).digest
    if kind in (tuple, list):
        return f"{kind.__name__}({','.join([_text_of(member, reached, compiled) for member in value])})"
    if internals.is_jitted(value):
        reached.append(value)
        return "@"
    if (contents := _contents_of(value)) is not None:
        return kind.__name__ + _text_of(contents, reached, compiled)
    if name := _name_in_library(value):
        return name
    if fields := _fields_of(value):
        reached += [] if compiled else [value]  # Numba cannot call its methods
        defaults = value.__new__.__defaults__
        return "fields" + _text_of((value.__module__, value.__qualname__, fields, defaults), reached, compiled)
    if compiled and isinstance(value, enum.EnumMeta):
        members = [(name, member.value) for name, member in dict[str, Any](value.__members__).items()]
        return "members" + _text_of((value.__qualname__, value.__bases__, members), reached, compiled)
    if isinstance(value, (FunctionType, type, ModuleType)):
        reached.append(value)
        return "@"
    raise Untraceable(f"it holds a {kind.__name__}")


def _contents_of(value: Any) -> Any:
    """Simpler values that determine it, or None."""
    kind = type(value)
    if isinstance(value, (FunctionType, ModuleType, type, OnDemand)):
        return None
    if (definition := internals.definition_of(value)) is not None:
        return definition
    if kind is dict:
        return list(value.items())
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, tuple) and _fields_of(kind):
        return kind, tuple(value)
    if isinstance(value, enum.Enum):
        return kind, value.value
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, np.dtype):
        return str(value) if value.kind == "V" else value.str
    if isinstance(value, ir.Type):
        return str(value)
    if kind in (staticmethod, classmethod):
        return value.__func__
    if kind is property:
        return value.fget, value.fset
    if kind is slice:
        return value.start, value.stop, value.step
    if kind is partial:
        return value.func, value.args, value.keywords
    if kind is SimpleNamespace or _keeps_all_in_its_dict(kind):
        return kind, vars(value)
    return None


def _keeps_all_in_its_dict(kind: type) -> bool:
    bases = kind.__mro__[:-1]
    plain = all("__slots__" not in vars(base) and base.__new__ is object.__new__ for base in bases)
    return plain and any("__dict__" in vars(base) for base in bases) and not _name_in_library(kind)


def _fields_of(kind: Any) -> tuple[str, ...]:
    return getattr(kind, "_fields", ()) if isinstance(kind, type) and issubclass(kind, tuple) else ()


def _name_in_library(value: Any) -> str | None:
    if type(value) is OnDemand:
        return value.__name__
    if value is internals or (isinstance(value, FunctionType) and value.__module__ == internals.__name__):
        return value.__name__  # its code is a part of every stamp
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__.partition(".")[0] in _LIBRARIES else None
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    if not isinstance(module, str) or module.partition(".")[0] not in _LIBRARIES:
        return None
    name = getattr(value, "__name__", "")
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is value else None
