"""The product of two small matrices, straight from where they lie.

BLAS first copies both factors into a layout of its own, which for a tile or a strip costs half as much as the product.
With 32 wide registers that copy gains nothing, so there a block of the result is summed in registers instead.
"""

from typing import Any

from llvmlite import ir

from .blas import PLAIN, blas_gemm
from .internals import intrinsic
from .jit import kernel
from .native import routine
from .on_demand import pipeline, types
from .simd import (
    REGISTER_BYTES,
    add_total,
    call_on,
    emit,
    lanes,
    load,
    load_first,
    mask_of_first,
    multiply_add,
    repeated,
    turned,
    zeros,
)
from .vectors import Matrix, clear

_HAS_WIDE_REGISTERS = REGISTER_BYTES == 64
_TALLEST, _WIDEST = 4, 6  # registers down a block, and real columns across it
_DEEPEST = 256  # terms at a time, so that a strip of `left` stays near the first cache
_MOST_BYTES = 2**21  # of `left`; beyond the second cache the copy pays
_MOST_DOTS = 1024 if _HAS_WIDE_REGISTERS else 64  # entries of a product with a transposed `left`
_INT, _WORD = ir.IntType(32), ir.IntType(64)


@kernel
def gemm(forms: tuple, shape: tuple, sign: int, left: Matrix, right: Matrix, kept: int, out: Matrix) -> None:
    """out = sign left right + kept out, for `shape` = (rows, columns, inner), none of them zero. `kept` is 0 or 1.

    `forms` says of `left` and of `right` whether it is PLAIN or TRANSPOSED.
    """
    if _HAS_WIDE_REGISTERS and forms[0] == PLAIN and shape[0] * shape[2] * out[0].itemsize <= _MOST_BYTES:
        in_registers(shape, sign < 0, left, right, forms[1] == PLAIN, kept != 0, out)
    elif forms[0] != PLAIN and forms[1] == PLAIN and sign > 0 and kept == 0 and shape[0] * shape[1] <= _MOST_DOTS:
        inner_products(shape, left, right, out)
    else:
        blas_gemm(forms, shape, sign, left, right, kept, out)


@routine
def in_registers(shape: tuple, negate: bool, left: Matrix, right: Matrix, plain: bool, adds: bool, out: Matrix) -> int:
    """`left` is not transposed, nor is `right` if it is `plain`."""
    (rows, columns, inner), (down, across) = shape, (1, right[2]) if plain else (right[2], 1)
    height, width = _TALLEST * lanes(out[0]), _WIDEST * out[0].real.itemsize // out[0].itemsize
    for k in range(0, inner, _DEEPEST):
        for i in range(0, rows, height):
            for j in range(0, columns, width):
                size = min(rows - i, height), min(columns - j, width), min(inner - k, _DEEPEST)
                strip, block = (left[0], left[1] + k * left[2] + i, left[2]), (out[0], out[1] + j * out[2] + i, out[2])
                weights = right[0], right[1] + k * down + j * across, down, across
                _multiply_block(*(size + (negate, adds or k > 0) + strip + weights + block))
    return 0


@routine
def inner_products(shape: tuple, left: Matrix, right: Matrix, out: Matrix) -> int:
    """out = leftᵀ right, four rows by two columns at a time. Those beyond the last repeat it."""
    (rows, columns, inner), (us, u0, down), (vs, v0, across), size = shape, left, right, lanes(out[0])
    rest, whole, zero, last = inner % size, inner - inner % size, zeros(out[0]), u0 + (rows - 1) * down
    for j in range(0, columns, 2):
        second = min(j + 1, columns - 1)
        clear(out[0], out[1] + j * out[2], rows)
        clear(out[0], out[1] + second * out[2], rows)
        for i in range(0, rows, 4):
            first, low, high = u0 + i * down, (zero, zero, zero, zero), (zero, zero, zero, zero)
            at = first, min(first + down, last), min(first + 2 * down, last), min(first + 3 * down, last)
            for k in range(0, whole, size):
                u = (
                    load(zero, us, at[0] + k),
                    load(zero, us, at[1] + k),
                    load(zero, us, at[2] + k),
                    load(zero, us, at[3] + k),
                )
                low = _added(low, load(zero, vs, v0 + j * across + k), u)
                high = _added(high, load(zero, vs, v0 + second * across + k), u)
            if rest:
                u = (
                    load_first(zero, us, at[0] + whole, rest),
                    load_first(zero, us, at[1] + whole, rest),
                    load_first(zero, us, at[2] + whole, rest),
                    load_first(zero, us, at[3] + whole, rest),
                )
                low = _added(low, load_first(zero, vs, v0 + j * across + whole, rest), u)
                high = _added(high, load_first(zero, vs, v0 + second * across + whole, rest), u)
            for row in range(i, min(i + 4, rows)):
                add_total(out[0], out[1] + j * out[2] + row, low[0])
                if second > j:
                    add_total(out[0], out[1] + second * out[2] + row, high[0])
                low, high = (low[1], low[2], low[3], zero), (high[1], high[2], high[3], zero)
    return 0


@kernel
def _added(sums: tuple, factor: Any, values: tuple) -> tuple:
    return (
        multiply_add(sums[0], factor, values[0]),
        multiply_add(sums[1], factor, values[1]),
        multiply_add(sums[2], factor, values[2]),
        multiply_add(sums[3], factor, values[3]),
    )


class _Block:
    """Writes the code for one block of the result. A complex column is summed as two real ones, and then joined."""

    def __init__(self, builder: Any, register: Any, arguments: tuple[Any, ...]) -> None:
        self.b, self.register = builder, register
        self.rows, self.columns, self.inner, self.negate, self.adds = arguments[:5]
        self.left, self.right, self.out = arguments[5:8], arguments[8:12], arguments[12:]

    def write(self) -> None:
        """A loop for each number of registers, and for each even number of real columns."""
        b, size, parts = self.b, self.register.size // self.register.parts, self.register.parts
        tall = b.udiv(b.sub(self.rows, _WORD(1)), _WORD(size))
        wide = b.udiv(b.sub(b.mul(self.columns, _WORD(parts)), _WORD(1)), _WORD(2))
        mask, end = mask_of_first(b, self.register, b.sub(self.rows, b.mul(tall, _WORD(size)))), b.append_basic_block()
        cases = b.switch(b.add(b.mul(wide, _WORD(_TALLEST)), tall), end)
        for case in range(_TALLEST * _WIDEST // 2):
            cases.add_case(case, start := b.append_basic_block())
            b.position_at_end(start)
            masks = [None] * (case % _TALLEST) + [mask]
            last = b.sub(self.columns, _WORD(1))  # a column beyond it repeats it
            numbers = [self._least(_WORD(j), last) for j in range((case // _TALLEST + 1) * 2 // parts)]
            self._store(self._sums(masks, numbers), masks)
            b.branch(end)
        b.position_at_end(end)

    def _sums(self, masks: list[Any], numbers: list[Any]) -> list[list[Any]]:
        b, vector, (left, first, stride), (right, at, down, across) = self.b, self.register.llvm, self.left, self.right
        starts = [right(b.add(at, b.mul(j, across)), vector.element) for j in numbers]
        before, loop, after = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(loop)
        b.position_at_end(loop)
        k, sums = b.phi(_WORD), [[b.phi(vector) for _ in masks] for _ in range(len(numbers) * self.register.parts)]
        column, row = left(b.add(first, b.mul(k, stride)), vector), b.mul(k, b.mul(down, _WORD(self.register.parts)))
        loaded, totals = [self._load(b.gep(column, [_INT(i)]), mask) for i, mask in enumerate(masks)], []
        for line, own in enumerate(sums):
            j, part = divmod(line, self.register.parts)
            factor = repeated(b, b.load(b.gep(starts[j], [b.add(row, _WORD(part))])), vector.count)
            totals.append([call_on(b, "llvm.fmuladd.{}", vector, vector, v, factor, t) for v, t in zip(loaded, own)])
            for old, new in zip(own, totals[-1]):
                old.add_incoming(ir.Constant(vector, None), before)
                old.add_incoming(new, loop)
        k.add_incoming(_WORD(0), before)
        k.add_incoming(following := b.add(k, _WORD(1)), loop)
        b.cbranch(b.icmp_signed("<", following, self.inner), loop, after)
        b.position_at_end(after)
        return totals

    def _store(self, sums: list[list[Any]], masks: list[Any]) -> None:
        b, vector = self.b, self.register.llvm
        if self.register.parts == 2:
            sums = [[b.fadd(u, turned(b, v)) for u, v in zip(*pair)] for pair in zip(sums[::2], sums[1::2])]
        sign = repeated(b, b.select(self.negate, vector.element(-1.0), vector.element(1.0)), vector.count)
        for j, own in enumerate(sums):
            with b.if_then(b.icmp_signed("<", _WORD(j), self.columns)), b.if_else(self.adds) as branches:
                for branch, adds in zip(branches, (True, False)):
                    with branch:
                        for total, pointer, mask in zip(own, self._pointers_in_out(_WORD(j)), masks):
                            before = self._load(pointer, mask) if adds else vector(None)
                            self._put(call_on(b, "llvm.fmuladd.{}", vector, vector, sign, total, before), pointer, mask)

    def _put(self, value: Any, pointer: Any, mask: Any) -> None:
        if mask is None:
            self.b.store(value, pointer, align=4)
        else:
            call_on(self.b, "llvm.masked.store.{}.p0", value.type, ir.VoidType(), value, pointer, _INT(4), mask)

    def _pointers_in_out(self, column: Any) -> list[Any]:
        out, first, stride = self.out
        top = out(self.b.add(first, self.b.mul(column, stride)), self.register.llvm)
        return [self.b.gep(top, [_INT(i)]) for i in range(_TALLEST)]

    def _load(self, pointer: Any, mask: Any) -> Any:
        vector = self.register.llvm
        if mask is None:
            return self.b.load(pointer, align=4)
        return call_on(self.b, "llvm.masked.load.{}.p0", vector, vector, pointer, _INT(4), mask, vector(None))

    def _least(self, u: Any, v: Any) -> Any:
        return self.b.select(self.b.icmp_signed("<", u, v), u, v)


@intrinsic
def _multiply_block(
    _: Any, rows: Any, columns: Any, inner: Any, negate: Any, adds: Any,
    left: Any, left_at: Any, left_stride: Any,
    right: Any, right_at: Any, down: Any, across: Any,
    out: Any, out_at: Any, out_stride: Any,
) -> Any:  # fmt: skip
    kinds = rows, columns, inner, negate, adds, left, left_at, left_stride, right, right_at, down, across, out
    register = pipeline.Register(out.dtype, REGISTER_BYTES)
    return emit(types.none, (*kinds, out_at, out_stride), lambda b, *values: _Block(b, register, values).write())
