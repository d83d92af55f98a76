"""The plots of the performance page."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from . import growth
from .plan import BLIND, BLR, US
from .results import Results, Row

# label, colour, marker
STYLES = {
    US: ("frontal-h", "#d55e00", "o"),
    BLIND: ("frontal-h, no coordinates", "#e69f00", "P"),
    BLR: ("MUMPS block low-rank", "#0072b2", "s"),
    "mumps": ("MUMPS exact", "#56b4e9", "D"),
    "cholmod": ("CHOLMOD", "#000000", "^"),
    "pardiso": ("Pardiso", "#cc79a7", "v"),
    "splu": ("splu", "#777777", "<"),
    "ilu": ("spilu", "#aaaaaa", ">"),
    "amg": ("PyAMG", "#009e73", "X"),
}


def draw(results: Results, folder: Path) -> list[Path]:
    figures = {"scaling.png": _scaling(results), "phases.png": _phases(results)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        if figure is not None:
            figure.savefig(folder / name, dpi=130)
    return [folder / name for name, figure in figures.items() if figure is not None]


def _scaling(results: Results) -> Figure | None:
    series = growth.series(results)
    if not series:
        return None
    figure = Figure((10, 4.4), layout="constrained")
    time, memory = figure.subplots(1, 2)
    _against_size(time, series, "seconds", "seconds to a residual of 1e-8")
    _against_size(memory, series, "gib", "peak memory, GiB")
    figure.legend(*time.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle("3-D Poisson problem")
    return figure


def _against_size(axes: Axes, series: dict[str, list[Row]], column: str, label: str) -> None:
    for solver, rows in series.items():
        name, colour, marker = STYLES.get(solver, (solver, "#777777", "."))
        sizes, costs = [row["n"] / 1e6 for row in rows], [row[column] for row in rows]
        axes.loglog(sizes, costs, label=name, color=colour, marker=marker, linewidth=2.5 if solver == US else 1.3)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="unknowns, millions", ylabel=label)
    axes.grid(alpha=0.3)


def _phases(results: Results) -> Figure | None:
    rows = [row for row in results.values() if row["solver"] == US and row.get("phases")]
    if not rows:
        return None
    rows.sort(key=lambda row: (row["problem"].partition("(")[0], row["n"]))
    names = list(dict.fromkeys(name for row in rows for name in row["phases"]))
    seconds = np.array([[row["phases"].get(name, [0])[0] for row in rows] for name in names])
    shares = seconds / seconds.sum(axis=0)
    figure = Figure((10, 1.4 + 0.35 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for name, share, end in zip(names, shares, shares.cumsum(axis=0), strict=True):
        axes.barh([row["problem"] for row in rows], share, left=end - share, label=name, edgecolor="white")
    axes.set(xlim=(0, 1), xlabel="share of the factorization's time, summed over threads")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=min(len(names), 4), frameon=False)
    return figure
