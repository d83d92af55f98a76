"""Numbers in 16 bits: float16 arrays with a row for each, of one column or of two for complex ones, and padding."""

import numpy as np

from .arena import take_filled
from .jit import kernel
from .simd import HAS_HALVES, lanes, load, load_first, store_first, store_halved
from .tasks import bound, in_parallel
from .workers import working

PADDING = 32  # rows
_LARGEST = 6e4
_PIECE, _CACHED = 2**18, 2**11  # numbers in a task, and checked while they are in the nearest cache


def are_halves(values: np.ndarray) -> bool:
    return values.ndim == 2 and values.dtype.char == "e"


def dtype_of(values: np.ndarray) -> np.dtype:
    """The type that they stand for."""
    return np.dtype("fF"[values.shape[1] - 1]) if are_halves(values) else values.dtype


def for_kernels(values: np.ndarray) -> np.ndarray:
    if values.ndim == 1 or not HAS_HALVES:  # a file may come from another processor
        return widened(values)
    return values.reshape(-1).view(np.uint16 if values.shape[1] == 1 else np.uint32)


def halved(values: np.ndarray) -> np.ndarray:
    """Unchanged unless they are in single precision and in range, and the processor converts halves."""
    if not HAS_HALVES or values.dtype.char not in "fF":
        return values
    halves = np.empty((len(values) + PADDING, values.itemsize // 4), np.float16)
    halves[len(values) :] = 0
    with working() as worker:
        fit = halve(worker, values.view(np.float32), halves.reshape(-1).view(np.uint16))
    return halves if fit else values


def widened(values: np.ndarray) -> np.ndarray:
    """In single precision, if they are halves."""
    if not are_halves(values):
        return values
    reals = np.empty((len(values) - PADDING) * values.shape[1], np.float32)
    if HAS_HALVES:
        widen_run(values.reshape(-1).view(np.uint16), reals)
    else:
        reals[:] = values.reshape(-1)[: len(reals)]
    return reals.view(dtype_of(values))


@kernel
def halve(worker: int, source: np.ndarray, target: np.ndarray) -> bool:
    """False if a number is out of range."""
    fits = take_filled(worker, np.uint8, 1, 1)
    in_parallel(worker, bound(_halve_piece, (source, target, fits)), (len(source) + _PIECE - 1) // _PIECE)
    return bool(fits[0])


@kernel
def _halve_piece(_: int, k: int, source: np.ndarray, target: np.ndarray, fits: np.ndarray) -> None:
    for start in range(k * _PIECE, min(k * _PIECE + _PIECE, len(source)), _CACHED):
        if is_within(source[start : start + _CACHED], _LARGEST):
            halve_run(source[start : start + _CACHED], target[start:])
        else:
            fits[0] = 0


@kernel
def is_within(reals: np.ndarray, limit: float) -> bool:
    outside, bound = False, np.float32(limit)
    for j in range(len(reals)):
        outside |= not abs(reals[j]) < bound
    return not outside


@kernel
def halve_run(source: np.ndarray, target: np.ndarray) -> None:
    """It writes whole registers."""
    if HAS_HALVES:
        for i in range(0, len(source), lanes(source)):
            store_halved(target, i, load_first(source, source, i, len(source) - i))


@kernel
def widen_run(source: np.ndarray, target: np.ndarray) -> None:
    if HAS_HALVES:
        for i in range(0, len(target), lanes(target)):
            store_first(target, i, load(target, source, i), len(target) - i)
