"""Time frontal-h and its peers from the matrix to a true residual of 1e-8, each in a process of its own."""

import argparse
import json
from pathlib import Path

from . import hardware, problems, results
from .peers import PEERS
from .plan import PATIENCE, PLANS, Run
from .race import describe, race

SOLVERS = (
    "frontal, frontal:blind (no coordinates), cholmod, pardiso, splu, ilu, amg, mumps, or blr:TOL[:single] "
    "(MUMPS block low-rank); add :warm for the best of 30 runs in one process"
)
TIMEOUT = 900.0


def run_plan(args: argparse.Namespace) -> int:
    runs = [run for run in PLANS[args.size] if not args.only or any(text in " ".join(run) for text in args.only)]
    if args.meshes is None and any(run.problem.startswith("meshed") for run in runs):
        print("leaving out the meshed problem, which needs --meshes")
        runs = [run for run in runs if not run.problem.startswith("meshed")]
    if not runs:
        raise SystemExit(f"nothing to run in the {args.size} plan for --only {args.only}")
    csv = args.csv or results.FOLDER / f"{args.size}.csv"
    csv.parent.mkdir(parents=True, exist_ok=True)
    csv.with_suffix(".json").write_text(json.dumps(hardware.survey(), indent=2) + "\n")
    failed = False
    for row in race(runs, args.meshes, PATIENCE[args.size], args.timeout):
        print(describe(row), flush=True)
        results.record(csv, row | {"commit": hardware.commit()})
        failed |= row["solver"].startswith("frontal") and row["status"] != "ok"
    return int(failed)


def run_race(args: argparse.Namespace) -> None:
    runs = [Run(args.problem, solver) for solver in args.solvers]
    for row in race(runs, args.meshes, PATIENCE["full"], args.timeout):
        print(describe(row), flush=True)


def run_report(args: argparse.Namespace) -> None:
    from .report import report

    report(args.csv or results.FOLDER / f"{args.size}.csv", args.page, args.images)


def run_matrices(args: argparse.Namespace) -> None:
    from .matrices import survey

    print(survey(args.folder))


def run_reuse(args: argparse.Namespace) -> None:
    from .reuse import reuse

    print(reuse(problems.build(args.problem, args.meshes or ".")))


def run_cluster(args: argparse.Namespace) -> None:
    from . import cluster

    if not args.tables_only:
        cluster.measure(args.speed_grid, args.memory_grid, args.json)
    cluster.report(args.json, args.page)


def _problem(text: str) -> str:
    try:
        problems.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def _solver(text: str) -> str:
    if text.partition(":")[0] not in ("frontal", *PEERS):
        raise argparse.ArgumentTypeError(f"{text!r} is none of {SOLVERS}")
    return text


def _add_sources(parser: argparse.ArgumentParser, size: str) -> None:
    parser.add_argument("--size", choices=PLANS, default=size, help="quick takes about 2 minutes, full about 30")
    parser.add_argument("--csv", type=Path, help="the results file (default: benchmarks/results/SIZE.csv)")


def _add_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--meshes", type=Path, metavar="FOLDER", help="the folder that holds wheelset.npz")
    parser.add_argument("--timeout", type=float, default=TIMEOUT, help="seconds after which a run is stopped")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    _add_sources(parser, "quick")
    _add_running(parser)
    parser.add_argument("--only", action="append", metavar="SUBSTRING", help="of 'PROBLEM SOLVER'; may be repeated")
    parser.set_defaults(action=run_plan)
    commands = parser.add_subparsers(title="other commands")

    command = commands.add_parser("race", help="run some solvers on one problem, and record nothing")
    command.add_argument("problem", type=_problem, help="such as 'poisson(64)'")
    command.add_argument("solvers", type=_solver, nargs="+", help=SOLVERS)
    _add_running(command)
    command.set_defaults(action=run_race)

    command = commands.add_parser("report", help="write the tables and plots of the performance page")
    _add_sources(command, "full")
    command.add_argument("--page", type=Path, default=results.ROOT / "docs" / "performance.md")
    command.add_argument("--images", type=Path, default=results.ROOT / "docs" / "images")
    command.set_defaults(action=run_report)

    command = commands.add_parser("matrices", help="print how solve fares on each *.mtx.gz of a folder")
    command.add_argument("folder", type=Path)
    command.set_defaults(action=run_matrices)

    command = commands.add_parser("reuse", help="time many columns, refactoring, saving and loading")
    command.add_argument("problem", type=_problem, nargs="?", default="poisson(48)")
    command.set_defaults(action=run_reuse)

    command = commands.add_parser("cluster", help="measure Dask workers, and write the tables of the cluster page")
    command.add_argument("--speed-grid", type=int, default=100, help="the side of the Poisson grid that is timed")
    command.add_argument("--memory-grid", type=int, default=128, help="and of the one solved under memory limits")
    command.add_argument("--json", type=Path, default=results.FOLDER / "cluster.json", help="the results file")
    command.add_argument("--page", type=Path, default=results.ROOT / "docs" / "cluster.md")
    command.add_argument("--tables-only", action="store_true", help="measure nothing, and read the results file")
    command.set_defaults(action=run_cluster)
    return parser


if __name__ == "__main__":
    arguments = _parser().parse_args()
    try:
        raise SystemExit(arguments.action(arguments))
    except FileNotFoundError as missing:
        raise SystemExit(str(missing)) from None
