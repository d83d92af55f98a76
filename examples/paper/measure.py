"""The figures that the paper reports for an operator, in each format."""

import timeit
from collections.abc import Iterator
from typing import Any

import numpy as np

import frontal_h

FORMATS = ("h1", "h1+uniform", "uniform-h1", "h2")
Row = dict[str, Any]


def compare_formats(op: Any, points: np.ndarray, **options: Any) -> Iterator[Row]:
    n = len(points)
    for format in FORMATS:
        _warm_up(format)
        H = frontal_h.compress(op, points, format=format, **options)
        yield {
            "n": n,
            "format": format,
            "total_seconds": H.report.seconds,
            "net_seconds": H.report.net_seconds,
            "product_seconds": _product_seconds(H),
            "error": frontal_h.relative_error(op, H),
            "numbers_per_row": H.nbytes / H.dtype.itemsize / n,  # indices included
            "samples": H.samples,
        }


def _warm_up(format: str) -> None:
    """Keep the compiling and loading of kernels out of the times."""
    frontal_h.compress(np.ones((64, 64)), np.arange(64), format=format, rank=2, leaf_size=4)


def _product_seconds(H: frontal_h.CompressedMatrix) -> float:
    x = np.ones(H.shape[1])
    return min(timeit.repeat(lambda: H @ x, number=1, repeat=7))
