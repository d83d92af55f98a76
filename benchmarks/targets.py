"""The project's performance targets, each beside its measurement."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .plan import BLIND, BLR, EXACT, STOKES, US, WHEELSET
from .results import Results, Row, solved

# problem, peer, times as fast, times less memory
FLOORS = [
    ("poisson(100)", "cholmod", 4, 5),
    ("poisson(100)", BLR, 1.25, 1.5),
    ("poisson(160)", BLR, 1.5, 2),
    ("helmholtz(80)", BLR, 1, 1.3),
    ("elasticity(48)", "cholmod", 1.5, 2.5),
    ("convection(64)", "pardiso", 2, 2),
]


class Limit(NamedTuple):
    what: str
    measured: float | None  # None unless every run that it needs was solved
    at_most: float


def ratio(top: Row | None, bottom: Row | None, column: str) -> float | None:
    return top[column] / bottom[column] if top and bottom else None


def limits(results: Results) -> Iterator[Limit]:
    yield from _size(results)
    ours, blind, cholmod = (solved(results, "poisson(100)", solver) for solver in (US, BLIND, "cholmod"))
    yield Limit("`poisson(100)`: time without coordinates ÷ with", ratio(blind, ours, "seconds"), 1.5)
    yield Limit("`poisson(100)`: memory without coordinates ÷ with", ratio(blind, ours, "gib"), 1.33)
    yield Limit("`poisson(100)`: one application of `M` ÷ one CHOLMOD solve", ratio(ours, cholmod, "apply"), 0.5)
    for problem in ("poisson(1000, 2)", WHEELSET):
        yield _against_exact(results, problem, "seconds", 1.3)
        yield _against_exact(results, problem, "gib", 1)
    yield _against_exact(results, "poisson(24)", "seconds", 1.5, ":warm")
    memory = ratio(solved(results, STOKES, US), solved(results, STOKES, "pardiso"), "gib")
    yield Limit(f"`{STOKES}`: memory ÷ Pardiso's", memory, 1)


def _size(results: Results) -> Iterator[Limit]:
    small, large, huge = (solved(results, f"poisson({n})", US) for n in (74, 160, 200))
    yield Limit("`poisson(200)`: peak GiB", huge["gib"] if huge else None, 16)
    for word, column, at_most in ("time", "seconds", 1.2), ("memory", "gib", 1.05):
        growth = ratio(large, small, column)
        exponent = math.log(growth, (160 / 74) ** 3) if growth else None
        yield Limit(f"`poisson(74)` to `poisson(160)`: exponent of n in the {word}", exponent, at_most)
    grids = [row for row in results.values() if row["problem"] != WHEELSET and "largest_dense" in row]
    yield Limit(
        "Rows of the largest dense block on any grid", max((r["largest_dense"] for r in grids), default=None), 4096
    )


def _against_exact(results: Results, problem: str, column: str, at_most: float, suffix: str = "") -> Limit:
    exact = [row for solver in EXACT if (row := solved(results, problem, solver + suffix))]
    fastest = min(exact, key=lambda row: row["seconds"], default=None)
    what = f"`{problem}`: {'memory' if column == 'gib' else 'time'} ÷ the fastest exact solver's"
    ours = solved(results, problem, US + suffix)
    return Limit(what + (f" (`{fastest['solver']}`)" if fastest else ""), ratio(ours, fastest, column), at_most)
