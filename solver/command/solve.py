"""`frontal-h solve` and `frontal-h demo`."""

import json
import sys
from argparse import Namespace
from contextlib import ExitStack
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._gallery import poisson
from ..api import factorize, solve
from ..files.source import split_source
from ..files.writing import check_destination, write_solution
from .arguments import SOLVER_OPTIONS
from .loading import System, read_system

_CONNECT_SECONDS = 10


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
        "residual": _true_residual(A, x, b),
        "out": arguments.out,
        "read": system.account,
    }

    if arguments.out is not None:
        write_solution(arguments.out, x)
    _show(json.dumps(summary) if arguments.json else _in_words(summary))


def run_demo(size: int) -> None:
    """Factor and solve Poisson's equation on a cube of `size` points a side."""
    A, coords = poisson(size)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    print(f"Poisson's equation on a {size} x {size} x {size} grid: {A.shape[0]:,} unknowns\n", flush=True)

    start = perf_counter()
    M = factorize(A, coords)
    factored = perf_counter()
    history: list[float] = []
    x = M.solve(b, callback=history.append)
    solved = perf_counter()

    print(M.report)
    print(f"\nfactored in {factored - start:.1f} s, solved in {solved - factored:.1f} s")
    print(f"steps: {len(history)}")
    print(f"true residual: {_true_residual(A, x, b):.1e}")


def _true_residual(A: sp.sparray, x: np.ndarray, b: np.ndarray) -> float:
    """The largest |b - A x| / |b| over the columns, computed apart from the solver; a zero column counts by |A x|."""
    scale = np.abs(b).max(axis=0, initial=0.0)  # squares of extreme units would overflow
    scale = np.where(scale > 0, scale, 1.0)
    residuals = np.linalg.norm((b - A @ x) / scale, axis=0)
    return float(np.max(residuals / np.maximum(np.linalg.norm(b / scale, axis=0), 1.0), initial=0.0))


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
            options["client"] = stack.enter_context(_connect(arguments.scheduler))
        x = solve(system.A, system.b, system.coords, rtol=arguments.rtol, callback=history.append, **options)
    return x, len(history)


def _connect(address: str) -> Any:
    """A client of the scheduler at `address`, to be used as a context manager."""
    if not address.strip():
        raise ValueError("--scheduler is empty; give the address that `dask scheduler` printed")
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'frontal-h[distributed]'") from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error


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
