"""The types of a kernel's arguments, told apart as Numba does but without it.

The kind of a number or a record is its dtype. That of an array is (ndarray, dtype, dimensions, layout, read-only), and
that of a tuple is its class and then the kinds of its members.
"""

from typing import Any

import numpy as np

from .on_demand import numba, types

Kinds = tuple[Any, ...]
_NUMBERS = {int: np.dtype(np.int64), bool: np.dtype(bool), float: np.dtype(float), complex: np.dtype(complex)}


def kinds_of(values: tuple[Any, ...]) -> Kinds:
    return tuple(map(_kind_of, values))


def _kind_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        layout = "C" if (flags := value.flags).c_contiguous else "F" if flags.f_contiguous else "A"
        return np.ndarray, value.dtype, value.ndim, layout, not flags.writeable
    if (number := _NUMBERS.get(type(value))) is not None:
        return number
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    if isinstance(value, np.generic):
        return value.dtype
    raise TypeError(f"A kernel takes numbers, arrays, records and tuples of those, not a {type(value).__name__}.")


def numba_type(kind: Any) -> Any:
    if isinstance(kind, np.dtype):
        return numba.from_dtype(kind)
    if kind[0] is np.ndarray:
        return types.Array(numba_type(kind[1]), *kind[2:4], readonly=kind[4])
    return types.BaseTuple.from_types(list(map(numba_type, kind[1:])), kind[0])


def kind_for(given: Any) -> Any:
    """From Numba's type."""
    if isinstance(given, types.Array):
        return np.ndarray, kind_for(given.dtype), given.ndim, given.layout, not given.mutable
    if isinstance(given, types.BaseTuple):
        return given.instance_class if isinstance(given, types.BaseNamedTuple) else tuple, *map(kind_for, given)
    return np.dtype(given.dtype.descr if isinstance(given, types.Record) else given.name)
