"""Larger grids on more workers, projected from the levels of one measured run. docs/cluster.md states the model."""

import math
from dataclasses import dataclass

from .markdown import figure, table
from .results import Row

GRIDS, WORKERS = (400, 1000), (16, 32, 64, 128, 256, 512)
EXPONENTS = (1.0, 1.5)  # assumed: of a front's time and factors in its rows
BANDWIDTH = 1e9  # assumed: bytes a second between two workers
_TYPICAL = 3  # the first level whose fronts are cubes again
_PART_ROWS = 300_000  # the updates of larger subtrees may travel


@dataclass(frozen=True)
class Level:
    """`seconds`, `kept` and `update` are those of one front."""

    fronts: float
    seconds: float
    kept: float
    update: float


def projected_levels(run: Row, unknowns: int, exponent: float) -> list[Level]:
    """Each level is a measured one, scaled by the area of its fronts."""
    measured, growth = run["levels"], unknowns / run["n"]
    added, levels = max(round(math.log2(growth)), 0), []
    for depth in range(len(measured) + added):
        like = max(min(depth, _TYPICAL, len(measured) - 1), depth - added)
        model, copies = measured[like], 2.0 ** (depth - like) if depth - like < added else growth
        area = (growth / copies) ** (2 / 3)
        seconds, kept = (model[name] / model["fronts"] * area**exponent for name in ("seconds", "nbytes"))
        levels.append(Level(model["fronts"] * copies, seconds, kept, model["update_bytes"] / model["fronts"] * area))
    return levels


def projection(run: Row) -> str:
    rows = [_row(run, grid, workers) for grid in GRIDS for workers in WORKERS]
    header = [
        "grid",
        "workers",
        "analysis, min",
        "factoring, min",
        "of it with workers idle",
        "GB a worker",
        "GB moved",
    ]
    return f"**A projection from `{run['problem']}`, not a measurement.**\n\n{table(header, rows)}"


def _row(run: Row, grid: int, workers: int) -> list[object]:
    minutes, idle, kept, moved = zip(
        *(_outcome(projected_levels(run, grid**3, p), grid**3, workers) for p in EXPONENTS)
    )
    analysis = run["analysis"] * grid**3 / run["n"] / 60
    ranges = [" to ".join(map(figure, minutes)), "{:.0%} to {:.0%}".format(*idle), " to ".join(map(figure, kept))]
    return [f"{grid}³", workers, figure(analysis), *ranges, figure(moved[0])]


def _outcome(levels: list[Level], unknowns: int, workers: int) -> tuple[float, float, float, float]:
    """Minutes, their share on levels with fewer fronts than workers, GB of factors a worker, and GB moved."""
    seconds = narrow = moved = 0.0
    for level in levels:
        travels = level.fronts < 2 * max(workers, unknowns / _PART_ROWS)
        taken = (level.seconds + travels * level.update / BANDWIDTH) * max(level.fronts / workers, 1)
        seconds, narrow = seconds + taken, narrow + taken * (level.fronts < workers)
        moved += travels * level.fronts * level.update / 2  # a parent runs where one of its two children is
    return (
        seconds / 60,
        narrow / seconds,
        sum(level.fronts * level.kept for level in levels) / workers / 1e9,
        moved / 1e9,
    )
