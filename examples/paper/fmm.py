"""Laplace interactions of random points on the unit sphere, applied by the Flatiron Institute's FMM to 1e-4."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .measure import Row, compare_formats

TITLE = "3-D Laplace on a sphere, through fmm3dpy at 1e-4 (r = 20, m = 50)"
# Up to about 1,000 points fmm3dpy sums directly. Above that a column takes some 20 ms, and a size several minutes.
SIZES = {"quick": (100, 400), "full": (700, 1000, 1400)}


def sphere(n: int) -> np.ndarray:
    points = np.random.default_rng(0).standard_normal((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def laplace(points: np.ndarray) -> LinearOperator:
    from fmm3dpy import lfmm3d

    n = len(points)

    def potentials(x: np.ndarray) -> np.ndarray:
        charges = x.reshape(n, -1).T
        out = lfmm3d(eps=1e-4, sources=points.T, charges=charges.squeeze(), pg=1, nd=len(charges))
        return out.pot.T.reshape(x.shape)

    return LinearOperator((n, n), matvec=potentials, matmat=potentials, dtype=float)


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        points = sphere(n)
        yield from compare_formats(laplace(points), points, rank=20, leaf_size=50, symmetry="symmetric")
