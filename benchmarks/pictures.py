"""The pictures of the results."""

from pathlib import Path
from typing import Any

import numpy as np

from . import plan
from .report import comparisons
from .results import Row, seconds

_COLOURS = "#1f6fb2", "#e08a1e"


def draw(rows: list[Row], folder: Path) -> None:
    from matplotlib.figure import Figure

    has_series = any(row["system"] in plan.LARGE for row in rows)
    for name, size, painter in [("headline", (10, 3.6), _headline)] + [("scaling", (9, 3.6), _scaling)] * has_series:
        painter(figure := Figure(figsize=size, dpi=110, layout="constrained"), rows)
        figure.savefig(folder / f"{name}.png")


def _headline(figure: Any, rows: list[Row]) -> None:
    ratios, axes = comparisons(rows), figure.subplots()
    names = sorted(ratios, key=lambda name: -ratios[name][0])
    for k, label in enumerate(("times as fast as the faster", "times less memory than the leaner")):
        heights = [ratios[name][k] for name in names]
        axes.bar(np.arange(len(names)) + 0.4 * k - 0.2, heights, 0.4, color=_COLOURS[k], label=label)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set_xticks(range(len(names)), names, rotation=40, ha="right")
    axes.set_title("frontal-h beside Pardiso and block low-rank MUMPS, on two cores")
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.01)
    axes.legend(frameon=False)


def _scaling(figure: Any, rows: list[Row]) -> None:
    ours = {row["system"]: row for row in rows if row["solver"] == "frontal" and row["status"] == "ok"}
    for axes, (unit, of) in zip(figure.subplots(1, 2), (("seconds", seconds), ("peak GiB", lambda row: row["gib"]))):
        for family, names in plan.SERIES.items():
            if len(points := [(ours[name]["n"], of(ours[name])) for name in names if name in ours]) > 1:
                (n, last_n), (cost, last_cost) = zip(points[len(points) // 2 - 1], points[-1])
                power = np.log(last_cost / cost) / np.log(last_n / n)
                axes.loglog(*zip(*points), "o-", label=f"{family}: $n^{{{power:.2f}}}$ from {n:,}")
        axes.set(xlabel="unknowns, $n$", ylabel=unit)
        axes.grid(alpha=0.3, which="both")
        axes.legend(fontsize=8)
