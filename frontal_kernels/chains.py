"""Products of many block programs, run one after another in a single call that holds no GIL."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .addresses import address_of
from .halves import dtype_of, for_kernels
from .run_block import GROUPS, run_on_block
from .run_vector import run_on_vector
from .scratch import scratch
from .simd import REGISTER_BYTES


class Link(NamedTuple):
    """y[writes] += P x[reads]. Each is a list of rows, or the first of consecutive ones. Nothing checks them."""

    program: Any  # a `BlockProgram`
    reads: np.ndarray | int = 0
    writes: np.ndarray | int = 0
    negate: bool = False
    overwrite: bool = False  # y[writes] is cleared once x has been read


class Chain:
    """It holds addresses, so it must not leave this process."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._held: list[np.ndarray] = []
        values = [for_kernels(link.program.steps.values) for link in links]
        self._table = np.array([self._row(link, each) for link, each in zip(links, values)], np.int64)
        self._runs = [(np.empty(0, dtype), len(list(run))) for dtype, run in groupby(each.dtype for each in values)]
        self._types = {dtype_of(link.program.steps.values).char for link in links}
        self._longest = max(link.program.longest for link in links)
        self._span = max(link.program.span for link in links)
        self._largest = max(min(len(each), link.program.longest**2) for link, each in zip(links, values))
        self._numbers = sum(map(len, values))

    def run(self, x: np.ndarray, y: np.ndarray) -> int:
        """For C-ordered (rows, k) arrays of one type, which may be the same. Returns the flops spent."""
        if x.shape[1] == 1 and self._types <= {x.dtype.char, "F" if x.dtype.kind == "c" else "f"}:
            return self._run_on_vector(x.reshape(-1), y.reshape(-1))
        in_place, x, y = x is y, x.view(x.real.dtype), y.view(x.real.dtype)
        if x.shape[1] == 2 and self._types <= {x.dtype.char, "f"}:  # they would leave most of a register empty
            for k in range(2):
                given = x[:, k].copy()
                flops = self._run_on_vector(given, result := given if in_place else y[:, k].copy())
                y[:, k] = result
            return 2 * flops
        lists, live = np.empty((4, self._longest + 1), np.int64), np.empty(self._span + self._longest + 1, np.uint16)
        groups = min(GROUPS, -(-x.shape[1] * x.itemsize // (2 * REGISTER_BYTES)))
        work = scratch("work", (len(live) | 1) * groups * 2 * REGISTER_BYTES // x.itemsize, x.dtype)
        widened = scratch("block", 2 * self._largest + REGISTER_BYTES, x.dtype)
        return 2 * int(run_on_block(self._table, x, y, work, widened, live, lists))

    def __reduce__(self) -> Any:
        raise TypeError("A chain holds addresses, and cannot be copied.")

    def _run_on_vector(self, x: np.ndarray, y: np.ndarray) -> int:
        side, first = (self._longest // REGISTER_BYTES + 2) * REGISTER_BYTES, 0
        space = scratch("work", 2 * side + self._span, x.dtype)
        for like, count in self._runs:
            run_on_vector(self._table[first : first + count], like, x, y, space, side)
            first += count
        return (8 if x.dtype.kind == "c" else 2) * self._numbers

    def _row(self, link: Link, values: np.ndarray) -> list[int]:
        """In the order of the columns in `tables`."""
        program, row = link.program, list[int]()
        for array, dtype in (program.steps.table, np.int64), (program.entries, np.int32), (program.exits, np.int32):
            row += self._hold(array, dtype), len(array)
        for rows in link.reads, link.writes:
            row += (self._hold(rows, np.int32), 0) if isinstance(rows, np.ndarray) else (0, rows)
        parts = 2 if dtype_of(program.steps.values).kind == "c" else 1
        row += self._hold(program.steps.slots, np.int32), self._hold(values, values.dtype), program.toggle, program.span
        return [*row, program.shape[0], link.negate, link.overwrite, values.itemsize // parts, parts, program.longest]

    def _hold(self, array: np.ndarray, dtype: Any) -> int:
        self._held.append(np.ascontiguousarray(array, dtype))
        return address_of(self._held[-1])
