"""One solver on one system, in this process: from the matrix to a true relative residual of 1e-8."""

import os
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse.linalg as sla

from . import survey, systems
from .peers import PEERS, Inverse, Setup
from .results import Row
from .systems import System

RTOL = 1e-8
ACCEPTED = 2 * RTOL  # cg stops on its recurrence, which drifts a little from the true residual
SMALL = 20_000  # unknowns below which a first run would mostly time the loading of code
SOLVERS = (
    "frontal[:TOL][:blind][:gradient][:workers=COUNT][:dask=WORKERS], blr:TOL[:single], mumps[:single], "
    "pardiso[:single], hypre[:THRESHOLD][:aggressive][:vector][:ilu], cholmod, splu; "
    "all but hypre may end in :sources=COUNT"
)
_NUMBER = r"\d*\.?\d+(e-?\d+)?"
_SOLVER = re.compile(
    rf"(frontal(:{_NUMBER})?(:blind)?(:gradient)?(:workers=[1-9]\d*)?(:dask=[1-9]\d*)?|(blr:{_NUMBER}|mumps|pardiso)(:single)?|cholmod|splu)"
    rf"(:sources=[1-9]\d*)?|hypre(:{_NUMBER})?(:aggressive)?(:vector)?(:ilu)?"
)


def parse(solver: str) -> tuple[str, dict[str, Any]]:
    """The solver's name and its options."""
    if not _SOLVER.fullmatch(solver):
        raise ValueError(f"{solver!r} names no solver. Give one of {SOLVERS}.")
    name, *words = solver.split(":")
    options: dict[str, Any] = {}
    for word in words:
        key, _, count = word.partition("=")
        options |= {key: int(count) if count else True} if key.isalpha() else {"tol": float(word)}
    return name, options


def measure(name: str, solver: str, patience: float) -> Row:
    """A peer gives up after iterating for `patience` seconds."""
    system, (kind, options) = systems.load(name), parse(solver)
    with _cluster(options.pop("dask", 0)) as client:
        sources = options.pop("sources", 0)
        if kind == "frontal":
            gradient = systems.gradient(name) if options.pop("gradient", False) else None
            run = _frontal(system, sources, client=client, gradient=gradient, **options)
        else:
            run = partial(_peer, system, PEERS[kind](system, **options), sources, patience)
        Path("/proc/self/clear_refs").write_text("5")  # the peak of loading the system is not the solver's
        row = run()
        if client:
            row["gib"] += sum(client.run(peak_gib).values())
        return _best_of_repeats(run, row) if len(system.b) < SMALL else row


def warm_up() -> None:
    """Fill the kernel cache, for this very processor."""
    from frontal_kernels.ahead import compile_all

    compile_all(None, len(os.sched_getaffinity(0)))


def peak_gib() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def _best_of_repeats(run: Callable[[], Row], first: Row) -> Row:
    """The peak is the first run's, since the peers' factors are never freed."""
    deadline, rows = time.perf_counter() + 2, [first, run()]
    while len(rows) < 30 and time.perf_counter() < deadline:
        rows.append(run())
    return min(rows, key=lambda row: row["setup"] + row["solve"]) | {"gib": first["gib"]}


def _cluster(workers: int) -> AbstractContextManager[Any]:
    if not workers:
        return nullcontext()
    from distributed import Client

    private = {"host": "127.0.0.1", "dashboard_address": None}
    private["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return Client(n_workers=workers, threads_per_worker=1, **private)


def _frontal(system: System, sources: int, blind: bool = False, **options: Any) -> Callable[[], Row]:
    def run() -> Row:
        steps: list[float] = []
        start = time.perf_counter()
        import frontal_solver as fs  # on the clock, and only here so that it adds nothing to a peer's peak

        M = fs.factorize(
            system.A, None if blind else system.coords, expected_solves=sources or None, progress=False, **options
        )
        ready = time.perf_counter()
        if sources:
            solve = partial(M.solve, rtol=survey.RTOL)
            return _surveyed(system, sources, solve, ready - start) | _anatomy(M)
        try:
            x = M.solve(system.b, rtol=RTOL, callback=steps.append)
        except fs.ConvergenceError as error:
            x = error.x
        return _outcome(system, x, start, ready, len(steps)) | _anatomy(M)

    return run


def _anatomy(M: Any) -> Row:
    counts = {name: int(getattr(M.report, name)) for name in ("largest_dense", "peeled_fronts", "samples")}
    phases = {name: [round(float(phase.seconds), 5), float(phase.flops)] for name, phase in M.report.phases.items()}
    choices = {"tol": float(M.report.tol), "precision": M.report.precision}
    return counts | choices | {"nbytes": int(M.nbytes), "phases": phases, "h2_share": _h2_share(M)}


def _h2_share(M: Any) -> float:
    """Of an exact elimination's arithmetic, that in separators whose update is peeled, and in their parents."""
    fronts = M._solver.origin.analysed.symbolic.tree.fronts
    widest = sorted(fronts, key=lambda front: -len(front.boundary))[: M.report.peeled_fronts]  # a system is one body
    peeled = {front.number for front in widest if front.children}
    sizes = np.array([(front.size, len(front.boundary)) for front in fronts], float)
    work = [
        s * (s * s / 3 + b * (s + b)) if front.children else 2.0 * front.flops for (s, b), front in zip(sizes, fronts)
    ]
    counted = [not peeled.isdisjoint((front.number, *front.children)) for front in fronts]
    return round(float(np.dot(work, counted) / max(sum(work), 1)), 3)


def _peer(system: System, setup: Setup, sources: int, patience: float) -> Row:
    start = time.perf_counter()
    inverse = setup()
    ready = time.perf_counter()
    if sources:
        return _surveyed(system, sources, partial(survey.refined, system.A, inverse), ready - start)
    x, steps = _iterate(system, inverse, ready + patience)
    return _outcome(system, x, start, ready, steps)


def _iterate(system: System, inverse: Inverse, deadline: float) -> tuple[np.ndarray, int]:
    """The last iterate of the Krylov method that suits the system, and how often it applied `inverse`."""
    A, b, latest, steps = system.A, system.b, np.zeros_like(system.b), 0

    def apply(r: np.ndarray) -> np.ndarray:
        nonlocal steps
        if time.perf_counter() > deadline:
            raise TimeoutError
        steps += 1
        return inverse(r)

    def remember(x: np.ndarray) -> None:
        nonlocal latest
        latest = x

    krylov = partial(sla.cg, maxiter=5000) if system.definite else partial(sla.gcrotmk, m=60, k=10, maxiter=30)
    with suppress(TimeoutError), np.errstate(all="ignore"):  # divergence is a result
        latest = krylov(A, b, M=sla.LinearOperator(A.shape, apply, dtype=A.dtype), rtol=RTOL, callback=remember)[0]
    return latest, steps


def _outcome(system: System, x: np.ndarray, start: float, ready: float, steps: int) -> Row:
    figures = {"setup": ready - start, "solve": time.perf_counter() - ready, "gib": peak_gib()}
    residual = float(np.linalg.norm(system.b - system.A @ x) / np.linalg.norm(system.b))
    status = "ok" if residual <= ACCEPTED else "not converged"
    rounded = {name: round(value, 5) for name, value in figures.items()}
    return {"status": status, "n": len(x), "began": start, **rounded, "steps": steps, "residual": residual}


def _surveyed(system: System, sources: int, solve: Callable[[Any], np.ndarray], setup: float) -> Row:
    took, residual = survey.run(system, sources, solve)
    figures = {name: round(value, 5) for name, value in {"setup": setup, "solve": took, "gib": peak_gib()}.items()}
    status = "ok" if residual <= survey.RTOL else "not converged"
    return {"status": status, "n": len(system.b), **figures, "steps": "", "residual": residual}
