"""The experiments' figures."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .measure import FORMATS, Row

PANELS = {
    "total_seconds": "Compression time (s)",
    "net_seconds": "Time net of the black box (s)",
    "product_seconds": "Time of one product (s)",
    "error": "Relative error",
    "numbers_per_row": "Numbers stored a row",
    "samples": "Samples",
}


def plot_formats(rows: list[Row], title: str) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title)
    sizes = sorted({row["n"] for row in rows})
    for axes, (column, label) in zip(figure.subplots(2, 3).flat, PANELS.items()):
        for format, marker in zip(FORMATS, "s^vo"):
            values = [row[column] for row in rows if row["format"] == format]
            axes.loglog(sizes, values, marker=marker, fillstyle="none", label=format)
        if column.endswith("seconds"):
            axes.loglog(sizes, [values[-1] * n / sizes[-1] for n in sizes], ":", color="grey", label="slope 1")
        axes.set(title=label, xlabel="N")
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    return figure


def plot_colours(rows: list[Row], title: str) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    dimensions = sorted({row["dimension"] for row in rows})
    for noise in sorted({row["noise"] for row in rows}):
        chosen = [row for row in rows if row["noise"] == noise]
        axes.semilogy(dimensions, [row["colours"] for row in chosen], marker="o", label=f"noise {noise:g}")
    axes.semilogy(dimensions, [row["tile_bound"] for row in chosen], ":", color="grey", label="fixed patterns, $6^d$")
    axes.set(title=title, xlabel="Dimension d", ylabel="Colours", xticks=dimensions)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
