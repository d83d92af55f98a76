"""Arrays by their addresses, so that one call of a kernel can take any number of them in a table."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .internals import array_from


def address_of(array: np.ndarray) -> int:
    """It holds only while the caller keeps the array, which must be C-ordered."""
    return array.ctypes.data


@intrinsic
def array_at(_: Any, like: Any, address: Any, shape: Any) -> Any:
    """A C-ordered array whose type is `like`, or that of the array `like`."""
    kind = types.Array(like.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = [builder.extract_value(values[2], k) for k in range(len(shape))]
        sides = [context.cast(builder, side, given, types.intp) for side, given in zip(sides, shape)]
        strides = [context.get_constant(types.intp, like.dtype.bitwidth // 8)]
        for side in sides[:0:-1]:
            strides.insert(0, builder.mul(strides[0], side))
        return array_from(context, builder, kind, values[1], sides, strides)

    return kind(like, address, shape), generate
