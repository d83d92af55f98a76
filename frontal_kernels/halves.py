"""Numbers in 16 bits: float16 arrays with a row for each, of one column or of two for complex ones, and padding."""

import numpy as np

from .jit import kernel
from .simd import HAS_HALVES, lanes, load, load_first, store_first, store_halved

PADDING = 32  # rows
_LARGEST = 6e4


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
    reals, parts = values.view(np.float32), values.itemsize // 4
    if not max(reals.max(initial=0), -reals.min(initial=0)) < _LARGEST:
        return values
    halves = np.empty((len(values) + PADDING, parts), np.float16)
    halves[len(values) :] = 0
    _halve(reals, halves.reshape(-1).view(np.uint16))
    return halves


def widened(values: np.ndarray) -> np.ndarray:
    """In single precision, if they are halves."""
    if not are_halves(values):
        return values
    reals = np.empty((len(values) - PADDING) * values.shape[1], np.float32)
    if HAS_HALVES:
        _widen(values.reshape(-1).view(np.uint16), reals)
    else:
        reals[:] = values.reshape(-1)[: len(reals)]
    return reals.view(dtype_of(values))


@kernel
def _halve(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(0, len(source), lanes(source)):
        store_halved(target, i, load_first(source, source, i, len(source) - i))


@kernel
def _widen(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(0, len(target), lanes(target)):
        store_first(target, i, load(target, source, i), len(target) - i)
