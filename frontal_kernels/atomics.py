"""Updates of an array's entry that several tasks may make at once."""

from typing import Any

from llvmlite import ir

from .internals import data_of, intrinsic
from .on_demand import types


def _update(operation: str) -> Any:
    def update(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            word = ir.IntType(64)
            first = builder.bitcast(data_of(context, builder, array, values[0]), word.as_pointer())
            entry, bits = builder.gep(first, [values[1]]), builder.bitcast(values[2], word)
            return builder.atomic_rmw(operation, entry, bits, "monotonic")

        return types.int64(array, types.int64, array.dtype), generate

    return intrinsic(update)


fetch_and_add = _update("add")  # (int64 array, index, value); returns the entry as it was
raise_to = _update(
    "max"
)  # (float64 array, index, value), for numbers without a sign, which are ordered like their bits
