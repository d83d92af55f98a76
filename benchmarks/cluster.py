"""Measure a Dask cluster on this machine, and write the tables of the cluster page."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from . import cluster_tables, hardware, markdown, problems, tables
from .cluster_projection import projection
from .results import ROOT, Row

SHARE_OF_LOCAL = 0.49  # each of the four workers' memory limit
TIMEOUT = 300.0


def measure(speed_grid: int, memory_grid: int, path: Path) -> None:
    """Each run has a process and a cluster of its own."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        problems.store(problems.build(f"poisson({speed_grid})"), str(folder / "problem.npz"))
        runs = {"local": _run(folder, 0), "one": _run(folder, 1), "two": _run(folder, 2)}
        if memory_grid != speed_grid:
            problems.store(problems.build(f"poisson({memory_grid})"), str(folder / "problem.npz"))
        runs["unlimited"] = runs["local"] if memory_grid == speed_grid else _run(folder, 0)
        try:
            runs["limited"] = _run(folder, 4, int(SHARE_OF_LOCAL * runs["unlimited"]["peak"]))
        except subprocess.SubprocessError as error:  # too little memory is a result
            print(f"four limited workers failed: {error}")
    path.parent.mkdir(parents=True, exist_ok=True)
    record = {"machine": hardware.survey(), "commit": hardware.commit(), "runs": runs}
    path.write_text(json.dumps(record, indent=1) + "\n")


def report(path: Path, page: Path) -> None:
    record = json.loads(path.read_text())
    runs, text = record["runs"], page.read_text(encoding="utf-8")
    regions = {
        "hardware": tables.hardware(record["machine"]),
        "speed": cluster_tables.speed(runs),
        "memory": cluster_tables.memory(runs),
        "levels": cluster_tables.levels(runs["one"]),
        "projection": projection(runs["one"]),
    }
    for name, content in regions.items():
        text, found = markdown.fill(text, name, content)
        print(content if found else f"{page} has no region called {name}; left out", end="\n\n")
    page.write_text(text, encoding="utf-8")


def _run(folder: Path, workers: int, limit: int = 0) -> Row:
    output = folder / "row.json"
    arguments = map(str, (output, folder / "problem.npz", workers, limit))
    subprocess.run([sys.executable, "-m", "benchmarks.cluster_runs", *arguments], cwd=ROOT, check=True, timeout=TIMEOUT)
    row = json.loads(output.read_text())
    print("{problem} workers={0} factorize={factorize:.1f}s solve={solve:.1f}s".format(workers, **row), flush=True)
    return row
