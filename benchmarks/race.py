"""Give each job a process of its own: `python -m benchmarks.race OUTPUT JOB ARGUMENTS`, with JSON in and out."""

import json
import mmap
import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from pathlib import Path

import numpy as np
import psutil

from . import libraries, measure, systems
from .cores import Sampler, environment_for
from .results import DIRECT, ROOT, Row, kind, median, seconds, sources


def _whole_job(name: str, runs: int) -> Row:
    from . import jobs  # only here, since it imports frontal-h

    return jobs.measure(name, runs)


LONGEST = 1800  # seconds
SHARE_OF_MEMORY = 0.75  # a job is ended before the machine starts to swap
# Times the best time, and the least memory, among the direct peers. A peer that is beyond both is not run again.
CONTENDING = {seconds: 1.3, itemgetter("gib"): 1.02}
JOBS = {"build": systems.build, "measure": measure.measure, "warm-up": measure.warm_up, "whole": _whole_job}


def race(system: str, solvers: Sequence[str], patience: float, runs: int = 1, cores: int = 0) -> list[Row]:
    """The median run of each solver. They take turns, so that a slow spell of the machine falls on all alike.

    With `cores`, each also has an estimate of its time on that many.
    """
    if not systems.path(system).exists():
        print(f"{system}: building", flush=True)
        if failure := _job("build", system)[0]:
            print(f"{system} is left out: {failure.get('note', failure['status'])}")
            return []
    found = {solver: [_run(system, solver, patience, cores)] for solver in solvers}
    for solver in contenders([rows[0] for rows in found.values()]) * (runs - 1):
        found[solver].append(_run(system, solver, patience, cores, found[solver][0]["gib"]))
    return [median(rows) for rows in found.values()]


def contenders(rows: list[Row]) -> list[str]:
    """The solvers that solved, but for direct peers that are far from being the fastest or the leanest of theirs."""
    solved = [row for row in rows if row["status"] == "ok"]

    def is_close(row: Row) -> bool:
        rivals = [each for each in solved if kind(each) in DIRECT and sources(each) == sources(row)]
        return any(of(row) <= margin * min(map(of, rivals)) for of, margin in CONTENDING.items())

    return [row["solver"] for row in solved if kind(row) not in DIRECT or is_close(row)]


def whole_job(name: str, runs: int) -> Row:
    row, said = _job("whole", name, runs)
    return _job("whole", name, runs)[0] if "compiling" in said else row


def _run(system: str, solver: str, patience: float, cores: int, expected_gib: float = 1.0) -> Row:
    named = solver.replace("frontal", f"frontal:workers={cores}") if cores else solver
    for _ in range(2):  # again, if it met a kernel that the warm-up had not
        _touch_memory(expected_gib)
        sampler, settings = (Sampler(), environment_for(cores)) if cores else (None, {})
        row, said = _job("measure", system, named, patience, sampler=sampler, settings=settings)
        if "compiling" not in said:
            break
    row |= sampler.estimate(row, cores) | {"cores": cores} if sampler and "began" in row else {}
    row.pop("began", None)
    print(f"{system:17} {solver:26} {_summary(row)}", flush=True)
    return {"system": system, "solver": solver} | row


def _touch_memory(gib: float) -> None:
    """A virtual machine gives idle pages back to its host. Whoever ran after a pause would pay seconds to get them."""
    with mmap.mmap(-1, int(gib * 2**30), mmap.MAP_PRIVATE) as pages:
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        np.frombuffer(pages, np.uint8)[:: mmap.PAGESIZE] = 1


def available(solvers: Sequence[str]) -> list[str]:
    """The solvers that can run here. The others are named."""
    lacks = {solver: libraries.lacking(solver) for solver in solvers}
    for name, lack in {solver.split(":")[0]: lack for solver, lack in lacks.items() if lack}.items():
        print(f"{name} is left out: it needs {lack}.")
    return [solver for solver in solvers if not lacks[solver]]


def warm_up() -> None:
    _job("warm-up")


def _summary(row: Row) -> str:
    if "n" not in row:
        return f"{row['status']} {row.get('note', '')}"
    details = "n={n} setup={setup:.2f} solve={solve:.2f} steps={steps} residual={residual:.0e} {status}"
    return f"{seconds(row):7.2f} s {row['gib']:5.2f} GiB  {details.format(**row)}"


def _job(job: str, *arguments: object, sampler: Sampler | None = None, settings: dict | None = None) -> tuple[Row, str]:
    """The job's result or failure, and what it wrote to stderr."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", errors="replace") as messages:
        output = Path(folder, "row.json")
        command = [sys.executable, "-m", "benchmarks.race", str(output), job, json.dumps(arguments)]
        child = psutil.Popen(command, cwd=ROOT, stderr=messages, env=os.environ | (settings or {}))
        exceeded = _supervise(child, sampler or (lambda _: time.sleep(0.2)))
        messages.seek(0)
        sys.stderr.write(said := messages.read())
        if output.exists():
            return json.loads(output.read_text()), said
        last_words = said.strip().rpartition("\n")[2] or f"exit code {child.returncode}"
        return {"status": exceeded} if exceeded else {"status": "failed", "note": last_words}, said


def _supervise(child: psutil.Popen, wait: Callable[[psutil.Popen], None]) -> str | None:
    """Wait for the child, or end it and say which limit it passed."""
    deadline, largest = time.monotonic() + LONGEST, SHARE_OF_MEMORY * psutil.virtual_memory().total
    try:
        while child.poll() is None:
            if time.monotonic() > deadline:
                return "out of time"
            with suppress(psutil.Error):  # it may just have ended
                if child.memory_info().rss > largest:
                    return "out of memory"
            wait(child)
        return None
    finally:
        if child.poll() is None:
            child.kill()
            child.wait()


if __name__ == "__main__":
    result = JOBS[sys.argv[2]](*json.loads(sys.argv[3]))
    Path(sys.argv[1]).write_text(json.dumps(result or {}))
