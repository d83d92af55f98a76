"""One solver on one problem, in this process: from the matrix to a true relative residual of 1e-8."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse.linalg as sla

from .peers import PEERS, Inverse
from .problems import Problem
from .results import Row
from .timing import best_time, timed

RTOL = 1e-8
ACCEPTED = 2 * RTOL  # cg stops on its recurrence, which drifts a little from the true residual
WARM_REPEATS = 30  # a handful of short runs can all fall in one slow spell of a shared host


def measure(problem: Problem, solver: str, patience: float) -> Row:
    """With the option `warm`, the best of several runs in this process; otherwise the first."""
    name, *options = solver.split(":")
    repeats = WARM_REPEATS if "warm" in options else 1
    options = [option for option in options if option != "warm"]
    b = np.random.default_rng(0).standard_normal(problem.A.shape[0]).astype(problem.A.dtype)
    rows = [
        _frontal(problem, b, options) if name == "frontal" else _peer(problem, b, name, options, patience)
        for _ in range(repeats)
    ]
    return min(rows, key=lambda row: row["seconds"])


def _frontal(problem: Problem, b: np.ndarray, options: list[str]) -> Row:
    import frontal_solver as fs

    if options not in ([], ["blind"]):
        raise ValueError(f"frontal takes the options blind and warm, not {options}")
    steps: list[float] = []

    def solve() -> np.ndarray:
        try:
            return M.solve(b, rtol=RTOL, callback=steps.append)
        except fs.ConvergenceError as error:
            return error.x

    M, setup = timed(lambda: fs.factorize(problem.A, None if options else problem.coords))
    return _finish(problem, b, setup, solve, M.matvec) | {"steps": len(steps)} | _anatomy(M)


def _anatomy(M: Any) -> Row:
    counts = {name: int(getattr(M.report, name)) for name in ("largest_dense", "peeled_fronts", "samples")}
    phases = {name: [round(float(phase.seconds), 5), float(phase.flops)] for name, phase in M.report.phases.items()}
    return counts | {"nbytes": int(M.nbytes), "phases": phases}


def _peer(problem: Problem, b: np.ndarray, name: str, options: list[str], patience: float) -> Row:
    inverse, setup = timed(PEERS[name](problem, *options))
    steps: list[None] = []
    row = _finish(problem, b, setup, lambda: _iterate(problem, b, inverse, patience, steps), inverse)
    return row | {"steps": len(steps)}


def _iterate(problem: Problem, b: np.ndarray, inverse: Inverse, patience: float, steps: list[None]) -> np.ndarray:
    """The last iterate of the Krylov method that suits the problem, after at most `patience` seconds."""
    A, deadline, latest = problem.A, time.perf_counter() + patience, [np.zeros_like(b)]

    def apply(r: np.ndarray) -> np.ndarray:
        if time.perf_counter() > deadline:
            raise TimeoutError
        steps.append(None)
        return inverse(r)

    def remember(x: np.ndarray) -> None:
        latest[0] = x

    shared = {"M": sla.LinearOperator(A.shape, apply, dtype=A.dtype), "rtol": RTOL, "callback": remember}
    with suppress(TimeoutError):
        if problem.definite:
            return sla.cg(A, b, maxiter=2000, **shared)[0]
        return sla.gcrotmk(A, b, m=60, k=10, maxiter=30, **shared)[0]
    return latest[0]


def _finish(problem: Problem, b: np.ndarray, setup: float, solve: Callable[[], np.ndarray], inverse: Inverse) -> Row:
    x, iterating = timed(solve)
    peak = _peak_gib()
    residual = float(np.linalg.norm(b - problem.A @ x) / np.linalg.norm(b))
    return {
        "status": "ok" if residual <= ACCEPTED else "not converged",
        "n": len(b),
        "seconds": setup + iterating,
        "setup": setup,
        "solve": iterating,
        "apply": best_time(lambda: inverse(b)),
        "residual": residual,
        "gib": peak,
    }


def _peak_gib() -> float:
    """Linux's exact high-water mark. Elsewhere 0, which leaves the peak to the parent's sampling."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return 0.0
