"""The CSV file of results: one row for each problem and solver.

`setup` and `solve` add up to `seconds`; `apply` is one application of the approximate inverse; `gib` is the peak of
the process tree. `phases` is JSON, from a name to [seconds summed over threads, flops].
"""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "benchmarks" / "results"

Row = dict[str, Any]
Results = dict[tuple[str, str], Row]  # by problem and solver

COLUMNS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["problem", "solver", "status"], str),
    **dict.fromkeys(["n", "steps"], int),
    **dict.fromkeys(["seconds", "setup", "solve", "apply", "residual", "gib"], float),
    **dict.fromkeys(["nbytes", "largest_dense", "peeled_fronts", "samples"], int),
    "phases": json.loads,
    **dict.fromkeys(["commit", "note"], str),
}


def read(path: Path) -> Results:
    with path.open(newline="", encoding="utf-8") as file:
        rows = [{key: COLUMNS[key](text) for key, text in line.items() if text} for line in csv.DictReader(file)]
    return {(row["problem"], row["solver"]): row for row in rows}


def record(path: Path, row: Row) -> None:
    """Add the row, in place of any earlier one for its problem and solver."""
    rows = (read(path) if path.exists() else {}) | {(row["problem"], row["solver"]): row}
    partial = path.with_suffix(".partial")
    with partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(COLUMNS), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _text(value) for key, value in row.items()} for row in rows.values())
    partial.replace(path)


def solved(results: Results, problem: str, solver: str) -> Row | None:
    row = results.get((problem, solver))
    return row if row and row["status"] == "ok" else None


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return json.dumps(value)
    return f"{value:.5g}" if isinstance(value, float) else " ".join(str(value).split())
