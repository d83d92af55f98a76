"""Reading a link of a chain, inside a kernel."""

from typing import Any

import numpy as np

from .addresses import array_at
from .jit import kernel
from .tables import ENTRIES, EXITS, SLOTS, TABLE

Array = np.ndarray


@kernel
def wiring_of(link: Array) -> tuple[Array, Array, Array, Array]:
    """Its program's table, slots, entries and exits."""
    return (
        array_at(np.int64, link[TABLE], (link[TABLE + 1], 6)),
        array_at(np.int32, link[SLOTS], (0,)),
        array_at(np.int32, link[ENTRIES], (link[ENTRIES + 1], 2)),
        array_at(np.int32, link[EXITS], (link[EXITS + 1], 2)),
    )


@kernel
def row_of(listed: int, first: int, row: int) -> Any:
    """The row of x or y that a program's row stands for."""
    return np.int64(array_at(np.int32, listed, (0,))[np.uint64(row)]) if listed else first + row
