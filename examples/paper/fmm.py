"""Laplace interactions of random points on the unit sphere, applied by the Flatiron Institute's FMM to 1e-4."""

import hashlib
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .measure import Row, compare_formats

TITLE = "3-D Laplace on a sphere, through fmm3dpy at 1e-4 (r = 20, m = 50)"
SIZES = {"quick": (100, 400), "full": (2000, 8000, 32000)}
DIRECT_UP_TO = 1000  # points that fmm3dpy sums directly, sooner than a process starts
COLUMNS_A_CALL = 8  # fewer do not share the cost of the FMM's tree


def sphere(n: int) -> np.ndarray:
    points = np.random.default_rng(0).standard_normal((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def potentials(points: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """Only the charged points are sources: most test matrices charge one in a hundred, and so cost a thirtieth."""
    from fmm3dpy import lfmm3d

    charged, columns = charges.any(axis=1), charges.shape[1]
    if not charged.any():
        return np.zeros_like(charges)
    if charged.mean() > 0.5:
        out = lfmm3d(eps=1e-4, sources=points.T, charges=charges.T.squeeze(), pg=1, nd=columns).pot
    else:
        sources, densities = points[charged].T, charges[charged].T if columns > 1 else charges[charged, 0]
        out = lfmm3d(eps=1e-4, sources=sources, charges=densities, targets=points.T, pgt=1, nd=columns).pottarg
    return out.T.reshape(charges.shape)


class Laplace(LinearOperator):
    """The formats draw the same test matrices, so a product is made once, and a repeat adds its time to `spared`."""

    def __init__(self, points: np.ndarray, mapper: Callable = map) -> None:
        super().__init__(float, (len(points), len(points)))
        self.points, self.mapper, self.spared = points, mapper, 0.0
        self._made: dict[bytes, tuple[np.ndarray, float]] = {}

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1] < COLUMNS_A_CALL:
            return potentials(self.points, x)
        if (key := hashlib.sha256(x.tobytes()).digest()) in self._made:
            self.spared += self._made[key][1]
        else:
            start = time.perf_counter()
            shares = np.array_split(x, min(os.cpu_count() or 1, x.shape[1] // COLUMNS_A_CALL), axis=1)
            product = np.hstack(list(self.mapper(partial(potentials, self.points), shares)))
            self._made[key] = product, time.perf_counter() - start
        return self._made[key][0].copy()


def run(sizes: Iterable[int]) -> Iterator[Row]:
    # fmm3dpy's wheels have no threads.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for n in sizes:
            laplace = Laplace(sphere(n), pool.map if n > DIRECT_UP_TO else map)
            for row in compare_formats(laplace, laplace.points, rank=20, leaf_size=50, symmetry="symmetric"):
                row["total_seconds"] += laplace.spared
                laplace.spared = 0.0
                yield row
