"""The double-layer boundary integral operator on a smooth contour, with the paper's factor of 1 / 4π.

The black box is the dense matrix, which owes nothing to our tree. fmm2dpy 0.0.5 does not import under NumPy 2.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .contour import Contour, star
from .measure import Row, compare_formats

TITLE = "Double layer on a contour, dense black box (r = 20, m = 200)"
SIZES = {"quick": (800, 1200), "full": (800, 1600, 3200, 6400)}


def double_layer(contour: Contour) -> np.ndarray:
    kernel = (contour.normals / contour.differences()).real  # (x − y)·n(y) / |x − y|²
    np.fill_diagonal(kernel, -contour.curvatures / 2)
    return np.eye(len(kernel)) / 2 + kernel * (contour.weights / (4 * np.pi))


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        contour = star(n)
        yield from compare_formats(double_layer(contour), contour.points, rank=20, leaf_size=200)
