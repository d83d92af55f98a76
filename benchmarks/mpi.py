"""frontal-h against MUMPS block low-rank under mpirun, on the FEniCSx program in mpi_solid.py.

Run it with the Python of `make test-petsc`: `.petsc/bin/python -m benchmarks.mpi`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from . import machine, results

HERE, BIN = Path(__file__).parent, Path(sys.executable).parent
RESIDUAL = 1e-7  # above it a run has not solved the system; all aim at 1e-8


class Entry(NamedTuple):
    solver: str
    ranks: int
    binding: str
    options: tuple[str, ...] = ()


ENTRIES = {
    "frontal-h, 1 rank with two threads": Entry("frontal", 1, "none", ("pc_frontal_workers=2",)),
    "frontal-h, 2 ranks": Entry("frontal", 2, "none", ("pc_frontal_workers=2",)),
    "frontal-h, 2 bound ranks": Entry("frontal", 2, "core"),
    "MUMPS block low-rank, 2 ranks": Entry("blr", 2, "none"),
    "MUMPS block low-rank, 2 bound ranks": Entry("blr", 2, "core"),
}


def run(entry: Entry, size: int, patience: int) -> dict[str, Any]:
    launcher = [str(BIN / "mpiexec"), "-n", str(entry.ranks), "-bind-to", entry.binding]
    program = [sys.executable, "-m", "benchmarks.mpi_solid", entry.solver, "--size", str(size)]
    command = [*launcher, *program, *(("--set", *entry.options) if entry.options else ())]
    path = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"  # FEniCSx compiles its forms with the compiler there
    environment = os.environ | {"PATH": path, "OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": str(patience)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=HERE.parent)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    row = json.loads(done.stdout.splitlines()[-1])
    if row["reason"] <= 0 or row["residual"] is None or row["residual"] > RESIDUAL:
        sys.exit(f"{' '.join(command)} did not solve the system: {row}")
    return row


def medians(runs: list[dict[str, Any]]) -> dict[str, Any]:
    figures = {name: statistics.median(each[name] for each in runs) for name in ("seconds", "GiB", "residual")}
    return {"unknowns": runs[0]["unknowns"], **figures, "runs": runs}


def measure(size: int, repeats: int, patience: int) -> dict[str, dict[str, Any]]:
    """The entries take turns, so that a slow spell of the machine falls on all."""
    run(next(iter(ENTRIES.values())), size, patience)  # compiles the forms, and the kernels that this size needs
    turns = [{name: run(entry, size, patience) for name, entry in ENTRIES.items()} for _ in range(repeats)]
    return {name: medians([turn[name] for turn in turns]) for name in ENTRIES}


def table(rows: dict[str, dict[str, Any]]) -> str:
    """The ratios are to the faster of MUMPS's entries."""
    peer = min((row for name, row in rows.items() if ENTRIES[name].solver == "blr"), key=lambda row: row["seconds"])
    lines = ["| Solver | Seconds | GiB, all ranks | Times as fast | Times less memory |", "|---|---|---|---|---|"]
    for name, row in rows.items():
        speed, memory = peer["seconds"] / row["seconds"], peer["GiB"] / row["GiB"]
        lines.append(f"| {name} | {row['seconds']:.2g} | {row['GiB']:.1f} | {speed:.1f} | {memory:.1f} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20, help="cells across; the default, 20, has 307,623 unknowns")
    parser.add_argument("--runs", type=int, default=3, help="of each entry, of which the median is kept")
    parser.add_argument("--patience", type=int, default=1200, help="seconds after which a run is ended")
    parser.add_argument("--results", type=Path, default=results.MPI)
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    if not (BIN / "mpiexec").exists():
        parser.error(f"there is no mpiexec beside {sys.executable}; run `make test-petsc`, and use .petsc/bin/python")
    rows = measure(arguments.size, arguments.runs, arguments.patience)
    arguments.results.write_text(json.dumps({"machine": machine.survey(), "entries": rows}, indent=1) + "\n")
    print(table(rows))


if __name__ == "__main__":
    main()
