"""Arrays by their addresses, so that one call of a kernel can take any number of them in a table."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def address_of(array: np.ndarray) -> int:
    """It holds only while the caller keeps the array, which must be C-ordered."""
    return array.ctypes.data


@intrinsic
def array_at(_: Any, like: Any, address: Any, shape: Any) -> Any:
    """A C-ordered array whose type is `like`, or that of the array `like`."""
    kind = types.Array(like.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        record = cgutils.alloca_once(builder, context.get_value_type(kind))
        array, size = context.make_array(kind)(context, builder, ref=record), like.dtype.bitwidth // 8
        sides = cgutils.unpack_tuple(builder, values[2])
        sides = [context.cast(builder, side, given, types.intp) for side, given in zip(sides, shape)]
        strides = [context.get_constant(types.intp, size)]
        for side in sides[:0:-1]:
            strides.insert(0, builder.mul(strides[0], side))
        data = builder.inttoptr(values[1], array.data.type)
        populate_array(array, data, sides, strides, size, None)
        return builder.load(record)

    return kind(like, address, shape), generate
