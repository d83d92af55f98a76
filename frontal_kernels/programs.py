"""Block programs as kernels see them, and the product with one.

A record holds addresses, so its arrays must be kept, and it must not leave this process.
"""

from functools import partial
from typing import Any

import numpy as np

from .addresses import address_of, array_at, bytes_of_one, start_of, view_at
from .arena import mark, rewind, take, take_matrix
from .halves import dtype_of, for_kernels
from .jit import kernel
from .native import call_python, routine
from .run_block import run_on_block
from .run_vector import run_on_vector
from .simd import HAS_HALVES
from .tables import AS_BLOCK, HEIGHT, NEGATE, OVERWRITE, PROGRAM, SCATTER, WIDTH, row_of

Array = np.ndarray
EVERY_ROW = np.zeros(0, np.int32)


class Programs:
    """`table` has a record for each `BlockProgram`, and zeros for None.

    Anything else must have a `shape` and `apply(x, y, transposed)`, which sets y. A product with it takes the GIL.
    """

    def __init__(self, programs: Any) -> None:
        self._held: list[Any] = []
        self.opaque: dict[int, tuple[Any, Any]] = {}  # by the `id` of its function: the operator, and that function
        self.table = np.array([self._fields(program) for program in programs], np.int64).view(PROGRAM).reshape(-1)

    def __reduce__(self) -> Any:
        raise TypeError("A table of programs holds addresses, and cannot be copied.")

    def _fields(self, program: Any) -> tuple[int, ...]:
        if program is None:
            return (0,) * (PROGRAM.itemsize // 8)
        if not hasattr(program, "steps"):
            call = partial(_apply, program)
            self.opaque[id(call)] = program, call
            return *program.shape, *(0,) * (PROGRAM.itemsize // 8 - 3), id(call)
        steps, hold = program.steps, self._hold
        values, parts = for_kernels(steps.values), 2 if dtype_of(steps.values).kind == "c" else 1
        return (
            *(*program.shape, program.span, program.longest, program.toggle),
            *(hold(steps.table, np.int64), len(steps.table), hold(steps.slots, np.int32), len(steps.slots)),
            *(hold(program.entries, np.int32), len(program.entries), hold(program.exits, np.int32), len(program.exits)),
            *(hold(values, values.dtype), len(values), parts, values.itemsize // parts, 0),
        )

    def _hold(self, array: Array, dtype: Any) -> int:
        self._held.append(array := np.ascontiguousarray(array, dtype))
        return address_of(array)


def _apply(operator: Any, request: int) -> int:
    x, y, columns, part_bytes, parts, transposed = view_at(request, (6,), np.dtype(np.int64)).tolist()
    dtype, (rows, given) = (
        np.dtype(f"{'fc'[parts - 1]}{parts * part_bytes}"),
        operator.shape[:: -1 if transposed else 1],
    )
    operator.apply(view_at(x, (given, columns), dtype), view_at(y, (rows, columns), dtype), bool(transposed))
    return 0


@kernel
def copy_record(source: Any, target: Any) -> None:
    for k in range(bytes_of_one(source) // 8):
        array_at(np.int64, start_of(target), (0,))[k] = array_at(np.int64, start_of(source), (0,))[k]


@kernel
def set_program(
    program: Any, shape: tuple[int, int], span: int, table: Array, slots: Array, values: Array, ports: tuple
) -> None:
    """Fill in a record, on arrays in single or double precision. `ports` are the entries and the exits."""
    (program.rows, program.columns), program.span, program.longest = shape, span, 0
    program.table, program.steps, program.slots, program.listed = (
        start_of(table),
        len(table),
        start_of(slots),
        len(slots),
    )
    program.entries, program.entry_count = start_of(ports[0]), len(ports[0])
    program.exits, program.exit_count = start_of(ports[1]), len(ports[1])
    program.values, program.numbers, program.part_bytes = start_of(values), len(values), values.real.itemsize
    program.parts, program.toggle, program.opaque = values.itemsize // values.real.itemsize, 0, 0
    for step in range(len(table)):
        program.longest = max(program.longest, table[step, HEIGHT], table[step, WIDTH])


@kernel
def every_row() -> Array:
    return array_at(np.int32, 0, (0,))


@routine
def multiply(worker: int, program: Any, mode: int, x: Array, reads: Array, y: Array, writes: Array) -> int:
    """y[writes] += P x[reads], for C-ordered (rows, k) arrays of one type, which may be the same. Returns the flops.

    An empty list stands for the first rows. `mode` may hold SCATTER for Pᵀ, CONJUGATE, NEGATE, and OVERWRITE, with
    which y[writes] is cleared once x has been read. Nothing is checked.
    """
    top, parts, columns = mark(worker), x.itemsize // x.real.itemsize, x.shape[1]
    reals = (
        array_at(x.real, start_of(x), (len(x), columns * parts)),
        array_at(x.real, start_of(y), (len(y), columns * parts)),
    )
    flops = 2 * program.numbers * program.parts * parts * columns
    if program.opaque:
        _multiply_in_python(worker, program, mode, x, reads, y, writes)
    elif program.part_bytes > x.real.itemsize or columns * parts > 2 or mode & AS_BLOCK:
        flops = 2 * run_on_block(worker, program, mode, reals[0], reads, reals[1], writes)
    elif program.parts == 2 and columns:
        _on_vector(worker, program, mode, x, reads, y, writes, 0, (np.uint32, np.complex64))
    else:
        for column in range(columns * parts):  # together they would leave most of a register empty
            _on_vector(worker, program, mode, reals[0], reads, reals[1], writes, column, (np.uint16, np.float32))
    rewind(worker, top)
    return int(flops)


@kernel
def _on_vector(
    worker: int, program: Any, mode: int, x: Array, reads: Array, y: Array, writes: Array, column: int, narrow: tuple
) -> None:
    """`narrow` holds the types that stand for 16 and 32 bits."""
    if program.part_bytes == x.real.itemsize:
        run_on_vector(worker, program, mode, array_at(x, program.values, (0,)), x, reads, y, writes, column)
    elif HAS_HALVES and program.part_bytes == 2:
        run_on_vector(worker, program, mode, array_at(narrow[0], program.values, (0,)), x, reads, y, writes, column)
    else:
        run_on_vector(worker, program, mode, array_at(narrow[1], program.values, (0,)), x, reads, y, writes, column)


@routine
def _multiply_in_python(worker: int, program: Any, mode: int, x: Array, reads: Array, y: Array, writes: Array) -> int:
    rows, count = (program.columns, program.rows) if mode & SCATTER else (program.rows, program.columns)
    given, product = take_matrix(worker, x, count, x.shape[1]), take_matrix(worker, x, rows, x.shape[1])
    for i in range(count):
        for j in range(x.shape[1]):
            given[i, j] = x[row_of(reads, i), j]
    request = take(worker, np.int64, 6)
    request[0], request[1], request[2], request[3] = start_of(given), start_of(product), x.shape[1], x.real.itemsize
    request[4], request[5] = x.itemsize // x.real.itemsize, mode & SCATTER
    call_python(program.opaque, start_of(request))
    for i in range(rows):
        for j in range(x.shape[1]):
            term, row = -product[i, j] if mode & NEGATE else product[i, j], row_of(writes, i)
            y[row, j] = term if mode & OVERWRITE else y[row, j] + term
    return 0


@kernel
def multiply_first(worker: int, programs: Array, mode: int, x: Array, reads: Array, y: Array, writes: Array) -> int:
    """For Python, which passes a table faster than a record."""
    return multiply(worker, programs[0], mode, x, reads, y, writes)
