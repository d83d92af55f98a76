"""The child process: `python -m benchmarks.cluster_runs OUTPUT PROBLEM WORKERS LIMIT`. No workers is the local run."""

import json
import logging
import pickle
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

import frontal_solver as fs

from . import problems
from .measure import RTOL, _peak_gib
from .results import Row
from .timing import timed

LOCAL_THREADS = 2


def solved(problem: problems.Problem, **options: Any) -> Row:
    A, b = problem.A, np.random.default_rng(0).standard_normal(problem.A.shape[0])
    before = _loopback_bytes()
    M, factoring = timed(lambda: fs.factorize(A, problem.coords, progress=False, **options))
    traffic = _loopback_bytes() - before
    x, solving = timed(lambda: M.solve(b, rtol=RTOL))
    return {
        "n": len(b),
        "factorize": factoring,
        "analysis": M.report.phases["analysis"].seconds,
        "solve": solving,
        "residual": float(np.linalg.norm(b - A @ x) / np.linalg.norm(b)),
        "nbytes": M.nbytes,
        "traffic": traffic,
        "peak": _peak_gib() * 2**30,
        "levels": [asdict(level) for level in M.report.levels],
    }


def on_cluster(problem: problems.Problem, workers: int, limit: int) -> Row:
    from distributed import Client

    from frontal_solver.cluster import parts

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    client, starting = timed(lambda: Client(n_workers=workers, threads_per_worker=1, memory_limit=limit, **options))
    sizes, sealed = [], parts._sealed

    def weighing(task: Any, *others: Any) -> Any:
        made = sealed(task, *others)
        sizes.append(len(made.task.data) - len(pickle.dumps(task.shape)))
        return made

    with client:
        first = set(client.run(warm_up))
        with mock.patch.object(parts, "_sealed", weighing):
            row = solved(problem, client=client)
        peaks = client.run(_peak_gib)
    return row | {
        "start": starting,
        "matrix_traffic": 2 * sum(sizes),  # to the scheduler, and on to a worker
        "limit": limit,
        "worker_peak": max(peaks.values()) * 2**30,
        "workers_lost": len(first - set(peaks)),
    }


def warm_up() -> None:
    """Load the kernels, so that no timed run does."""
    small = problems.build("poisson(14)")
    fs.solve(small.A, np.ones(14**3), small.coords, subdomain_size=300, peel_above=100, workers=1)


def _loopback_bytes() -> int:
    return sum(card.bytes_sent for name, card in psutil.net_io_counters(pernic=True).items() if name in ("lo", "lo0"))


def main(output: str, path: str, workers: str, limit: str) -> None:
    problem = problems.load(path)
    warm_up()
    row = on_cluster(problem, int(workers), int(limit)) if int(workers) else solved(problem, workers=LOCAL_THREADS)
    Path(output).write_text(json.dumps(row | {"problem": problem.name}))


if __name__ == "__main__":
    from .cluster_runs import main as importable_main  # so that the workers can find its functions by name

    importable_main(*sys.argv[1:])
