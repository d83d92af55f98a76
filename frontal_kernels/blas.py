"""SciPy's GEMM, callable from a kernel. The functions are linked by name, so a kernel that uses them can be cached."""

import ctypes
from typing import Any

from llvmlite import ir
from scipy.linalg import cython_blas

from .internals import call_by_name, data_of, intrinsic, on_stack
from .linker import SYMBOLS
from .on_demand import types

_LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
PLAIN, TRANSPOSED = ord("N"), ord("T")

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_opened = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
for _letter in _LETTERS.values():
    _capsule = cython_blas.__pyx_capi__[f"{_letter}gemm"]
    SYMBOLS[f"frontal_{_letter}gemm"] = _opened(_capsule, _name_of(_capsule))


@intrinsic
def blas_gemm(_: Any, forms: Any, shape: Any, alpha: Any, left: Any, right: Any, beta: Any, out: Any) -> Any:
    """out = alpha left right + beta out, for `shape` = (rows, columns, inner), none of them zero.

    A matrix is (array, position of its first entry, stride between its columns). `forms` says of `left` and of
    `right` whether it is PLAIN or TRANSPOSED.
    """
    dtype = out[0].dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def member(argument: int, k: int) -> tuple[Any, Any]:
            return builder.extract_value(values[argument], k), signature.args[argument][k]

        def reference(value: Any, kind: Any, wanted: Any = types.int64) -> Any:
            """On a little-endian machine an int64 also serves as a char, and as an int of either width."""
            return on_stack(builder, context.cast(builder, value, kind, wanted))

        def matrix(argument: int) -> list[Any]:
            array, kind = member(argument, 0)
            at = context.cast(builder, *member(argument, 1), types.int64)
            first = builder.gep(data_of(context, builder, kind, array), [at])
            return [first, reference(*member(argument, 2))]

        arguments = [reference(*member(*which)) for which in ((0, 0), (0, 1), (1, 0), (1, 1), (1, 2))]
        arguments += [reference(values[2], alpha, dtype), *matrix(3), *matrix(4)]
        arguments += [reference(values[5], beta, dtype), *matrix(6)]
        pointers = [builder.bitcast(argument, ir.IntType(8).as_pointer()) for argument in arguments]
        call_by_name(builder, f"frontal_{_LETTERS[dtype.name]}gemm", ir.VoidType(), pointers)
        return context.get_dummy_value()

    return types.none(forms, shape, alpha, left, right, beta, out), generate
