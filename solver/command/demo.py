"""`frontal-h demo`."""

from time import perf_counter

import numpy as np

from .._gallery import poisson
from ..api import factorize
from .residual import true_residual


def run_demo(size: int) -> None:
    """Factor and solve Poisson's equation on a cube of `size` points a side."""
    A, coords = poisson(size)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    print(f"Poisson's equation on a {size} x {size} x {size} grid: {A.shape[0]:,} unknowns\n", flush=True)

    start = perf_counter()
    M = factorize(A, coords)
    factored = perf_counter()
    history: list[float] = []
    x = M.solve(b, callback=history.append)
    solved = perf_counter()

    print(M.report)
    print(f"\nfactored in {factored - start:.1f} s, solved in {solved - factored:.1f} s")
    print(f"steps: {len(history)}")
    print(f"true residual: {true_residual(A, x, b):.1e}")
