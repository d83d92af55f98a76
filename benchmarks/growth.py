"""How each solver's cost grows on the 3-D Poisson problem."""

import re
from collections import defaultdict

import numpy as np

from .results import Results, Row


def series(results: Results) -> dict[str, list[Row]]:
    """Each solver's solved runs in order of size. Warm runs are timed differently, and left out."""
    by_solver = defaultdict(list)
    for row in sorted(results.values(), key=lambda row: row.get("n", 0)):
        if row["status"] == "ok" and re.fullmatch(r"poisson\(\d+\)", row["problem"]) and "warm" not in row["solver"]:
            by_solver[row["solver"]].append(row)
    return dict(by_solver)


def exponent(rows: list[Row], column: str) -> float:
    """The least-squares p in cost ∝ n^p."""
    return float(np.polyfit(np.log([row["n"] for row in rows]), np.log([row[column] for row in rows]), 1)[0])
