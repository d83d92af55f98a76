"""`frontal-h solve`."""

import json
import sys
from argparse import Namespace
from contextlib import ExitStack
from time import perf_counter
from typing import Any

import numpy as np

from ..api import solve
from ..files.source import split_source
from ..files.writing import check_destination, write_solution
from .arguments import SOLVER_OPTIONS
from .cluster import connect
from .residual import true_residual
from .system import System, read_system


def run_solve(arguments: Namespace) -> None:
    """Read the system, solve it, write the solution and print a summary."""
    if arguments.out is not None:
        sources = [arguments.matrix, arguments.rhs, arguments.coords, arguments.gradient]
        check_destination(arguments.out, [split_source(source)[0] for source in sources if source])
    system = read_system(arguments)
    A, b = system.A, system.b
    if not arguments.json:
        _show("\n".join(f"read {role}: {account}" for role, account in system.account.items()))

    start = perf_counter()
    x, steps = _solve(system, arguments)
    summary = {
        "unknowns": A.shape[0],
        "nonzeros": int(A.nnz),
        "rhs": system.rhs,
        "columns": b.shape[1] if b.ndim == 2 else 1,
        "steps": steps,
        "seconds": round(perf_counter() - start, 3),
        "residual": true_residual(A, x, b),
        "out": arguments.out,
        "read": system.account,
    }

    if arguments.out is not None:
        write_solution(arguments.out, x)
    _show(json.dumps(summary) if arguments.json else _in_words(summary))


def _show(text: str) -> None:
    """A pipe on Windows has a code page, which may lack the letters of a file's or a column's name."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _solve(system: System, arguments: Namespace) -> tuple[np.ndarray, int]:
    # Flags that were not given keep the library's defaults.
    options = {name: value for name, value in vars(arguments).items() if name in SOLVER_OPTIONS and value is not None}
    options |= {} if system.gradient is None else {"gradient": system.gradient}
    history: list[float] = []
    with ExitStack() as stack:
        if arguments.scheduler is not None:
            options["client"] = stack.enter_context(connect(arguments.scheduler))
        x = solve(system.A, system.b, system.coords, rtol=arguments.rtol, callback=history.append, **options)
    return x, len(history)


def _in_words(summary: dict[str, Any]) -> str:
    lines = [
        f"unknowns: {summary['unknowns']:,}",
        f"nonzeros: {summary['nonzeros']:,}",
        f"right-hand side: {summary['rhs'] or 'A times a random vector (no --rhs)'}",
        f"columns: {summary['columns']}",
        f"steps: {summary['steps']}",
        f"seconds: {summary['seconds']}",
        f"true residual: {summary['residual']:.1e}",
        f"solution: {summary['out'] or 'not written (no --out)'}",
    ]
    return "\n".join(lines)
