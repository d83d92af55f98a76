"""Flat separators, as a grid has them. They compress best."""

import numpy as np

from frontal_kernels.jit import kernel

from .flow import SEPARATOR

_SAMPLE = 4_000  # vertices on which planes are shortlisted
_SPREAD = np.sort(np.arange(_SAMPLE, dtype=np.int64) * 2654435769 % 2**32)  # golden steps fall into no rhythm of a grid
_SHARES = np.array([0.503, 0.42, 0.58, 0.34, 0.66])  # just off the middle, so that the sample decides no tie


def flat_cut(axes: np.ndarray, minima: np.ndarray, vertices: np.ndarray) -> np.ndarray | None:
    """Each vertex's side of the best cut across an axis, or SEPARATOR. None unless that is flat.

    `minima` holds, by axis, the least coordinate among each vertex's neighbours.
    """
    sample = vertices if len(vertices) <= _SAMPLE else vertices[_SPREAD * len(vertices) >> 32]
    values, least = np.sort(axes.take(sample, axis=1)), np.sort(minima.take(sample, axis=1))
    levels = values[:, (_SHARES * len(sample)).astype(int)]
    guesses = {
        (axis, share): _cost(low, touching, len(sample), share)
        for axis, at in enumerate(levels)
        for share, (low, touching) in enumerate(zip(values[axis].searchsorted(at), least[axis].searchsorted(at)))
    }
    bar, best, lowest = 1.25 * min(guesses.values()), None, np.inf
    for axis, share in (at for at, guess in guesses.items() if guess <= bar):
        sides = np.empty(len(vertices), np.int8)
        counts = _divide(axes[axis], minima[axis], vertices, levels[axis, share], sides)
        if (cost := _cost(counts[0], counts[1], len(vertices), share)) < lowest:
            best, lowest = (axis, sides), cost
    if best is None:
        return None
    separator = vertices[best[1] == SEPARATOR]
    layers = len(np.unique(axes[best[0], separator]))
    return best[1] if layers <= 2 and 4 * layers < len(separator) else None


def _cost(low: int, touching: int, total: int, share: int) -> float:
    """The separator's size, raised for uneven sides. The middle, share 0, is left only for a real neck.

    `touching` counts the low side and its neighbours.
    """
    high = total - touching
    if not (low and high):
        return np.inf
    return (touching - low + 0.5) * (low + high) ** 2 / (4.0 * low * high) * (1.3 if share else 1)


@kernel
def _divide(
    values: np.ndarray, least: np.ndarray, vertices: np.ndarray, level: float, sides: np.ndarray
) -> tuple[int, int]:
    low = touching = 0
    for k in range(len(vertices)):
        below, touches = values[np.uint32(vertices[k])] < level, least[np.uint32(vertices[k])] < level
        sides[k], low, touching = (not below) * (1 + touches), low + below, touching + touches
    return low, touching
