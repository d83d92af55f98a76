"""Run each solver in a process of its own, and watch the memory of its whole process tree."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from .plan import Run
from .results import ROOT, Row


def race(runs: Sequence[Run], meshes: Path | None, patience: float, timeout: float) -> Iterator[Row]:
    """A row for each run, as it finishes. A matrix is built once, and kept on disk for its solvers."""
    if any(run.solver.startswith("frontal") for run in runs):
        warm_up = _in_child(["warm-up"], timeout)
        if warm_up["status"] != "ok":
            print(f"warm-up {warm_up['status']}, so our times may include compiling: {warm_up['note']}", flush=True)
    with tempfile.TemporaryDirectory(prefix="frontal-h-bench-") as folder:
        built: dict[str, tuple[str, Row]] = {}
        for problem, solver in runs:
            if problem not in built:
                path = f"{folder}/{len(built)}.npz"
                built[problem] = path, _in_child(["build", problem, str(Path(meshes or ".").resolve()), path], timeout)
            path, row = built[problem]
            if row["status"] == "ok":
                row = _in_child(["solve", path, solver, str(patience)], timeout)
            yield {"problem": problem, "solver": solver} | row


def describe(row: Row) -> str:
    line = f"{row['problem']:18} {row['solver']:16} "
    if "seconds" not in row:
        return line + f"{row['status']}: {row['note']}"
    figures = "n={n} total={seconds:.2f}s setup={setup:.2f}s steps={steps} residual={residual:.0e} peak={gib:.2f}GiB"
    return line + figures.format(**row) + ("" if row["status"] == "ok" else f" {row['status']}")


def _in_child(job: list[str], timeout: float) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "row.json")  # not stdout, to which the peers' libraries write
        child = psutil.Popen([sys.executable, "-m", "benchmarks.worker", str(output), *job], cwd=ROOT)
        try:
            peak = _watch(child, timeout)
        except TimeoutError:
            return {"status": "timed out", "note": f"stopped after {timeout:g} s"}
        finally:
            _stop(child)
        if not output.exists():
            return {"status": "crashed", "note": f"exit status {child.returncode}"}
        row = json.loads(output.read_text())
    return row | {"gib": max(row["gib"], peak / 2**30)} if "gib" in row else row


def _watch(child: psutil.Popen, timeout: float) -> int:
    """Wait for the child; the most bytes that its tree was seen to hold."""
    deadline, peak = time.monotonic() + timeout, 0
    while child.poll() is None:
        if time.monotonic() > deadline:
            raise TimeoutError
        with suppress(psutil.Error):  # a process ended between the listing and the reading
            peak = max(peak, _tree_bytes(child))
        time.sleep(0.25)
    return peak


def _tree_bytes(child: psutil.Popen) -> int:
    workers = child.children(recursive=True)
    if not workers:
        return child.memory_info().rss
    # Proportional sizes count shared pages once, but are too slow to read when there is nothing to share.
    sizes = [process.memory_full_info() for process in (child, *workers)]
    return sum(getattr(size, "pss", size.rss) for size in sizes)


def _stop(child: psutil.Popen) -> None:
    if child.poll() is None:
        for process in (*child.children(recursive=True), child):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        child.wait()
