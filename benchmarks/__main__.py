"""Measure frontal-h against other solvers. The variables PEERS and SYSTEMS move the folders of what is kept."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from . import libraries, machine, matrices, measure, pictures, plan, race, report, results, reuse, systems


def run_plan(args: argparse.Namespace) -> None:
    """Run a plan, record each run, and rewrite the tables."""
    whole = plan.PLANS[args.plan]
    chosen = plan.select(whole, args.only)
    present = race.available([solver for solvers in chosen.values() for solver in solvers])
    race.warm_up()
    context = {"machine": machine.survey()}
    for system, solvers in chosen.items():
        solvers = [solver for solver in solvers if solver in present]
        for row in race.race(system, solvers, plan.PATIENCE[args.plan], args.runs):
            results.record(args.results, row | context, whole[system])
    rows = results.read(args.results)
    print(report.headline(rows))
    if args.results == results.RESULTS:
        write_report(args)


def run_cores(args: argparse.Namespace) -> None:
    """Estimate times on more cores than there are, and record them."""
    race.warm_up()
    context = {"machine": machine.survey()}
    for system in map(systems.canonical, args.systems or plan.MANY_CORES):
        solvers = race.available(plan.MANY_CORES.get(system, ["frontal"]))
        for row in race.race(system, solvers, plan.PATIENCE["large"], args.runs, args.cores):
            results.record(results.CORES, row | context, solvers)
    print(report.cores(results.read(results.CORES)))


def run_jobs(args: argparse.Namespace) -> None:
    """Time whole jobs beside Pardiso and CHOLMOD, and record them."""
    from .jobs import JOBS

    if unknown := sorted(set(args.jobs) - JOBS.keys()):
        raise ValueError(f"There is no job {unknown[0]!r}; the jobs are {', '.join(JOBS)}.")
    race.warm_up()
    for name in args.jobs or JOBS:
        print(name, row := race.whole_job(name, args.runs), flush=True)
        if "ours" in row:
            results.record(results.JOBS, {"system": name, "solver": "frontal", **row, "machine": machine.survey()}, ())
    print(report.jobs(results.read(results.JOBS)))


def run_race(args: argparse.Namespace) -> None:
    """Run some solvers on one system, and record nothing."""
    system, _ = systems.canonical(args.system), [measure.parse(solver) for solver in args.solvers]
    rows = race.race(system, race.available(args.solvers), args.patience)
    if not rows or any(row["status"] == "failed" for row in rows):
        sys.exit(1)


def write_report(args: argparse.Namespace) -> None:
    """Rewrite the tables and pictures of the README, the performance page and the benchmark's own page."""
    if not (rows := results.read(args.results)):
        raise FileNotFoundError(f"{args.results} holds no results; `make bench` writes them.")
    report.write(rows, results.ROOT)
    pictures.draw(rows, results.ROOT / "docs" / "images")


def install(_: argparse.Namespace) -> None:
    """Install MUMPS and hypre from conda-forge, with micromamba."""
    libraries.install()


def print_reuse(args: argparse.Namespace) -> None:
    """Time many right-hand sides, factoring again, saving and loading."""
    if not systems.path(args.system).exists():
        systems.build(args.system)
    print(reuse.reuse(systems.load(args.system)))


def print_matrices(args: argparse.Namespace) -> None:
    """Solve every *.mtx.gz of a folder."""
    print(matrices.survey(args.folder))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        subparser.set_defaults(action=action)
        return subparser

    running = command("run", run_plan)
    running.add_argument("plan", nargs="?", choices=plan.PLANS, default="default")
    running.add_argument("--only", nargs="+", default=[], metavar="NAME", help="systems or solvers: heat frontal blr")
    running.add_argument("--results", type=Path, default=results.RESULTS, help="another file leaves the pages alone")
    estimating, looping = command("cores", run_cores), command("jobs", run_jobs)
    estimating.add_argument("cores", type=int)
    estimating.add_argument("systems", nargs="*")
    looping.add_argument("jobs", nargs="*")
    for repeated in running, estimating, looping:
        repeated.add_argument("--runs", type=int, default=3, help="of each solver, of which the median is kept")
    racing = command("race", run_race)
    racing.add_argument("system", help="such as heat, 'solid(0.5)' or 'poisson(64)'")
    racing.add_argument("solvers", nargs="+", metavar="solver", help=measure.SOLVERS)
    racing.add_argument("--patience", type=float, default=plan.PATIENCE["default"], help="seconds a peer may iterate")
    command("report", write_report).add_argument("--results", type=Path, default=results.RESULTS)
    command("install", install)
    command("reuse", print_reuse).add_argument("system", nargs="?", default="poisson(48)")
    command("matrices", print_matrices).add_argument("folder", type=Path)
    args = parser.parse_args()
    try:
        args.action(args)
    except (ValueError, FileNotFoundError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
