"""Flat separators, as a grid has them. They compress best."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import take, take_matrix
from frontal_kernels.jit import kernel

from ..preprocess.graph import Array, copy, gathered
from .flow import SEPARATOR

_SAMPLE = 4_000  # vertices on which planes are shortlisted
_SPREAD = np.sort(np.arange(_SAMPLE, dtype=np.int64) * 2654435769 % 2**32)  # golden steps fall into no rhythm of a grid
_SHARES = np.array([0.503, 0.42, 0.58, 0.34, 0.66])  # just off the middle, so that the sample decides no tie


class Planes(NamedTuple):
    axes: Array  # (d, vertices) float32
    minima: Array  # likewise, the least coordinate among each vertex and its neighbours


@kernel
def flat_cut(worker: int, planes: Planes, vertices: Array, best: Array) -> bool:
    """Writes each vertex's side of the best cut across an axis, or SEPARATOR. Returns whether that is flat."""
    n, d = len(vertices), len(planes.axes)
    sample, sides = take(worker, np.int32, min(n, _SAMPLE)), take(worker, np.int8, n)
    for k in range(len(sample)):
        sample[k] = vertices[k if n <= _SAMPLE else _SPREAD[k] * n >> 32]
    levels, guesses = take_matrix(worker, np.float32, d, len(_SHARES)), take_matrix(worker, np.float64, d, len(_SHARES))
    bar, lowest, across = np.inf, np.inf, -1
    for axis in range(d):
        values, least = gathered(worker, planes.axes[axis], sample), gathered(worker, planes.minima[axis], sample)
        _find_levels(worker, values, levels[axis])
        for share in range(len(_SHARES)):
            low = touching = 0
            for k in range(len(values)):
                low, touching = low + (values[k] < levels[axis, share]), touching + (least[k] < levels[axis, share])
            guesses[axis, share] = _cost(low, touching, len(sample), share)
            bar = min(bar, 1.25 * guesses[axis, share])
    for axis in range(d):
        for share in range(len(_SHARES)):
            if guesses[axis, share] <= bar:
                low, touching = _divide(planes.axes[axis], planes.minima[axis], vertices, levels[axis, share], sides)
                cost = _cost(low, touching, n, share)
                if cost < lowest:
                    lowest, across = cost, axis
                    copy(sides, best)
    return across >= 0 and _is_flat(planes.axes[across], vertices, best)


@kernel
def _find_levels(worker: int, values: Array, levels: Array) -> None:
    """The quantiles at the shares. Each selection narrows the run in which the next one on its side lies."""
    n = len(values)
    keys, order, start, stop = take(worker, np.float64, n), take(worker, np.int32, n), 0, n
    copy(values, keys)
    for share in range(len(_SHARES)):
        at, below = int(_SHARES[share] * n), share % 2
        select(order, keys, 0 if below or share == 0 else start, stop if below else n - 1, at)
        levels[share] = keys[at]
        start, stop = start if below else at, at if below or share == 0 else stop


@kernel
def _is_flat(values: Array, vertices: Array, sides: Array) -> bool:
    """Whether the separator lies in one or two layers."""
    first, second, layers, size = 0.0, 0.0, 0, 0
    for k in range(len(vertices)):
        if sides[k] == SEPARATOR:
            value, size = values[vertices[k]], size + 1
            if layers == 0 or (value != first and value != second):
                first, second, layers = first if layers else value, value, layers + 1
    return layers <= 2 and 4 * layers < size


@kernel
def _cost(low: int, touching: int, total: int, share: int) -> float:
    """The separator's size, raised for uneven sides. The middle, share 0, is left only for a real neck.

    `touching` counts the low side and its neighbours.
    """
    high = total - touching
    if not (low and high):
        return np.inf
    return (touching - low + 0.5) * (low + high) ** 2 / (4.0 * low * high) * (1.3 if share else 1)


@kernel
def _divide(values: Array, least: Array, vertices: Array, level: float, sides: Array) -> tuple[int, int]:
    low = touching = 0
    for k in range(len(vertices)):
        below, touches = values[np.uint32(vertices[k])] < level, least[np.uint32(vertices[k])] < level
        sides[k], low, touching = (not below) * (1 + touches), low + below, touching + touches
    return low, touching


@kernel
def select(order: Array, keys: Array, first: int, last: int, middle: int) -> None:
    """Hoare's selection: afterwards no key before `middle` is larger than one from there on."""
    while first < last:
        pivot, i, j = keys[middle], first, last
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j], order[i], order[j] = keys[j], keys[i], order[j], order[i]
                i, j = i + 1, j - 1
        first, last = i if j < middle else first, j if middle < i else last
