"""Sorting the nodes of a separator so that every run of them is compact in space."""

import numpy as np

from frontal_kernels.jit import kernel

_SMALLEST = 3  # nodes in a group that is not halved again


def tiled(points: np.ndarray, weights: np.ndarray, tile: int) -> tuple[np.ndarray, np.ndarray]:
    """An order by recursive bisection, and the tile at each place in it. Tiles weigh about `tile` at most."""
    n, total = len(points), int(weights.sum())
    order, begins = np.arange(n, dtype=np.int32), np.zeros(n, np.int32)
    stack = np.empty((64, 3), np.int64)
    stack[0] = 0, n, 1 if total <= 1.5 * tile else -(-total // tile)
    _bisect(np.ascontiguousarray(points, np.float32), order, begins, np.empty(n), stack)
    return order, begins.cumsum(dtype=np.int32)


@kernel
def _bisect(points: np.ndarray, order: np.ndarray, begins: np.ndarray, keys: np.ndarray, stack: np.ndarray) -> None:
    """The stack holds runs of `order`, each with the number of tiles that it is to make."""
    height = 1
    while height:
        height -= 1
        start, stop, tiles = stack[height, 0], stack[height, 1], stack[height, 2]
        if stop - start <= (1 if tiles > 1 else _SMALLEST):
            continue
        _project(points, order, start, stop, keys)
        low_tiles = tiles // 2
        middle = max(start + ((stop - start) * low_tiles // tiles if low_tiles else (stop - start) // 2), start + 1)
        _select(order, keys, start, stop - 1, middle)
        begins[middle] = tiles > 1
        stack[height, 1], stack[height, 2] = middle, low_tiles
        stack[height + 1, 0], stack[height + 1, 1], stack[height + 1, 2] = middle, stop, tiles - low_tiles
        height += 2


@kernel
def _project(points: np.ndarray, order: np.ndarray, start: int, stop: int, keys: np.ndarray) -> None:
    """Keys along the axis of most variance. A little of the others breaks the ties of a grid in an orderly way."""
    widest, most = 0, -1.0
    for axis in range(points.shape[1]):
        total = squares = 0.0
        for k in range(start, stop):
            offset = np.float64(points[order[k], axis] - points[order[start], axis])
            total, squares = total + offset, squares + offset * offset
        variance = squares - total * total / (stop - start)
        if variance > most:
            widest, most = axis, variance
    for k in range(start, stop):
        keys[k] = 0.0
        for axis in range(points.shape[1]):
            keys[k] += points[order[k], axis] * (1.0 if axis == widest else 1e-5)


@kernel
def _select(order: np.ndarray, keys: np.ndarray, first: int, last: int, middle: int) -> None:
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
