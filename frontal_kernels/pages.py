"""Pages for kernels, from pools of address space.

The system zeroes every fresh page, and mapping one stops all threads that are touching others. So on Linux address
space is mapped seldom, and pages that are given back stay *warm* for the next taker. They are not left to pile up:
whoever takes cold pages has as many warm ones returned to the system. That holds for passing memory.
Lasting memory would pin the pages around it, and sparse memory would waste warm ones, so each has a cold pool.
"""

import ctypes
import mmap
from typing import Any

import numpy as np

from .addresses import address_of, array_at, bytes_of_one, record_at, record_type, start_of
from .jit import kernel
from .linker import SYMBOLS
from .locks import acquire, hold_across_forks, new_lock, release
from .native import ON_LINUX, c_call, object_address, routine

Array = np.ndarray
HUGE_PAGE = 2**21
PASSING, LASTING, SPARSE = range(3)  # uses. Sparse memory is never resident as a whole
_SEGMENT = 2**27  # bytes of address space that are mapped at once
_WARM_A_WORKER, _KEPT_WARM = 2**25, 2**22  # bytes
_MOST_EXTENTS = 2**15
_ACCESS, _PRIVATE = (mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS) if ON_LINUX else (0, 0)
_HUGE, _UNNEEDED = getattr(mmap, "MADV_HUGEPAGE", 0), getattr(mmap, "MADV_DONTNEED", 0)
_START, _STOP, _WARM = range(3)  # of a free extent. They ascend, and neighbours differ in warmth
# Sizes are rounded to `unit`. `warm` counts bytes, and beyond `most_warm` of them whole huge pages are cooled.
_POOL = record_type("lock", "unit", "extents", "count", "warm", "most_warm")


@routine
def get_pages(size: int, use: int) -> int:
    """Their address, or 0."""
    if not ON_LINUX:
        return int(c_call("PyMem_RawMalloc", size))
    pool = _pool_for(use)
    size = size + pool.unit - 1 & -pool.unit
    while True:
        acquire(pool.lock)
        address, cold = _take(pool, size)
        release(pool.lock)
        if address:
            _cool(_pool_for(PASSING), _pool_for(PASSING).warm - cold * (use != SPARSE), HUGE_PAGE)
            return address
        if not (_map(pool, max(size, _SEGMENT)) or _map(pool, size)):
            return 0


@routine
def give_back_pages(address: int, size: int, use: int) -> int:
    """With the arguments that got them."""
    if not ON_LINUX:
        return 0 * int(c_call("PyMem_RawFree", address))
    pool = _pool_for(use)
    stop = address + (size + pool.unit - 1 & -pool.unit)
    if pool.most_warm == 0:
        c_call("madvise", address, stop - address, _UNNEEDED)
    _add(pool, address, stop, pool.most_warm > 0)
    _cool(pool, pool.most_warm, HUGE_PAGE)
    return 0


@kernel
def discard(start: int, stop: int) -> None:
    """Give back the whole huge pages between two addresses. What they held is lost."""
    first, last = start + HUGE_PAGE - 1 & -HUGE_PAGE, stop & -HUGE_PAGE
    if ON_LINUX and first < last:
        c_call("madvise", first, last - first, _UNNEEDED)


def keep_warm_for(workers: int) -> None:
    _pools["most_warm"][PASSING] = _WARM_A_WORKER * workers


def settle() -> None:
    """Between phases and calls: give back nearly all warm pages, and long runs of address space."""
    if ON_LINUX and (_pools["warm"][PASSING] > _KEPT_WARM or _pools["count"][SPARSE]):
        _settle(_KEPT_WARM)


@kernel
def _settle(kept: int) -> None:
    _cool(_pool_for(PASSING), kept, HUGE_PAGE)
    _cool(_pool_for(PASSING), kept, _pool_for(PASSING).unit)
    for use in PASSING, LASTING, SPARSE:
        pool = _pool_for(use)
        acquire(pool.lock)
        for k in range(pool.count - 1, -1, -1):
            start, stop, warm = _extents(pool)[k, _START], _extents(pool)[k, _STOP], _extents(pool)[k, _WARM]
            if not warm and stop - start > (0 if use == SPARSE else _SEGMENT):
                _cut(pool, k, start, stop)
                c_call("munmap", start, stop - start)
        release(pool.lock)


@kernel
def _pool_for(use: int) -> Any:
    return record_at(_POOL, object_address("pools") + bytes_of_one(_POOL) * use)


@kernel
def _extents(pool: Any) -> Array:
    return array_at(np.int64, pool.extents, (_MOST_EXTENTS, 3))


@kernel
def _take(pool: Any, size: int) -> tuple[int, int]:
    """The free run with the fewest cold bytes, and their number; or 0."""
    extents, best, least = _extents(pool), -1, size + 1
    for first in range(pool.count):
        k, stop, cold = first, extents[first, _START] + size, 0
        while True:
            cold += (min(extents[k, _STOP], stop) - extents[k, _START]) * (1 - extents[k, _WARM])
            if extents[k, _STOP] >= stop or k + 1 == pool.count or extents[k + 1, _START] > extents[k, _STOP]:
                break
            k += 1
        if extents[k, _STOP] >= stop and cold < least:
            best, least = first, cold
        if least == 0:
            break
    if best < 0:
        return 0, 0
    address = extents[best, _START]
    while best < pool.count and extents[best, _START] < address + size:
        _cut(pool, best, extents[best, _START], min(extents[best, _STOP], address + size))
    stop, page_end = address + size, address + size + HUGE_PAGE - 1 & -HUGE_PAGE
    if pool.most_warm and best < pool.count and extents[best, _START] == stop < page_end and not extents[best, _WARM]:
        page_end = min(page_end, extents[best, _STOP])  # the rest of a huge page comes with its first touch
        _cut(pool, best, stop, page_end)
        _merge_in(pool, stop, page_end, True)
    return address, least


@kernel
def _map(pool: Any, size: int) -> bool:
    size = size + HUGE_PAGE - 1 & -HUGE_PAGE
    first = c_call("mmap", 0, size + HUGE_PAGE, _ACCESS, _PRIVATE, -1, 0)
    if first <= 0:
        return False
    start = first + HUGE_PAGE & -HUGE_PAGE
    c_call("munmap", first, start - first)
    c_call("munmap", start + size, first + HUGE_PAGE - start)
    c_call("madvise", start, size, _HUGE)
    _add(pool, start, start + size, False)
    return True


@kernel
def _cool(pool: Any, kept: int, page: int) -> None:
    """Return warm pages of that size to the system, the highest first, until only `kept` bytes are warm."""
    while pool.warm > max(kept, 0):
        acquire(pool.lock)
        extents, start, stop, excess = _extents(pool), 0, 0, pool.warm - max(kept, 0) + page - 1 & -page
        for k in range(pool.count - 1 if excess > 0 and pool.count < _MOST_EXTENTS else -1, -1, -1):
            first, last = extents[k, _START] + page - 1 & -page, extents[k, _STOP] & -page
            if extents[k, _WARM] and first < last:
                start, stop = max(first, last - excess), last
                _cut(pool, k, start, stop)
                break
        release(pool.lock)
        if start == stop:
            return
        c_call("madvise", start, stop - start, _UNNEEDED)
        _add(pool, start, stop, False)


@kernel
def _add(pool: Any, start: int, stop: int, warm: bool) -> None:
    acquire(pool.lock)
    _merge_in(pool, start, stop, warm)
    release(pool.lock)


@kernel
def _merge_in(pool: Any, start: int, stop: int, warm: bool) -> None:
    extents, k = _extents(pool), 0
    while k < pool.count and extents[k, _START] < start:
        k += 1
    if k < pool.count and extents[k, _START] == stop and extents[k, _WARM] == warm:
        stop = extents[k, _STOP]
        _cut(pool, k, extents[k, _START], stop)
    if k and extents[k - 1, _STOP] == start and extents[k - 1, _WARM] == warm:
        k, start = k - 1, extents[k - 1, _START]
        _cut(pool, k, start, extents[k, _STOP])
    if pool.count < _MOST_EXTENTS:
        _insert(pool, k, start, stop, warm)
    else:
        c_call("munmap", start, stop - start)


@kernel
def _cut(pool: Any, k: int, start: int, stop: int) -> None:
    """Take that range out of the k-th extent."""
    extents = _extents(pool)
    first, last, warm = extents[k, _START], extents[k, _STOP], extents[k, _WARM] != 0
    pool.count, pool.warm = pool.count - 1, pool.warm - (last - first) * warm
    c_call("memmove", start_of(extents[k]), start_of(extents[k + 1]), (pool.count - k) * extents.strides[0])
    if stop < last:
        _insert(pool, k, stop, last, warm)
    if first < start:
        _insert(pool, k, first, start, warm)


@kernel
def _insert(pool: Any, k: int, start: int, stop: int, warm: bool) -> None:
    extents = _extents(pool)
    c_call("memmove", start_of(extents[k + 1]), start_of(extents[k]), (pool.count - k) * extents.strides[0])
    extents[k, _START], extents[k, _STOP], extents[k, _WARM] = start, stop, warm
    pool.count, pool.warm = pool.count + 1, pool.warm + (stop - start) * warm


_pools, _tables = np.zeros(3, _POOL), np.empty((3, _MOST_EXTENTS, 3), np.int64)
_pools["lock"], _pools["extents"] = [new_lock() for _ in _tables], list(map(address_of, _tables))
_pools["unit"] = mmap.PAGESIZE, mmap.PAGESIZE, HUGE_PAGE
keep_warm_for(1)
SYMBOLS["frontal_pools"] = address_of(_pools)
for _kept in _pools, _tables:  # finalizers give pages back while modules are being torn down
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_kept))
for _lock in _pools["lock"].tolist():
    hold_across_forks(_lock)
