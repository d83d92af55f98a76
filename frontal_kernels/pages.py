"""Memory that kernels allocate and free by themselves, because it outlasts the task that makes it."""

import ctypes

import numpy as np

from .addresses import array_at
from .arena import get_pages, give_back_pages, refuse_if_null
from .jit import kernel
from .native import ON_LINUX, c_call

_WORTH_MAPPING = 2**22  # bytes. In the heap, larger blocks would leave holes between the factors, which stay resident
_C_LIBRARY = ctypes.CDLL(None) if ON_LINUX else None


@kernel
def allocate(nbytes: int) -> int:
    """The address, aligned to a register. Before it lie the true address, and the size of a mapping or 0."""
    mapped = (nbytes + 128) * (nbytes >= _WORTH_MAPPING)
    start = refuse_if_null(get_pages(mapped) if mapped else c_call("PyMem_RawMalloc", nbytes + 128))
    header = array_at(np.int64, (start + 79 & -64) - 16, (2,))
    header[0], header[1] = start, mapped
    return int(start + 79 & -64)


@kernel
def free(address: int) -> int:
    """Unless it is 0. Returns 0."""
    if address:
        header = array_at(np.int64, address - 16, (2,))
        if header[1]:
            give_back_pages(header[0], header[1])
        else:
            c_call("PyMem_RawFree", header[0])
    return 0


def trim_heap() -> None:
    """Have glibc give back the pages of the holes in its heap. Other allocators do so by themselves."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
