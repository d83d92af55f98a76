"""The 3-D counterpart of the nested-dissection experiment: the Schur complement on the middle plane of a cube."""

from collections.abc import Iterable, Iterator

import numpy as np

import frontal_solver
from frontal_solver._gallery import poisson

from .measure import Row, compare_formats

TITLE = "Nested dissection: the middle plane of a cube, N points (r = 10, m = 50)"
SIZES = {"quick": (9, 15), "full": (15, 23, 31, 47)}  # points a side


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for side in sizes:
        A, points = poisson(side)
        plane = np.flatnonzero(points[:, 2] == np.median(points[:, 2]))
        schur = frontal_solver.schur_complement(A, plane)
        yield from compare_formats(schur, points[plane], rank=10, leaf_size=50, symmetry="symmetric")
