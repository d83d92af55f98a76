"""Lists of integers: segments, sorting, and the way from a kernel's arena to NumPy."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frontal_kernels.addresses import address_of, start_of
from frontal_kernels.arena import take
from frontal_kernels.jit import kernel

Array = np.ndarray
Place = tuple[int, int]  # the address and the size of an array in an arena
_WORK_OF_A_TASK, _MOST_TASKS = 2**15, 128  # numbers read or written


def offsets_of(lengths: ArrayLike) -> Array:
    """Where each of a row of segments starts, and where the last one ends."""
    lengths = np.asarray(lengths)
    offsets = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=offsets[1:])
    return offsets


def ranges(starts: Array, lengths: Array) -> Array:
    """arange(start, start + length) for each pair, joined."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(lengths)


def stable_order(keys: Array, bound: int) -> Array:
    """A stable argsort of integers below `bound`. NumPy sorts short integers by radix, in linear time."""
    return np.argsort(keys.astype(np.uint16) if bound <= 2**16 else keys, kind="stable")


def fetched(place: Place, dtype: Any, *row: int) -> Array:
    """A copy of an array whose length only the kernel knew. `row` is the shape of its rows."""
    array = np.empty(place[1], dtype)
    ctypes.memmove(address_of(array), place[0], array.nbytes)
    return array.reshape(-1, *row) if row else array


@kernel
def place_of(array: Array) -> Place:
    return start_of(array), array.size


@kernel
def tasks_for(count: int, work: int) -> int:
    """Among how many tasks to share `count` items that touch `work` numbers in all."""
    return min(count, 1 + work // _WORK_OF_A_TASK, _MOST_TASKS)


@kernel
def block_starts(worker: int, heights: Array, widths: Array) -> Array:
    """`offsets_of(heights * widths)`."""
    starts = take(worker, np.int64, len(heights) + 1)
    starts[0] = 0
    for k in range(len(heights)):
        starts[k + 1] = starts[k] + heights[k] * widths[k]
    return starts


@kernel
def row_starts(worker: int, rows: Array, count: int) -> Array:
    """Where each of `count` rows starts in the ascending list `rows`, and where the last ends."""
    starts, at = take(worker, np.int64, count + 1), 0
    for row in range(count + 1):
        while at < len(rows) and rows[at] < row:
            at += 1
        starts[row] = at
    return starts


@kernel
def ascending(worker: int, keys: Array) -> Array:
    """A stable argsort, by merging."""
    count, width = len(keys), 1
    order, merged = take(worker, np.uint32, count), take(worker, np.uint32, count)
    for k in range(count):
        order[k] = k
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            i, j = start, middle
            for k in range(np.uint64(start), np.uint64(stop)):
                if j == stop or (i < middle and keys[order[np.uint64(i)]] <= keys[order[np.uint64(j)]]):
                    merged[k], i = order[np.uint64(i)], i + 1
                else:
                    merged[k], j = order[np.uint64(j)], j + 1
        order, merged, width = merged, order, 2 * width
    return order
