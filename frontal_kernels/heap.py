"""Memory that kernels allocate and free by themselves, because it outlasts the task that makes it."""

import ctypes
import weakref

import numpy as np
from numpy.typing import DTypeLike

from .addresses import array_at, view_at
from .arena import refuse_if_null
from .jit import kernel
from .native import ON_LINUX, c_call
from .pages import PASSING, get_pages, give_back_pages

_WORTH_PAGES = 2**16  # bytes
_WORTH_POOLING = 2**18
_C_LIBRARY = ctypes.CDLL(None) if ON_LINUX else None


@kernel
def allocate(nbytes: int, use: int) -> int:
    """The address, aligned to a register. Before it lie the true address, the size of its pages or 0, and their use."""
    paged = (nbytes + 128) * (nbytes >= _WORTH_PAGES)
    start = refuse_if_null(get_pages(paged, use) if paged else c_call("PyMem_RawMalloc", nbytes + 128))
    header = array_at(np.int64, (start + 87 & -64) - 24, (3,))
    header[0], header[1], header[2] = start, paged, use
    return int(start + 87 & -64)


@kernel
def free(address: int) -> int:
    """Unless it is 0. Returns 0."""
    if address:
        header = array_at(np.int64, address - 24, (3,))
        if header[1]:
            give_back_pages(header[0], header[1], header[2])
        else:
            c_call("PyMem_RawFree", header[0])
    return 0


class _Allocation:
    def __init__(self, nbytes: int) -> None:
        self.address = allocate(nbytes, PASSING)
        weakref.finalize(self, free, self.address).atexit = False


def pooled_array(count: int, dtype: DTypeLike) -> np.ndarray:
    """`np.empty`, for a large array that passes between workers. glibc would keep its pages for one thread alone."""
    if (nbytes := count * np.dtype(dtype).itemsize) < _WORTH_POOLING:
        return np.empty(count, dtype)
    return view_at((owner := _Allocation(int(nbytes))).address, (int(count),), dtype, owner)


def trim_heap() -> None:
    """Have glibc give back the pages of the holes in its heap. Other allocators do so by themselves."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
