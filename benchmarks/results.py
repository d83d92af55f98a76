"""The results file: a line of JSON for the median run of each solver on each system."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results.jsonl"
CORES, JOBS, MPI = (RESULTS.with_name(name) for name in ("cores.jsonl", "jobs.jsonl", "mpi.json"))
DIRECT = {"pardiso": "Pardiso", "blr": "MUMPS", "mumps": "MUMPS", "cholmod": "CHOLMOD", "splu": "SuperLU"}

Row = dict[str, Any]


def read(path: Path) -> list[Row]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def record(path: Path, row: Row, planned: Collection[str]) -> None:
    """Add a run. Its system keeps only the runs that are still `planned` and were made on the same hardware."""

    def stays(old: Row) -> bool:
        comparable = old["solver"] in planned and old["machine"]["hardware"] == row["machine"]["hardware"]
        return old["system"] != row["system"] or (comparable and old["solver"] != row["solver"])

    rows, partial = [*filter(stays, read(path)), row], path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(each) + "\n" for each in rows))
    partial.replace(path)  # an interrupt must not cost the earlier runs


def median(rows: list[Row]) -> Row:
    """The run of median time, with the median peak and the seconds of all. One failure stands for all of them."""
    if failed := [row for row in rows if row["status"] != "ok"]:
        return failed[0]
    middle = sorted(rows, key=lambda row: row.get("estimate") or seconds(row))[len(rows) // 2]
    peak = sorted(row["gib"] for row in rows)[len(rows) // 2]
    return middle | {"gib": peak, "runs": [round(row.get("estimate") or seconds(row), 3) for row in rows]}


def kind(row: Row) -> str:
    return row["solver"].split(":")[0]


def sources(row: Row) -> str:
    return row["solver"].partition(":sources=")[2]


def seconds(row: Row) -> float:
    return row["setup"] + row["solve"]
