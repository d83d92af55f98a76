"""Markdown tables of the results, and the marked regions of the pages that show them."""

import json
import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from . import mpi, plan, results, systems
from .results import DIRECT, Row, kind, seconds, sources

PAGES = ("README.md", "docs/performance.md", "benchmarks/README.md")


def write(rows: list[Row], root: Path) -> None:
    makers = {"summary": summary, "headline": headline, "machine": machines, "runs": runs}
    tables = {name: make(rows) for name, make in (makers | {"factors": factors, "phases": phases}).items()}
    tables |= {"cores": cores(results.read(results.CORES)), "jobs": jobs(results.read(results.JOBS))}
    tables |= {"mpi": mpi.table(json.loads(results.MPI.read_text())["entries"])} if results.MPI.exists() else {}
    for page in (root / name for name in PAGES):
        text = page.read_text(encoding="utf-8")
        for region, content in tables.items():
            text = fill(text, region, content)
        page.write_text(text, encoding="utf-8")


def fill(text: str, region: str, content: str) -> str:
    start, end = f"<!-- {region}:start -->", f"<!-- {region}:end -->"
    return re.sub(f"{start}.*?{end}", lambda _: f"{start}\n\n{content}\n\n{end}", text, flags=re.S)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Short rows are padded."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join([*line, *[""] * (len(header) - len(line))]) + " |" for line in lines)


def figure(value: float) -> str:
    """Two digits, since repeats differ in the second, and never an exponent."""
    value = float(f"{value:.2g}")
    return f"{value:,.{max(0, 1 - math.floor(math.log10(value)))}f}" if value > 0 else "0"


def headline(rows: list[Row]) -> str:
    header = ["System", "What it is", "Unknowns", "frontal-h", "Fastest direct", "Leanest direct", "Multigrid", "H²"]
    groups = {name: group for name, group in _by_system(rows).items() if name not in plan.LARGE}
    return table(header, (_headline_row(name, case) for name, group in groups.items() for case in _cases(group)))


def summary(rows: list[Row]) -> str:
    header, groups = ["Problem", "Unknowns", "frontal-h", "Fastest direct", "Leanest direct"], _by_system(rows)
    return table(header, (_headline_row(name, _cases(groups[name])[0])[1:6] for name in plan.SUMMARY if name in groups))


def comparisons(rows: list[Row]) -> dict[str, tuple[float, float]]:
    """By system, the best direct peer's time and memory over ours."""
    found = {}
    for name, group in _by_system([row for row in rows if row["status"] == "ok" and not sources(row)]).items():
        if group[0]["solver"] == "frontal" and (peers := [row for row in group if kind(row) in DIRECT]):
            found[name] = min(map(seconds, peers)) / seconds(group[0]), min(map(_gib, peers)) / _gib(group[0])
    return found


def cores(rows: list[Row]) -> str:
    def cells(name: str, ours: Row, *peers: Row) -> list[str]:
        own = [figure(ours["estimate"]), _ratio(ours["processor"] / ours["estimate"]), figure(ours["gib"])]
        others = [f"{figure(peer['estimate'])} ({_ratio(peer['estimate'] / ours['estimate'])})" for peer in peers]
        return [f"`{name}`", str(ours["cores"]), *own, *(others or ["not run"])]

    header = ["System", "Cores", "Seconds", "Speed-up", "GiB", "Pardiso's seconds"]
    return table(header, (cells(name, *group) for name, group in _by_system(rows).items()))


def jobs(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        ours, peers = statistics.median(row["ours"]), statistics.median(row["peers"])
        return [row["about"], figure(ours), row["peer"], f"{figure(peers)} ({_ratio(peers / ours)})"]

    return table(["Job", "Seconds", "Peer", "Its seconds"], map(cells, rows))


def machines(rows: list[Row]) -> str:
    latest = {(row["machine"]["hardware"], row["machine"]["software"]): row["machine"] for row in rows}
    return "\n\n".join("Measured on {date}: {hardware}. Software: {software}.".format(**m) for m in latest.values())


def runs(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        names = [f"`{row['system']}`", f"`{row['solver']}`", row["status"]]
        if "n" not in row:
            return names
        costs = map(figure, (seconds(row), row["setup"], row["solve"], row["gib"]))
        return [
            *names,
            *costs,
            str(row["steps"]),
            f"{row['residual']:.0e}",
            ", ".join(map(figure, row.get("runs", ()))),
        ]

    header = ["system", "solver", "outcome", "seconds", "setup", "iteration", "peak GiB", "steps", "residual"]
    return table([*header, "each run"], (cells(row) for group in _by_system(rows).values() for row in group))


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
    ours, peers = ([row for row in group if (kind(row) == "frontal") == mine] for mine in (True, False))
    return [[run, *(row for row in peers if sources(row) == sources(run))] for run in ours] or [peers]


def _title(row: Row) -> str:
    gradient = " with `gradient=`" * (":gradient" in row["solver"])
    return f"`{row['system']}`{gradient}" + (f", {sources(row)} sources" if sources(row) else "")


def _headline_row(name: str, group: list[Row]) -> list[str]:
    ours, direct, multigrid = (
        [row for row in group if kind(row) in kinds] for kinds in (["frontal"], DIRECT, ["hypre"])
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
        _best(direct, seconds, lambda row: f"{DIRECT[kind(row)]} {cost(row, seconds, 's')}"),
        _best(direct, _gib, lambda row: f"{DIRECT[kind(row)]} {cost(row, _gib, 'GiB')}"),
        _best(multigrid, seconds, both) if multigrid else "",
        f"{reference['h2_share']:.0%}" if reference and "h2_share" in reference else "",
    ]


def _best(rows: list[Row], by: Callable[[Row], float], describe: Callable[[Row], str]) -> str:
    if solved := [row for row in rows if row["status"] == "ok"]:
        return describe(min(solved, key=by))
    if not rows:
        return "not run"
    return f"unsolved after {seconds(rows[0]):.0f} s" if "n" in rows[0] else rows[0]["status"]


def _ratio(value: float) -> str:
    return f"**{figure(value)}×**" if float(f"{value:.2g}") < 1 else f"{figure(value)}×"


def _gib(row: Row) -> float:
    return row["gib"]
