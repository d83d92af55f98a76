"""The command line's grammar."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import NoReturn

from ..files.symmetry import SYMMETRIES

SOLVER_OPTIONS = ("tol", "backend", "workers", "seed", "subdomain_size", "peel_above")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line; a bad one raises ValueError."""
    parser = _Parser(prog="frontal-h", description="Solve large sparse linear systems.")
    parser.add_argument("--version", action="store_true", help="list the version, the backends and the BLAS found")
    commands = parser.add_subparsers(dest="command")
    solve = commands.add_parser("solve", help="solve A x = b from files")
    _add_files(solve)
    _add_solver_options(solve)
    ahead = commands.add_parser("compile", help="compile all kernels now, for an image or a cluster")
    ahead.add_argument("--level", metavar="NAME", help="of the processors, such as x86-64-v3 (default: this one's)")
    ahead.add_argument("--workers", type=_integer(1), metavar="N", help="processes (default: one for each core)")
    demo = commands.add_parser("demo", help="factor and solve a 3-D Poisson problem")
    demo.add_argument("--size", type=_integer(1), default=64, metavar="N", help="grid points a side (default: 64)")

    arguments = parser.parse_args(argv)
    if not arguments.command and not arguments.version:
        parser.error("give a command: solve, demo or compile")
    return arguments


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrix", help="a matrix file, or a download from the SuiteSparse Collection; FILE:NAME picks a variable")
    add(
        "--rhs",
        metavar="FILE",
        help="right-hand sides (default: the matrix file's own, or A times a random vector)",
    )
    add("--coords", metavar="FILE", help="a point per unknown or per node")
    add("--gradient", metavar="FILE", help="for edge elements, the sparse discrete gradient: edges by nodes")
    add("--out", metavar="FILE", help="where to write x: .npy, .mtx, .mat, .csv or .txt")
    add("--decimal", choices=["point", "comma"], help="the decimal mark of text files, where they leave it open")
    add("--symmetry", choices=SYMMETRIES, help="mirror a matrix of which the file holds one triangle")
    add("--json", action="store_true", help="print the summary as JSON")
    add("-v", "--verbose", action="store_true", help="log the solver's decisions")


def _add_solver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver options").add_argument
    add("--rtol", type=_tolerance, help="relative residual to reach (default: 1e-8, or as little as rounding allows)")
    add("--tol", type=_tolerance, help="compression tolerance; 0 factors exactly")
    add("--backend", metavar="NAME", help="subdomain solver: auto (default), builtin, cholmod, pardiso or superlu")
    add("--workers", type=_integer(1), metavar="N", help="cores to use (default: all)")
    add("--seed", type=_integer(0), metavar="N", help="seed of the random samples (default: 0)")
    add("--subdomain-size", type=_integer(1), metavar="N", help="unknowns per subdomain")
    add("--peel-above", type=_integer(0), metavar="N", help="compress updates of more rows than this")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _integer(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, got {text!r}")
        return int(text)

    return parse


def _tolerance(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1:
        raise argparse.ArgumentTypeError(f"expected a number in [0, 1), such as 1e-6, got {text!r}")
    return value
