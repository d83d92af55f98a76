"""Which solvers run on which problems.

The most important come first, so an interrupted run is still of use. Runs that are compared are adjacent, because a
shared machine's speed drifts.
"""

from typing import NamedTuple

US, BLIND, BLR = "frontal", "frontal:blind", "blr:1e-3:single"
EXACT = ("cholmod", "pardiso", "mumps", "splu")
WHEELSET = "meshed('wheelset.npz', 2, 'elastic')"
STOKES = "stokes(23)"


class Run(NamedTuple):
    problem: str
    solver: str


def _runs(problem: str, *solvers: str) -> list[Run]:
    return [Run(problem, solver) for solver in solvers]


QUICK = [
    *_runs("poisson(32)", US, *EXACT, BLR, "ilu", "amg"),
    *_runs("poisson(48)", US, BLIND, "cholmod", "pardiso", "mumps", BLR, "amg"),
    *_runs("poisson(64)", US, BLR, "amg"),
    *_runs("helmholtz(32)", US, "mumps", BLR),
    *_runs("elasticity(20)", US, "cholmod", BLR, "amg"),
    *_runs("convection(32)", US, "pardiso", BLR, "amg"),
]

FULL = [
    *_runs("poisson(100)", US, BLIND, BLR, "amg", "cholmod"),
    *_runs("helmholtz(80)", US, BLR, "amg"),
    *_runs("elasticity(48)", US, "cholmod", "amg"),
    *_runs("convection(64)", US, "pardiso", "amg"),
    *_runs("poisson(74)", BLR, "cholmod", US),
    *_runs("poisson(160)", US, BLR),
    *_runs("poisson(200)", US),
    *_runs("poisson(24)", *(f"{solver}:warm" for solver in (US, *EXACT[:3]))),
    *_runs("poisson(1000, 2)", US, *EXACT),
    *_runs(STOKES, US, "pardiso"),
    *_runs(WHEELSET, US, *EXACT[:2]),
    *_runs("poisson(128)", US),
]

PLANS = {"quick": QUICK, "full": FULL}
PATIENCE = {"quick": 10.0, "full": 45.0}  # seconds of iterating, after which a peer counts as not converging
