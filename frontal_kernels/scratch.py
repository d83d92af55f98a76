"""Arrays that a thread reuses from call to call, because fresh pages are far slower to touch."""

import threading

import numpy as np

from .addresses import address_of
from .simd import REGISTER_BYTES

_MOST_KEPT = 2**28  # bytes for each use
_kept = threading.local()


def scratch(use: str, count: int, dtype: np.dtype) -> np.ndarray:
    """Aligned to a register, with any contents. It serves until this thread next asks for the same `use`."""
    space, nbytes = getattr(_kept, use, None), count * dtype.itemsize
    if space is None or len(space) < nbytes:
        raw = np.zeros(nbytes + REGISTER_BYTES, np.uint8)
        space = raw[-address_of(raw) % REGISTER_BYTES :]
        if nbytes <= _MOST_KEPT:
            setattr(_kept, use, space)
    return space[:nbytes].view(dtype)
