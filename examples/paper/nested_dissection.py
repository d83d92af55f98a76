"""The Schur complement on the middle line of an N × 51 Poisson grid, applied by sparse solves on the two halves."""

from collections.abc import Iterable, Iterator

import numpy as np

import frontal_solver
from frontal_solver._gallery import strip

from .measure import Row, compare_formats

TITLE = "Nested dissection: the middle line of an N × 51 grid (r = 10, m = 50)"
SIZES = {"quick": (256, 512), "full": (1024, 4096, 16384, 65536)}


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        A, points = strip(n)
        line = np.flatnonzero(points[:, 1] == np.median(points[:, 1]))
        schur = frontal_solver.schur_complement(A, line)
        yield from compare_formats(schur, points[line], rank=10, leaf_size=50, symmetry="symmetric")
