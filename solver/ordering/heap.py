"""A binary heap of vertices, least key first, for kernels. `places` holds where each vertex is in it, or -1.

Numba's cache does not see edits to this file in the kernels that call it: delete `__pycache__` after one.
"""

import numpy as np

from frontal_kernels.jit import kernel


@kernel
def settle(heap: np.ndarray, places: np.ndarray, keys: np.ndarray, size: int, vertex: int, place: int) -> None:
    """Put `vertex` at `place`, and move it up or down to where its key belongs."""
    key = keys[vertex]
    while place > 0:
        above = np.uint32(heap[(place - 1) >> 1])
        if keys[above] <= key:
            break
        heap[place], places[above] = above, place
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += keys[np.uint32(heap[child + 1])] < keys[np.uint32(heap[child])]
        below = np.uint32(heap[child])
        if keys[below] >= key:
            break
        heap[place], places[below] = below, place
        place = child
    heap[place], places[vertex] = vertex, place
