"""The table of steps that the product loops run, and the record of a program."""

from typing import Any

import numpy as np

from .addresses import array_at, record_type
from .jit import kernel

Array = np.ndarray

# A step holds a row-major block D of HEIGHT rows and WIDTH columns, from VALUES on. Its rows belong to the slots OWN,
# OWN + 1, ...; its columns to the slots listed from OTHER on.
VALUES, OWN, HEIGHT, OTHER, WIDTH, FLAGS = range(6)

SCATTER = 1  # other += Dᵀ own, where the default is own += D other
REPLACE = 2  # own is cleared between reading and writing
CONJUGATE = 4  # D is conjugated
CONTIGUOUS = 8  # the other slots are OTHER, OTHER + 1, ..., with no list

NEGATE, OVERWRITE = 16, 32  # of a product, beside SCATTER and CONJUGATE
AS_BLOCK = 64  # of a product: one or two columns are rounded as they would be among many

# Each address is followed by a length. An `opaque` program is a Python function, and has only its shape beside that.
PROGRAM = record_type(
    *("rows", "columns", "span", "longest", "toggle", "table", "steps", "slots", "listed"),
    *("entries", "entry_count", "exits", "exit_count", "values", "numbers", "parts", "part_bytes", "opaque"),
)


@kernel
def set_step(table: Array, step: int, at: int, own: int, height: int, other: int, width: int, flags: int) -> None:
    row = table[step]
    row[VALUES], row[OWN], row[HEIGHT], row[OTHER], row[WIDTH], row[FLAGS] = at, own, height, other, width, flags


@kernel
def wiring_of(program: Any, mode: int) -> tuple[Array, Array, Array, Array, int]:
    """The table, slots, entries, exits and toggle of the program, or in that `mode` of its transpose."""
    table, slots = array_at(np.int64, program.table, (program.steps, 6)), array_at(np.int32, program.slots, (0,))
    entries = array_at(np.int32, program.entries, (program.entry_count, 2))
    exits, toggle = (
        array_at(np.int32, program.exits, (program.exit_count, 2)),
        program.toggle ^ mode & (SCATTER | CONJUGATE),
    )
    return (table, slots, exits, entries, toggle) if mode & SCATTER else (table, slots, entries, exits, toggle)


@kernel
def row_of(listed: Array, row: int) -> int:
    """The row of x or y that a program's row stands for."""
    return int(np.int64(listed[np.uint64(row)])) if len(listed) else row
