"""Markdown tables of the results, and the marked regions of the pages that show them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from . import plan, systems
from .results import Row, seconds

PAGES = ("README.md", "docs/performance.md", "benchmarks/README.md")
DIRECT = {"pardiso": "Pardiso", "blr": "MUMPS", "mumps": "MUMPS", "cholmod": "CHOLMOD", "splu": "SuperLU"}


def write(rows: list[Row], root: Path) -> None:
    makers = {"headline": headline, "machine": machines, "runs": runs, "factors": factors, "phases": phases}
    for page in (root / name for name in PAGES):
        text = page.read_text(encoding="utf-8")
        for region, make in makers.items():
            text = fill(text, region, make(rows))
        page.write_text(text, encoding="utf-8")


def fill(text: str, region: str, content: str) -> str:
    start, end = f"<!-- {region}:start -->", f"<!-- {region}:end -->"
    return re.sub(f"{start}.*?{end}", lambda _: f"{start}\n\n{content}\n\n{end}", text, flags=re.S)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Short rows are padded."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join([*line, *[""] * (len(header) - len(line))]) + " |" for line in lines)


def figure(value: float) -> str:
    """Three digits, or all of the whole part, and never an exponent."""
    value = value if value >= 1000 else float(f"{value:.3g}")
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f}" if value > 0 else "0"


def headline(rows: list[Row]) -> str:
    header = ["System", "What it is", "Unknowns", "frontal-h", "Fastest direct", "Leanest direct", "Multigrid"]
    return table(
        header, (_headline_row(name, case) for name, group in _by_system(rows).items() for case in _cases(group))
    )


def machines(rows: list[Row]) -> str:
    latest = {(row["machine"]["hardware"], row["machine"]["software"]): row["machine"] for row in rows}
    text = (
        "Measured on {date}: {hardware}. One thread runs GEMM at {gemm[single]:.0f} Gflop/s in single precision and "
        "{gemm[double]:.0f} in double.\nSoftware: {software}."
    )
    return "\n\n".join(text.format(**machine) for machine in latest.values())


def runs(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        names = [f"`{row['system']}`", f"`{row['solver']}`", row["status"]]
        if "n" not in row:
            return names
        costs = map(figure, (seconds(row), row["setup"], row["solve"], row["gib"]))
        return [*names, *costs, str(row["steps"]), f"{row['residual']:.0e}"]

    header = ["system", "solver", "outcome", "seconds", "setup", "iteration", "peak GiB", "steps", "residual"]
    return table(header, (cells(row) for group in _by_system(rows).values() for row in group))


def factors(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        counts = (row["nbytes"] // row["n"], row["largest_dense"], row["peeled_fronts"], row["samples"])
        choices = [f"{row['tol']:.2g}", row["precision"], figure(row["nbytes"] / 2**30)]
        return [_title(row), *choices, *(f"{count:,}" for count in counts)]

    header = ["system", "`tol`", "precision", "`M`, GiB", "bytes an unknown", "largest dense block"]
    return table([*header, "peeled fronts", "samples"], map(cells, _our_runs(rows)))


def phases(rows: list[Row]) -> str:
    ours = _our_runs(rows)
    names = list(dict.fromkeys(name for row in ours for name in row["phases"]))

    def cell(took: float, flops: float) -> str:
        if took < 1e-3:  # only the test of whether the phase is needed
            return ""
        return f"{figure(took)} ({figure(flops / took / 1e9)})" if flops else figure(took)

    def cells(row: Row) -> list[str]:
        spent = [cell(*row["phases"][name]) if name in row["phases"] else "" for name in names]
        return [_title(row), *spent, f"({figure(row['machine']['gemm'][row['precision']])})"]

    return table(["system", *names, "GEMM"], map(cells, ours))


def _by_system(rows: list[Row]) -> dict[str, list[Row]]:
    """In the plans' order, however the runs were made."""
    names = dict.fromkeys([*plan.DEFAULT, *plan.LARGE, *(row["system"] for row in rows)])
    ordered = sorted(rows, key=lambda row: (row["solver"] != "frontal", row["solver"]))
    return {name: group for name in names if (group := [row for row in ordered if row["system"] == name])}


def _our_runs(rows: list[Row]) -> list[Row]:
    return [row for group in _by_system(rows).values() for row in group if "phases" in row]


def _cases(group: list[Row]) -> list[list[Row]]:
    """Each of our runs on a system, with the peers' runs that solve for as many sources."""
    ours, peers = ([row for row in group if (_kind(row) == "frontal") == mine] for mine in (True, False))
    return [[run, *(row for row in peers if _sources(row) == _sources(run))] for run in ours] or [peers]


def _sources(row: Row) -> str:
    return row["solver"].partition(":sources=")[2]


def _title(row: Row) -> str:
    gradient, sources = " with `gradient=`" * (":gradient" in row["solver"]), _sources(row)
    return f"`{row['system']}`{gradient}" + (f", {sources} sources" if sources else "")


def _headline_row(name: str, group: list[Row]) -> list[str]:
    ours, direct, multigrid = (
        [row for row in group if _kind(row) in kinds] for kinds in (["frontal"], DIRECT, ["hypre"])
    )
    reference = next((row for row in ours if row["status"] == "ok"), None)

    def cost(row: Row, of: Callable[[Row], float], unit: str) -> str:
        ratio = f" ({_ratio(of(row) / of(reference))})" if reference and row is not reference else ""
        return f"{figure(of(row))} {unit}{ratio}"

    def both(row: Row) -> str:
        return f"{cost(row, seconds, 's')}, {cost(row, _gib, 'GiB')}"

    return [
        _title((ours or group)[0]),
        systems.FAMILIES[systems.parse(name)[0]].about,
        next((f"{row['n']:,}" for row in group if "n" in row), ""),
        _best(ours, seconds, both),
        _best(direct, seconds, lambda row: f"{DIRECT[_kind(row)]} {cost(row, seconds, 's')}"),
        _best(direct, _gib, lambda row: f"{DIRECT[_kind(row)]} {cost(row, _gib, 'GiB')}"),
        _best(multigrid, seconds, both),
    ]


def _best(rows: list[Row], by: Callable[[Row], float], describe: Callable[[Row], str]) -> str:
    if solved := [row for row in rows if row["status"] == "ok"]:
        return describe(min(solved, key=by))
    if not rows:
        return "not run"
    return f"unsolved after {seconds(rows[0]):.0f} s" if "n" in rows[0] else rows[0]["status"]


def _ratio(value: float) -> str:
    return f"**{value:.2f}×**" if round(value, 2) < 1 else f"{value:.2f}×"


def _kind(row: Row) -> str:
    return row["solver"].split(":")[0]


def _gib(row: Row) -> float:
    return row["gib"]
