"""Large arrays that live briefly. In the heap they would leave holes between the factors, which stay resident."""

import ctypes
import mmap
import sys
from contextlib import suppress

import numpy as np

_WORTH_MAPPING = 2**22  # bytes
_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None


class _Pages(mmap.mmap):
    """Tells our mappings from those of a file."""


def returnable_zeros(count: int, dtype: np.dtype) -> np.ndarray:
    return array if is_returnable(array := returnable_empty(count, dtype)) else np.zeros(count, dtype)


def returnable_empty(count: int, dtype: np.dtype) -> np.ndarray:
    if count * dtype.itemsize < _WORTH_MAPPING or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.empty(count, dtype)
    try:
        pages = _Pages(-1, count * dtype.itemsize, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"Unable to allocate {count * dtype.itemsize / 1e9:.3g} GB for a dense front.") from error
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype)


def trim_heap() -> None:
    """Have glibc give back the pages of the holes in its heap. Other allocators do so by themselves."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)


def is_returnable(array: np.ndarray) -> bool:
    """Whether `arena.discard` may free its pages."""
    return isinstance(getattr(array.base, "obj", array.base), _Pages)
