"""One SIMD register as a Numba value, real or complex.

LLVM's own vectoriser gives up on the short, indexed loops of a sparse sweep, and a BLAS call costs more than such a
block. These few operations let a kernel be written once for every type; LLVM lowers them for any processor.
Arrays are contiguous and addressed by flat position, unchecked.
`like` is an array or a register that only names the type. Numba has no 16-bit floats, so arrays of them come as
uint16, or uint32 if they are complex, and have a register's worth of padding.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from .internals import call_by_name, data_of, intrinsic
from .on_demand import pipeline, types
from .toolchain import toolchain


def converts_halves(triple: str, features: list[str]) -> bool:
    """Otherwise LLVM would call a function that may not be linked. Of two features in conflict, the later holds."""
    if triple.startswith(("aarch64", "arm64")):
        return "-fp-armv8" not in features
    return [name for name in features if name in ("+f16c", "-f16c", "-avx")][-1:] == ["+f16c"]


_FEATURES = toolchain().processor[2].split(",")
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32
HAS_HALVES = converts_halves(toolchain().processor[0], _FEATURES)
_INT = ir.IntType(32)


def _register_of(like: Any) -> Any:
    return like if isinstance(like, pipeline.Register) else pipeline.Register(like.dtype, REGISTER_BYTES)


def emit(result: Any, arguments: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. `body` sees arrays as pointers to their real parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def lower(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                data = data_of(context, builder, kind, value)
                return lambda at, pointee: builder.bitcast(builder.gep(data, [at]), pointee.as_pointer())
            return context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value

        value = body(builder, *map(lower, arguments, values))
        return context.get_dummy_value() if result is types.none else value

    return result(*arguments), generate


def _shuffle(builder: Any, vector: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def repeated(builder: Any, scalar: Any, size: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, _INT(0))
    return _shuffle(builder, single, [0] * size)


def call_on(builder: Any, name: str, vector: Any, result: Any, *arguments: Any) -> Any:
    name = name.format(f"v{vector.count}f{32 if vector.element == ir.FloatType() else 64}")
    return call_by_name(builder, name, result, arguments)


def mask_of_first(builder: Any, register: Any, count: Any) -> Any:
    lane = ir.Constant(ir.VectorType(_INT, register.size), [k // register.parts for k in range(register.size)])
    return builder.icmp_signed("<", lane, repeated(builder, builder.trunc(count, _INT), register.size))


def turned(builder: Any, vector: Any) -> Any:
    signs = ir.Constant(vector.type, [-1.0, 1.0] * (vector.type.count // 2))
    return builder.fmul(_shuffle(builder, vector, (k ^ 1 for k in range(vector.type.count))), signs)


def _folded(builder: Any, vector: Any, left: int) -> Any:
    while (size := vector.type.count) > left:
        halves = range(size // 2), range(size // 2, size)
        vector = builder.fadd(*(_shuffle(builder, vector, half) for half in halves))
    return vector


def _widen(builder: Any, vector: Any, register: Any) -> Any:
    if vector.type.element == ir.HalfType():  # processors convert it to single precision only
        vector = builder.fpext(vector, ir.VectorType(ir.FloatType(), vector.type.count))
    return vector if vector.type == register.llvm else builder.fpext(vector, register.llvm)


@intrinsic
def lanes(_: Any, like: Any) -> Any:
    """The numbers in a register."""
    return emit(types.int64, (like,), lambda b, _: ir.IntType(64)(_register_of(like).nbytes * 8 // like.dtype.bitwidth))


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    register = _register_of(like)
    return emit(register, (like,), lambda b, _: ir.Constant(register.llvm, None))


@intrinsic
def wide_zeros(_: Any, like: Any) -> Any:
    """Two registers that act as one."""
    register = pipeline.Register(like.dtype, 2 * REGISTER_BYTES)
    return emit(register, (like,), lambda b, _: ir.Constant(register.llvm, None))


@intrinsic
def load(_: Any, like: Any, array: Any, at: Any) -> Any:
    """array[at : at + lanes], widened to the type of `like`."""
    register = _register_of(like)
    stored = ir.VectorType(pipeline.real_part(array.dtype), register.size)
    return emit(register, (like, array, at), lambda b, _, p, i: _widen(b, b.load(p(i, stored), align=2), register))


@intrinsic
def load_first(_: Any, like: Any, array: Any, at: Any, count: Any) -> Any:
    """As `load`, but reads at most `count` numbers and fills up with zeros."""
    register = _register_of(like)
    stored = ir.VectorType(pipeline.real_part(array.dtype), register.size)

    def body(b: Any, _: Any, pointer: Any, i: Any, n: Any) -> Any:
        if isinstance(array.dtype, types.Integer):
            whole = _widen(b, b.load(pointer(i, stored), align=2), register)
            return b.select(mask_of_first(b, register, n), whole, ir.Constant(register.llvm, None))
        arguments = pointer(i, stored), _INT(4), mask_of_first(b, register, n), ir.Constant(stored, None)
        return _widen(b, call_on(b, "llvm.masked.load.{}.p0", stored, stored, *arguments), register)

    return emit(register, (like, array, at, count), body)


@intrinsic
def broadcast(_: Any, like: Any, array: Any, at: Any) -> Any:
    """array[at] in every lane, widened to the type of `like`."""
    register = _register_of(like)

    def body(b: Any, _: Any, pointer: Any, i: Any) -> Any:
        number = b.load(pointer(i, ir.VectorType(pipeline.real_part(array.dtype), register.parts)), align=4)
        return _widen(b, _shuffle(b, number, (k % register.parts for k in range(register.size))), register)

    return emit(register, (like, array, at), body)


@intrinsic
def number_at(_: Any, like: Any, array: Any, at: Any) -> Any:
    """array[at], widened to the type of `like`."""
    one = pipeline.Register(like.dtype, like.dtype.bitwidth // 8)

    def body(b: Any, _: Any, pointer: Any, i: Any) -> Any:
        parts = _widen(b, b.load(pointer(i, ir.VectorType(pipeline.real_part(array.dtype), one.parts)), align=2), one)
        if one.parts == 1:
            return b.extract_element(parts, _INT(0))
        number = ir.LiteralStructType([one.llvm.element] * 2)(None)
        for k in range(2):
            number = b.insert_value(number, b.extract_element(parts, _INT(k)), k)
        return number

    return emit(like.dtype, (like, array, at), body)


@intrinsic
def splat(_: Any, like: Any, number: Any) -> Any:
    """`number` in every lane, converted to the type of `like`."""
    register = _register_of(like)

    def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
        converted = context.cast(b, values[1], number, register.dtype)
        parts = [converted] if register.parts == 1 else [b.extract_value(converted, k) for k in range(2)]
        vector = ir.Constant(ir.VectorType(pipeline.real_part(register.dtype), register.parts), None)
        for k, part in enumerate(parts):
            vector = b.insert_element(vector, part, _INT(k))
        return _shuffle(b, vector, (k % register.parts for k in range(register.size)))

    return register(like, number), generate


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Have array[at] brought to the cache. It may lie anywhere."""

    def body(b: Any, pointer: Any, i: Any) -> None:
        call_by_name(b, "llvm.prefetch.p0", ir.VoidType(), [pointer(i, ir.IntType(8)), _INT(0), _INT(3), _INT(1)])

    return emit(types.none, (array, at), body)


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    return emit(types.none, (array, at, value), lambda b, p, i, v: b.store(v, p(i, value.llvm), align=4))


@intrinsic
def store_halved(_: Any, array: Any, at: Any, value: Any) -> Any:
    halves = ir.VectorType(ir.HalfType(), value.size)
    return emit(types.none, (array, at, value), lambda b, p, i, v: b.store(b.fptrunc(v, halves), p(i, halves), align=2))


@intrinsic
def store_first(_: Any, array: Any, at: Any, value: Any, count: Any) -> Any:
    """As `store`, but writes at most `count` numbers."""

    def body(b: Any, pointer: Any, i: Any, v: Any, n: Any) -> Any:
        with b.if_else(b.icmp_signed(">=", n, n.type(value.size // value.parts))) as (whole, part):
            with whole:  # a masked store is many times slower on some processors
                b.store(v, pointer(i, value.llvm), align=4)
            with part:
                arguments = v, pointer(i, value.llvm), _INT(4), mask_of_first(b, value, n)
                call_on(b, "llvm.masked.store.{}.p0", value.llvm, ir.VoidType(), *arguments)

    return emit(types.none, (array, at, value, count), body)


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    return emit(left, (left, right), lambda b, u, v: b.fadd(u, v))


@intrinsic
def multiply_add(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left * right, lane by lane."""

    def body(b: Any, t: Any, u: Any, v: Any) -> Any:
        def fused(*arguments: Any) -> Any:
            return call_on(b, "llvm.fmuladd.{}", total.llvm, total.llvm, *arguments)

        if total.parts == 1:
            return fused(u, v, t)
        each = range(total.size)
        real, imaginary = _shuffle(b, u, (k & ~1 for k in each)), _shuffle(b, u, (k | 1 for k in each))
        return fused(imaginary, turned(b, v), fused(real, v, t))

    return emit(total, (total, left, right), body)


@intrinsic
def add_squares(_: Any, total: Any, value: Any) -> Any:
    """total + value², for real and imaginary parts apart."""
    return emit(total, (total, value), lambda b, t, v: call_on(b, "llvm.fmuladd.{}", total.llvm, total.llvm, v, v, t))


@intrinsic
def sum_of_parts(_: Any, value: Any) -> Any:
    """Of all lanes, real and imaginary, in double precision."""

    def body(b: Any, v: Any) -> Any:
        total = b.extract_element(_folded(b, v, 1), _INT(0))
        return total if value.bits == 64 else b.fpext(total, ir.DoubleType())

    return emit(types.float64, (value,), body)


@intrinsic
def conjugate_if(_: Any, value: Any, flag: Any) -> Any:
    def body(b: Any, v: Any, f: Any) -> Any:
        if value.parts == 1:
            return v
        return b.select(f, b.fmul(v, ir.Constant(value.llvm, [1.0, -1.0] * (value.size // 2))), v)

    return emit(value, (value, flag), body)


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """For a real register whose lanes are real and imaginary parts in turn."""
    return emit(value, (value,), lambda b, v: turned(b, v))


@intrinsic
def negate_if(_: Any, value: Any, flag: Any) -> Any:
    return emit(value, (value, flag), lambda b, v, f: b.select(f, b.fneg(v), v))


@intrinsic
def zero_unless(_: Any, value: Any, flag: Any) -> Any:
    return emit(value, (value, flag), lambda b, v, f: b.select(f, v, ir.Constant(value.llvm, None)))


@intrinsic
def any_nonzero(_: Any, value: Any) -> Any:
    def body(b: Any, v: Any) -> Any:
        bits = b.bitcast(b.fcmp_unordered("!=", v, ir.Constant(value.llvm, None)), ir.IntType(value.size))
        return b.icmp_unsigned("!=", bits, bits.type(0))

    return emit(types.boolean, (value,), body)


@intrinsic
def add_total(_: Any, array: Any, at: Any, value: Any) -> Any:
    """array[at] += the sum of the lanes."""

    def body(b: Any, pointer: Any, i: Any, v: Any) -> Any:
        v = _folded(b, v, value.parts)
        return b.store(b.fadd(b.load(pointer(i, v.type), align=4), v), pointer(i, v.type), align=4)

    return emit(types.none, (array, at, value), body)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    """Of real and imaginary parts apart."""
    return emit(value, (value,), lambda b, v: call_on(b, "llvm.fabs.{}", value.llvm, value.llvm, v))
