"""Run the paper's experiments, and write a CSV file and a plot for each."""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

from . import colours, double_layer, fmm, nested_dissection, neumann_to_dirichlet, plane_separator
from .measure import Row
from .plots import plot_colours, plot_formats

EXPERIMENTS = {
    module.__name__.rpartition(".")[2]: module
    for module in (nested_dissection, plane_separator, colours, double_layer, neumann_to_dirichlet, fmm)
}
FOLDERS = {"full": Path("docs/experiments"), "quick": Path("build/experiments")}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(EXPERIMENTS)}; all by default")
    parser.add_argument("--size", choices=FOLDERS, default="full")
    parser.add_argument("--n", type=int, nargs="+", help="sizes of your own, in the terms of the script's SIZES")
    parser.add_argument("--out", type=Path, help=f"default: {FOLDERS['full']}, or {FOLDERS['quick']} if quick")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"no experiment is called {unknown.pop()!r}; choose from {', '.join(EXPERIMENTS)}")
    folder = options.out or FOLDERS[options.size]
    folder.mkdir(parents=True, exist_ok=True)
    names = options.names or list(EXPERIMENTS)
    for number, name in enumerate(names, 1):
        experiment = EXPERIMENTS[name]
        sizes = options.n or experiment.SIZES[options.size]
        print(f"[{number}/{len(names)}] {experiment.TITLE}; sizes {sizes}", flush=True)
        _run(experiment, sizes, folder / name)


def _run(experiment: ModuleType, sizes: Sequence[int], stem: Path) -> None:
    try:
        rows = _recorded(experiment.run(sizes), stem.with_suffix(".csv"))
    except ModuleNotFoundError as error:
        if error.name != "fmm3dpy":  # it has no wheels for some platforms
            raise
        print("  skipped: it needs `pip install fmm3dpy`")
        return
    plot = plot_colours if experiment is colours else plot_formats
    plot(rows, experiment.TITLE).savefig(stem.with_suffix(".png"), dpi=110)


def _recorded(rows: Iterable[Row], path: Path) -> list[Row]:
    """Write each row as it is finished, so that an interrupted run keeps what it has."""
    done: list[Row] = []
    for row in rows:
        done.append({key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in row.items()})
        print("  " + "  ".join(f"{key}={value}" for key, value in done[-1].items()), flush=True)
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(row), lineterminator="\n")
            writer.writeheader()
            writer.writerows(done)
    return done


if __name__ == "__main__":
    main()
