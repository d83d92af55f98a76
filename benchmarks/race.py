"""Give each job a process of its own: `python -m benchmarks.race OUTPUT JOB ARGUMENTS`, with JSON in and out."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from . import libraries, measure, systems
from .results import ROOT, Row, seconds

LONGEST = 1800  # seconds
SHARE_OF_MEMORY = 0.75  # a job is ended before the machine starts to swap
JOBS = {"build": systems.build, "measure": measure.measure, "warm-up": measure.warm_up}


def race(system: str, solvers: Sequence[str], patience: float) -> Iterator[Row]:
    """Run the solvers back to back, so that a slow spell of the machine falls on all alike, and print each row."""
    if not systems.path(system).exists():
        print(f"{system}: building", flush=True)
        if failure := _job("build", system)[0]:
            print(f"{system} is left out: {failure.get('note', failure['status'])}")
            return
    for solver in solvers:
        row, said = _job("measure", system, solver, patience)
        if "compiling" in said:  # a kernel that the warm-up did not reach
            row, _ = _job("measure", system, solver, patience)
        print(f"{system:17} {solver:26} {_summary(row)}", flush=True)
        yield {"system": system, "solver": solver} | row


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


def _job(job: str, *arguments: object) -> tuple[Row, str]:
    """The job's result or failure, and what it wrote to stderr."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", errors="replace") as messages:
        output = Path(folder, "row.json")
        command = [sys.executable, "-m", "benchmarks.race", str(output), job, json.dumps(arguments)]
        child = psutil.Popen(command, cwd=ROOT, stderr=messages)
        exceeded = _supervise(child)
        messages.seek(0)
        sys.stderr.write(said := messages.read())
        if output.exists():
            return json.loads(output.read_text()), said
        last_words = said.strip().rpartition("\n")[2] or f"exit code {child.returncode}"
        return {"status": exceeded} if exceeded else {"status": "failed", "note": last_words}, said


def _supervise(child: psutil.Popen) -> str | None:
    """Wait for the child, or end it and say which limit it passed."""
    deadline, largest = time.monotonic() + LONGEST, SHARE_OF_MEMORY * psutil.virtual_memory().total
    try:
        while child.poll() is None:
            if time.monotonic() > deadline:
                return "out of time"
            with suppress(psutil.Error):  # it may just have ended
                if child.memory_info().rss > largest:
                    return "out of memory"
            time.sleep(0.2)
        return None
    finally:
        if child.poll() is None:
            child.kill()
            child.wait()


if __name__ == "__main__":
    result = JOBS[sys.argv[2]](*json.loads(sys.argv[3]))
    Path(sys.argv[1]).write_text(json.dumps(result or {}))
