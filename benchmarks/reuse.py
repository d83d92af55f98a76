"""What a second use of a factorization costs: more columns, new values, and a trip to disk."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import frontal_solver as fs

from .markdown import figure, table
from .problems import Problem
from .timing import best_time, timed

COLUMNS = 64


def reuse(problem: Problem) -> str:
    M = fs.factorize(problem.A, problem.coords)  # also loads the compiled kernels, off the clock
    B = np.random.default_rng(0).standard_normal((M.shape[0], COLUMNS)).astype(problem.A.dtype)
    rows = [*_columns("M @ B", M.dot, B), *_columns("M.solve(B)", M.solve, B), *_refactor(problem), *_storage(M)]
    return table([f"`{problem.name}`", "seconds", "comparison"], rows)


def _columns(name: str, apply: Callable[[np.ndarray], np.ndarray], B: np.ndarray) -> list[list[str]]:
    b = B[:, 0].copy()
    alone, together = best_time(lambda: apply(b)), best_time(lambda: apply(B), 2) / COLUMNS
    return [
        [f"`{name}`, one column", figure(alone), ""],
        [f"`{name}`, each of {COLUMNS} columns", figure(together), f"{together / alone:.0%} of one alone"],
    ]


def _refactor(problem: Problem) -> list[list[str]]:
    A, changed = problem.A, 2 * problem.A
    _, whole = timed(lambda: fs.factorize(A, problem.coords))
    analysis, analysing = timed(lambda: fs.analyze(A, problem.coords))
    _, first = timed(lambda: analysis.factorize(A))
    _, again = timed(lambda: analysis.factorize(changed))
    parts = {"`analyze`": analysing, "its first `factorize`": first, "its next `factorize`": again}
    rows = [[name, figure(seconds), f"{seconds / whole:.0%} of `factorize`"] for name, seconds in parts.items()]
    return [["`factorize`", figure(whole), ""], *rows]


def _storage(M: Any) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "factorization")
        times = {"`M.save`": timed(lambda: M.save(path))[1], "`load`, file cached": best_time(lambda: fs.load(path))}
        size = path.stat().st_size / 1e6
    return [[name, figure(took), f"{figure(size)} MB at {figure(size / took)} MB/s"] for name, took in times.items()]
