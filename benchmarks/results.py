"""The results file: a line of JSON for the latest run of each solver on each system."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results.jsonl"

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


def seconds(row: Row) -> float:
    return row["setup"] + row["solve"]
