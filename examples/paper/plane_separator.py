"""The 3-D counterpart of the nested-dissection experiment: the Schur complement on the middle plane of a cube."""

from collections.abc import Iterable, Iterator

from frontal_solver._gallery import poisson

from .measure import Row
from .nested_dissection import compare_on_separator

TITLE = "Nested dissection: the middle plane of a cube, N points (r = 10, m = 50)"
SIZES = {"quick": (9, 15), "full": (15, 23, 31, 47)}  # points a side


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for side in sizes:
        yield from compare_on_separator(*poisson(side))
