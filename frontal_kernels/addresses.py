"""Arrays by their addresses, so that one call of a kernel can take any number of them in a table."""

import ctypes
from typing import Any

import numpy as np

from .internals import array_from, data_of, intrinsic
from .on_demand import types

# NumPy's ABI puts the data pointer right after the object's header. `array.ctypes.data` takes ten times as long.
_DATA, _word_at = object.__basicsize__, ctypes.c_ssize_t.from_address


def address_of(array: np.ndarray) -> int:
    """It holds only while the caller keeps the array, which must be C-ordered."""
    if not isinstance(array, np.ndarray):
        raise TypeError(f"Only an array has an address, not a {type(array).__name__}.")
    return _word_at(id(array) + _DATA).value


@intrinsic
def array_at(_: Any, like: Any, address: Any, shape: Any) -> Any:
    """A C-ordered array whose type is `like`, or that of the array `like`."""
    kind = types.Array(like.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = [builder.extract_value(values[2], k) for k in range(len(shape))]
        sides = [context.cast(builder, side, given, types.intp) for side, given in zip(sides, shape)]
        strides = [context.get_constant(types.intp, _itemsize(like))]
        for side in sides[:0:-1]:
            strides.insert(0, builder.mul(strides[0], side))
        return array_from(context, builder, kind, values[1], sides, strides)

    return kind(like, address, shape), generate


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """`address_of`, for kernels. It also takes a record."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = values[0] if isinstance(array, types.Record) else data_of(context, builder, array, values[0])
        return builder.ptrtoint(pointer, context.get_value_type(types.int64))

    return types.int64(array), generate


@intrinsic
def record_at(_: Any, like: Any, address: Any) -> Any:
    """A record of the structured dtype `like`. Its fields are read and written in place."""
    return like.dtype(like, address), lambda context, builder, _, values: builder.inttoptr(
        values[1], context.get_value_type(like.dtype)
    )


@intrinsic
def bytes_of_one(_: Any, like: Any) -> Any:
    """The size of an entry of that type, or of that array."""
    return types.int64(like), lambda context, *_: context.get_constant(types.int64, _itemsize(like))


def record_type(*names: str, **lengths: int) -> np.dtype:
    """Of integers, and of short arrays of them."""
    return np.dtype([(name, np.int64) for name in names] + [(name, np.int64, n) for name, n in lengths.items()])


def _itemsize(like: Any) -> int:
    kind = like if isinstance(like, types.Record) else like.dtype
    return int(kind.size if isinstance(kind, types.Record) else kind.bitwidth // 8)


class _Memory:
    def __init__(self, address: int, shape: tuple[int, ...], dtype: np.dtype, owner: Any) -> None:
        self.__array_interface__ = {"data": (address, False), "shape": shape, "typestr": dtype.str, "version": 3}
        self.owner = owner


def view_at(address: int, shape: tuple[int, ...], dtype: Any, owner: Any = None) -> np.ndarray:
    """It keeps the `owner` of the memory alive."""
    return np.asarray(_Memory(address, shape, np.dtype(dtype), owner)) if all(shape) else np.empty(shape, dtype)


def copy_at(address: int, count: int, dtype: Any) -> np.ndarray:
    """To keep what a kernel has left in an arena."""
    array = np.empty(count, dtype)
    ctypes.memmove(address_of(array), address, array.nbytes)
    return array
