"""Memory for kernels: a stack of arrays, in chunks of pages.

Each worker has an arena, at its own address. What a task takes from it lasts until the task ends.
"""

import weakref
from typing import Any

import numpy as np

from .addresses import address_of, array_at, bytes_of_one, record_at, record_type, start_of
from .jit import kernel
from .locks import acquire, free_lock, new_lock, release
from .native import c_call
from .pages import PASSING, get_pages, give_back_pages

_CHUNKS = 40  # each is at least half as large as all before it
_LEAST_CHUNK = 2**20
# `top` and `ends` count bytes through the chunks laid end to end. Lowering `top` frees what was taken since.
ARENA = record_type("top", "chunks", "lock", addresses=_CHUNKS, ends=_CHUNKS)


class Arena:
    """With its `address`, for kernels. It is emptied when it is dropped, or at the end of a `with`."""

    def __init__(self, layout: np.dtype = ARENA) -> None:
        self.words = np.zeros(layout.itemsize // 8, np.int64)
        self.record, self.address = self.words.view(layout)[0], address_of(self.words)
        self.record["lock"] = new_lock()
        self.close = weakref.finalize(self, _close, self.words)
        self.close.atexit = False

    def __enter__(self) -> int:
        return self.address

    def __exit__(self, *_: object) -> None:
        self.close()


def _close(words: np.ndarray) -> None:
    record = words[: ARENA.itemsize // 8].view(ARENA)[0]
    record["top"] = 0
    if record["chunks"]:
        trim(address_of(words), 0)
    free_lock(int(record["lock"]))


@kernel
def take(arena: int, like: Any, count: int) -> np.ndarray:
    """Of the type `like`, or of that array's. It is aligned to a register and padded by one, with any contents."""
    return array_at(like, _reserve(arena, max(count, 0) * bytes_of_one(like)), (count,))


@kernel
def take_filled(arena: int, like: Any, count: int, value: Any) -> np.ndarray:
    array = take(arena, like, count)
    for k in range(len(array)):
        array[k] = value
    return array


@kernel
def take_matrix(arena: int, like: Any, rows: int, columns: int) -> np.ndarray:
    return array_at(like, _reserve(arena, rows * columns * bytes_of_one(like)), (rows, columns))


@kernel
def take_shared(arena: int, like: Any, count: int) -> np.ndarray:
    """From an arena that other threads take from too."""
    lock = record_at(ARENA, arena).lock
    acquire(lock)
    address = _try_to_reserve(arena, count * bytes_of_one(like))
    release(lock)
    return array_at(like, refuse_if_null(address), (count,))


@kernel
def mark(arena: int) -> int:
    return int(record_at(ARENA, arena).top)


@kernel
def rewind(arena: int, top: int) -> None:
    """Free what was taken since the `mark`."""
    record_at(ARENA, arena).top = top


@kernel
def trim(arena: int, kept: int) -> None:
    """Give back the unused chunks that end beyond `kept` bytes."""
    own = record_at(ARENA, arena)
    while own.chunks and own.ends[own.chunks - 1] > kept and _start(arena, own.chunks - 1) >= own.top:
        own.chunks -= 1
        give_back_pages(own.addresses[own.chunks], own.ends[own.chunks] - _start(arena, own.chunks), PASSING)


@kernel
def seconds_now(arena: int) -> float:
    top, words = mark(arena), take(arena, np.int64, 2)
    c_call("timespec_get", start_of(words), 1)
    rewind(arena, top)
    return float(words[0] + 1e-9 * (words[1] & 0xFFFFFFFF))


@kernel
def _start(arena: int, chunk: int) -> int:
    return int(record_at(ARENA, arena).ends[chunk - 1]) if chunk else 0


@kernel
def _reserve(arena: int, nbytes: int) -> int:
    return refuse_if_null(_try_to_reserve(arena, nbytes))


@kernel
def refuse_if_null(address: int) -> int:
    if not address:
        raise MemoryError("The system refused memory for a front. Use a larger tol, or fewer workers.")
    return address


@kernel
def _try_to_reserve(arena: int, nbytes: int) -> int:
    own, nbytes = record_at(ARENA, arena), nbytes + 191 & -64  # its padding, and room to align a chunk
    for chunk in range(own.chunks):
        first = max(own.top, _start(arena, chunk))
        if first + nbytes <= own.ends[chunk]:
            own.top = first + nbytes
            return int(own.addresses[chunk] + first - _start(arena, chunk) + 63 & -64)
    trim(arena, 0)
    start = _start(arena, own.chunks)
    size = max(nbytes, start // 2) + _LEAST_CHUNK - 1 & -_LEAST_CHUNK
    address = get_pages(size, PASSING)
    if address:
        own.addresses[own.chunks], own.ends[own.chunks], own.top = address, start + size, start + nbytes
        own.chunks += 1
    return address + 63 & -64
