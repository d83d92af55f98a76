"""The child process: `python -m benchmarks.worker OUTPUT JOB ARGUMENT...` writes the job's row to OUTPUT as JSON."""

import json
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from . import problems
from .measure import measure
from .results import Row

# Between them: every symmetry, real and complex, and single and double storage.
WARM_UP = ("poisson(14)", "helmholtz(14)", "convection(14)", "cavity(14)", "contrast(14)")


def build(name: str, meshes: str, path: str) -> Row:
    problems.store(problems.build(name, meshes), path)
    return {"status": "ok"}


def solve(path: str, solver: str, patience: str) -> Row:
    return measure(problems.load(path), solver, float(patience))


def warm_up() -> Row:
    """Fill Numba's cache on disk, so that no timed run compiles."""
    import frontal_solver as fs

    for problem in map(problems.build, WARM_UP):
        b = np.ones(problem.A.shape[0], problem.A.dtype)
        for options in {}, {"coords": problem.coords, "subdomain_size": 300, "peel_above": 100}:
            with suppress(fs.ConvergenceError):  # the kernels are compiled all the same
                fs.solve(problem.A, b, **options)
    return {"status": "ok"}


def attempt(job: str, arguments: list[str]) -> Row:
    jobs: dict[str, Callable[..., Row]] = {"build": build, "solve": solve, "warm-up": warm_up}
    try:
        return jobs[job](*arguments)
    except ImportError as error:
        return {"status": "missing", "note": str(error)}
    except Exception as error:  # one solver's failure is a result, and the others still run
        traceback.print_exc()
        return {"status": "failed", "note": f"{type(error).__name__}: {error}"}


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(attempt(sys.argv[2], sys.argv[3:])))
