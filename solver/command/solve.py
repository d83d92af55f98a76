"""`frontal-h solve`."""

import json
from argparse import Namespace
from contextlib import ExitStack
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..api import solve
from ..files.reading import read_coords, read_gradient, read_matrix, read_rhs, split_source
from ..files.writing import check_destination, write_solution
from .arguments import SOLVER_OPTIONS
from .cluster import connect
from .residual import true_residual


def run_solve(arguments: Namespace) -> None:
    """Read the system, solve it, write the solution and print a summary."""
    if arguments.out is not None:
        sources = [arguments.matrix, arguments.rhs, arguments.coords, arguments.gradient]
        check_destination(arguments.out, [split_source(source)[0] for source in sources if source])
    A, b, coords = _read_system(arguments)
    given = {} if arguments.gradient is None else {"gradient": read_gradient(arguments.gradient, A.shape[0])}

    start = perf_counter()
    x, steps = _solve(A, b, coords, given, arguments)
    summary = {
        "unknowns": A.shape[0],
        "nonzeros": int(A.nnz),
        "rhs": arguments.rhs,
        "columns": b.shape[1] if b.ndim == 2 else 1,
        "steps": steps,
        "seconds": round(perf_counter() - start, 3),
        "residual": true_residual(A, x, b),
        "out": arguments.out,
    }

    if arguments.out is not None:
        write_solution(arguments.out, x)
    print(json.dumps(summary) if arguments.json else _in_words(summary))


def _read_system(arguments: Namespace) -> tuple[sp.csr_array, np.ndarray, np.ndarray | None]:
    A = read_matrix(arguments.matrix)
    n = A.shape[0]
    if arguments.rhs is None:
        b = A @ np.random.default_rng(0).standard_normal(n)  # in the range, even of a singular A
    else:
        b = read_rhs(arguments.rhs, n, arguments.decimal)
    coords = None if arguments.coords is None else read_coords(arguments.coords, n, arguments.decimal)
    return A, b, coords


def _solve(
    A: sp.csr_array, b: np.ndarray, coords: np.ndarray | None, given: dict[str, Any], arguments: Namespace
) -> tuple[np.ndarray, int]:
    # Flags that were not given keep the library's defaults.
    options = {name: value for name, value in vars(arguments).items() if name in SOLVER_OPTIONS and value is not None}
    history: list[float] = []
    with ExitStack() as stack:
        if arguments.scheduler is not None:
            options["client"] = stack.enter_context(connect(arguments.scheduler))
        x = solve(A, b, coords, rtol=arguments.rtol, callback=history.append, **given, **options)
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
