"""The Schur complement on the middle line of an N × 51 Poisson grid, applied by sparse solves on the two halves."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_matrix

import frontal_solver
from frontal_solver._gallery import strip

from .measure import Row, compare_formats

TITLE = "Nested dissection: the middle line of an N × 51 grid (r = 10, m = 50)"
SIZES = {"quick": (256, 512), "full": (1024, 4096, 16384, 65536)}


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        yield from compare_on_separator(*strip(n))


def compare_on_separator(A: csr_matrix, points: np.ndarray) -> Iterator[Row]:
    """The formats, on the Schur complement of the middle layer across the grid's last axis."""
    middle = np.flatnonzero(points[:, -1] == np.median(points[:, -1]))
    schur = frontal_solver.schur_complement(A, middle)
    return compare_formats(schur, points[middle], rank=10, leaf_size=50, symmetry="symmetric")
