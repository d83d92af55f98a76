"""Runs of steps, one after another in one table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frontal_kernels.addresses import address_of, array_at
from frontal_kernels.halves import widened
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.tables import CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, SCATTER, VALUES, WIDTH
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.workers import working

from .indices import tasks_for
from .steps import Steps

Array = np.ndarray


class Run(NamedTuple):
    """Steps, and how they change as they are joined."""

    steps: Steps
    toggle: int = 0  # flags to flip; with SCATTER, the steps run backwards
    own: int = 0  # added to the own slots
    other: int = 0  # and to the others


class Pool:
    """Arrays laid end to end, each once. Integers are shifted on the way: those of even and of odd position apart."""

    def __init__(self, dtype: np.dtype | type) -> None:
        self._dtype, self._size = np.dtype(dtype), 0
        self._starts: dict[tuple[int, int, int], tuple[int, Array]] = {}  # an array is held, so its id stays its own
        self._parts: list[tuple[Array, int, int]] = []

    def add(self, array: Array, even: int = 0, odd: int = 0) -> int:
        """Returns its position."""
        if (key := (id(array), even, odd)) not in self._starts:
            self._starts[key], part = (self._size, array), np.ascontiguousarray(widened(array), self._dtype)
            if part.size:
                self._parts.append((part, even, odd))
                self._size += part.size
        return self._starts[key][0]

    def laid_out(self, copies: list[tuple[int, ...]]) -> Array:
        """It is filled once the `copies` are made."""
        if len(self._parts) == 1 and self._parts[0][1:] == (0, 0):
            return self._parts[0][0]
        target = address_of(pool := pooled_array(self._size, self._dtype))
        for part, even, odd in self._parts:
            copies.append((address_of(part), target, part.nbytes // 4, even, odd))
            target += part.nbytes
        return pool


def joined(runs: Sequence[Run], dtype: np.dtype, *pools: Pool) -> tuple[Steps, int, list[Array]]:
    """The steps, the longest side of their blocks, and the arrays of any further `pools`."""
    values, slots = Pool(dtype), Pool(np.int32)
    tables = [np.ascontiguousarray(run.steps.table, np.int64) for run in runs]
    described = [
        (
            address_of(table),
            len(table),
            toggle,
            own,
            other,
            values.add(steps.values),
            slots.add(steps.slots, other, other),
        )
        for table, (steps, toggle, own, other) in zip(tables, runs, strict=True)
    ]
    copies: list[tuple[int, ...]] = []
    arrays = [pool.laid_out(copies) for pool in (slots, values, *pools)]
    table = np.empty((sum(map(len, tables)), 6), np.int64)
    with working() as worker:
        longest = _join(
            worker, np.array(described, np.int64).reshape(-1, 7), np.array(copies, np.int64).reshape(-1, 5), table
        )
    if len(runs) == 1 and runs[0][1:] == (0, 0, 0):
        table = tables[0]  # so that programs of the same steps share it
    return Steps(table, arrays[0], arrays[1]), longest, arrays[2:]


@kernel
def _join(worker: int, runs: Array, copies: Array, table: Array) -> int:
    at = longest = words = 0
    for k in range(len(runs)):
        source, toggle = array_at(np.int64, runs[k, 0], (runs[k, 1], 6)), runs[k, 2]
        for turn in range(len(source)):
            old, new, at = source[len(source) - 1 - turn if toggle & SCATTER else turn], table[at], at + 1
            new[VALUES], new[OWN], new[FLAGS] = old[VALUES] + runs[k, 5], old[OWN] + runs[k, 3], old[FLAGS] ^ toggle
            new[OTHER] = old[OTHER] + (runs[k, 4] if old[FLAGS] & CONTIGUOUS else runs[k, 6])
            new[HEIGHT], new[WIDTH], longest = old[HEIGHT], old[WIDTH], max(longest, old[HEIGHT], old[WIDTH])
    for k in range(len(copies)):
        words += copies[k, 2]
    tasks = tasks_for(words, words // 4)
    in_parallel(worker, bound(_copy_words, (tasks, words, copies)), tasks)
    return longest


@kernel
def _copy_words(_: int, task: int, tasks: int, words: int, copies: Array) -> None:
    start, stop = piece(task, tasks, words)
    for k in range(len(copies)):
        count, even, odd = copies[k, 2], np.int32(copies[k, 3]), np.int32(copies[k, 4])
        source, target = array_at(np.int32, copies[k, 0], (count,)), array_at(np.int32, copies[k, 1], (count,))
        for i in range(np.uint64(max(start, 0)), np.uint64(max(min(stop, count), 0))):
            target[i] = source[i] + (odd if i & np.uint64(1) else even)
        start, stop = start - count, stop - count
