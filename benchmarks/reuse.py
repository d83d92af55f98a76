"""What a second use of a factorization costs: more columns, new values, and a trip to disk."""

import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

import frontal_solver as fs

from .report import figure, table
from .systems import System

COLUMNS = 64


def reuse(system: System) -> str:
    A, coords, b = system.A, system.coords, system.b
    M, analysis = fs.factorize(A, coords), fs.analyze(A, coords)
    B = np.random.default_rng(0).standard_normal((len(b), COLUMNS)).astype(A.dtype)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "factors.fh")
        times = {
            "`M @ b`": _best(lambda: M @ b),
            f"`M @ B`, each of {COLUMNS} columns": _best(lambda: M @ B) / COLUMNS,
            "`M.solve(b)`": _best(lambda: M.solve(b)),
            f"`M.solve(B)`, each of {COLUMNS} columns": _best(lambda: M.solve(B)) / COLUMNS,
            "`factorize`": _best(lambda: fs.factorize(A, coords)),
            "`analyze`": _best(lambda: fs.analyze(A, coords)),
            "`analysis.factorize`, after its first": _best(lambda: analysis.factorize(A)),
            "`M.save`": _best(lambda: M.save(path)),
            "`load`, file cached": _best(lambda: fs.load(path)),
        }
    return table(["operation", "seconds"], ([name, figure(took)] for name, took in times.items()))


def _best(operation: Callable[[], object]) -> float:
    """Of two calls, since the first may load kernels or make plans."""
    return min(timeit.repeat(operation, number=1, repeat=2))
