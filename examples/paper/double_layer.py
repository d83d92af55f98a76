"""The double-layer boundary integral operator on a smooth contour, with the paper's factor of 1 / 4π.

The black box works by FFTs. fmm2dpy 0.0.5 does not import under NumPy 2.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .contour import Contour, star
from .measure import Row, compare_formats
from .smooth import coarse_size, smooth_kernel

TITLE = "Double layer on a contour, through FFTs (r = 20, m = 200)"
SIZES = {"quick": (800, 1200), "full": (800, 3200, 12800, 51200)}


def kernel(contour: Contour) -> np.ndarray:
    values = (contour.normals / contour.differences()).real  # (x − y)·n(y) / |x − y|²
    np.fill_diagonal(values, -contour.curvatures / 2)
    return values


def double_layer(n: int) -> LinearOperator:
    weights = aslinearoperator(sp.diags_array(star(n).weights / (4 * np.pi)))
    return aslinearoperator(sp.eye_array(n) / 2) + smooth_kernel(kernel(star(coarse_size(n))), n) @ weights


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        yield from compare_formats(double_layer(n), star(n).points, rank=20, leaf_size=200)
