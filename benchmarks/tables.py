"""The tables of the performance page."""

from typing import Any

from . import growth, targets
from .markdown import figure, table
from .plan import US
from .results import Results, Row, solved


def hardware(machine: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return (
        "Measured on {date}: {processor}, {cores} cores, {memory_gib} GiB, {system}.\n".format(**machine)
        + f"Software: {versions}."
    )


def floors(results: Results) -> str:
    header = ["problem", "peer", "frontal-h", "the peer", "times as fast", "floor", "times less memory", "floor"]
    rows = []
    for problem, peer, speed, memory in targets.FLOORS:
        pair = solved(results, problem, peer), solved(results, problem, US)
        costs = [_cost(results.get((problem, solver))) for solver in (US, peer)]
        ratios = [_judged(targets.ratio(*pair, "seconds"), speed), speed]
        ratios += [_judged(targets.ratio(*pair, "gib"), memory), memory]
        rows.append([f"`{problem}`", f"`{peer}`", *costs, *ratios])
    return table(header, rows)


def limits(results: Results) -> str:
    rows = [
        [what, _judged(measured, high=at_most), f"{at_most:,}"] for what, measured, at_most in targets.limits(results)
    ]
    return table(["measure", "measured", "at most"], rows)


def runs(results: Results) -> str:
    """Every run. A ratio below 1, in bold, is where we lose."""
    header = [
        "problem",
        "unknowns",
        "solver",
        "seconds",
        "peak GiB",
        "steps",
        "residual",
        "time ÷ ours",
        "memory ÷ ours",
    ]
    problems = list(dict.fromkeys(problem for problem, _ in results))
    return table(
        header, [_run(results, row) for row in sorted(results.values(), key=lambda r: problems.index(r["problem"]))]
    )


def factors(results: Results) -> str:
    header = ["problem", "solver", "factor, s", "solve, s", "`M @ b`, s", "`M`, GiB", "bytes per unknown"]
    rows = [
        [f"`{row['problem']}`", f"`{row['solver']}`"]
        + [figure(row[column]) for column in ("setup", "solve", "apply")]
        + [figure(row["nbytes"] / 2**30), figure(row["nbytes"] / row["n"])]
        + [f"{row[column]:,}" for column in ("largest_dense", "peeled_fronts", "samples")]
        for row in results.values()
        if "nbytes" in row
    ]
    return table([*header, "largest dense block", "peeled fronts", "samples"], rows)


def exponents(results: Results) -> str:
    rows = [
        [f"`{solver}`", f"{rows[0]['n']:,} to {rows[-1]['n']:,}", len(rows)]
        + [f"n^{growth.exponent(rows, column):.2f}" for column in ("seconds", "gib")]
        for solver, rows in growth.series(results).items()
        if len(rows) > 1
    ]
    return table(["solver", "unknowns", "sizes fitted", "time", "memory"], rows)


def phases(results: Results, machine: dict[str, Any]) -> str:
    """Of poisson(100), or failing that the largest Poisson problem that we solved."""
    ours = growth.series(results).get(US)
    if not ours:
        return "Not measured."
    row = solved(results, "poisson(100)", US) or ours[-1]
    total = sum(seconds for seconds, _ in row["phases"].values())
    rows = [
        [name, figure(seconds), f"{seconds / total:.0%}", *_rate(seconds, flops, machine["sgemm_gflops"])]
        for name, (seconds, flops) in row["phases"].items()
    ]
    caption = (
        f"Factoring `{row['problem']}`, with seconds summed over threads. One thread of this machine runs GEMM at\n"
        "{sgemm_gflops:.0f} Gflop/s in single precision and {dgemm_gflops:.0f} in double, and copies memory at "
        "{copy_gb_per_s:.0f} GB/s, read plus written.\n".format(**machine)
        + f"One application of `M` passes over its {figure(row['nbytes'] / 1e9)} GB in {figure(row['apply'])} s."
    )
    header = ["phase", "seconds", "share", "Gflop/s a thread", "of single-precision GEMM"]
    return caption + "\n\n" + table(header, rows)


def _rate(seconds: float, flops: float, gemm: float) -> list[str]:
    if not (flops and seconds):
        return ["not counted", ""]
    return [figure(flops / seconds / 1e9), f"{flops / seconds / 1e9 / gemm:.0%}"]


def _cost(row: Row | None) -> str:
    if row is None or row["status"] != "ok":
        return row["status"] if row else "not run"
    return f"{figure(row['seconds'])} s, {figure(row['gib'])} GiB"


def _judged(value: float | None, low: float = 0, high: float = float("inf")) -> str:
    if value is None:
        return "no result"
    return figure(value) if low <= value <= high else f"**{figure(value)}, missed**"


def _run(results: Results, row: Row) -> list[object]:
    problem, solver = row["problem"], row["solver"]
    if "seconds" not in row:
        return [f"`{problem}`", "", f"`{solver}`", row["status"], *[""] * 5]
    seconds = figure(row["seconds"]) if row["status"] == "ok" else f"{row['status']} after {figure(row['seconds'])}"
    ours = None if solver.startswith(US) else solved(results, problem, US + ":warm" * solver.endswith(":warm"))
    ratios = [targets.ratio(solved(results, problem, solver), ours, column) for column in ("seconds", "gib")]
    compared = ["" if ratio is None else figure(ratio) if ratio >= 1 else f"**{figure(ratio)}**" for ratio in ratios]
    figures = [seconds, figure(row["gib"]), row["steps"], f"{row['residual']:.0e}"]
    return [f"`{problem}`", f"{row['n']:,}", f"`{solver}`", *figures, *compared]
