"""Which solvers run on which systems. A peer's settings are tuned for each system; frontal-h has its defaults."""

from collections.abc import Sequence

from . import systems

Plan = dict[str, list[str]]


def _against(*peers: str) -> list[str]:
    return ["frontal", *peers]


def _survey(*peers: str) -> list[str]:
    return [f"{solver}:sources=256" for solver in _against(*peers)]


DEFAULT: Plan = {
    "heat": _against("pardiso:single", "blr:1e-4:single", "hypre:aggressive"),
    "solid": _against("pardiso:single", "blr:1e-4:single", "hypre:0.5:vector"),
    "topology": _against("pardiso:single", "blr:1e-6:single", "hypre:0.5:aggressive:vector"),
    "resistivity": _against("pardiso:single", "blr:1e-4:single", "hypre:aggressive")
    + _survey("pardiso:single", "blr:1e-6:single"),
    # BoomerAMG takes neither a saddle point nor a complex matrix.
    "oseen": _against("pardiso:single", "blr:1e-4:single"),
    "acoustics": _against("pardiso:single", "blr:1e-3:single"),
    "seismic": _against("pardiso:single", "blr:1e-3:single") + _survey("pardiso:single", "blr:1e-5:single"),
    "antenna": _against("pardiso:single", "blr:1e-4:single"),
    # These two have eigenvalues too small for single precision.
    "magnet": _against("pardiso", "blr:1e-9", "hypre"),
    "csem": _against("pardiso", "blr:1e-8"),
    "rubber": _against("pardiso:single", "blr:1e-6:single"),
    "casing": _against("pardiso:single", "blr:1e-6:single"),
    "darcy": _against("pardiso:single", "blr:1e-4:single"),
    "photonics": _against("pardiso:single", "blr:1e-3:single"),
    "reservoir": _against("pardiso:single", "blr:1e-4:single", "hypre"),
    "matern": _against("pardiso:single", "blr:1e-5:single"),
    "poisson(100)": _against("pardiso:single", "blr:1e-3:single", "hypre:aggressive"),
    "helmholtz(80)": _against("pardiso:single", "blr:1e-3:single"),
    "convection(64)": _against("pardiso:single", "blr:1e-3:single", "hypre"),
    # These two have little to compress, so MUMPS also runs without trying.
    "poisson(24)": _against("pardiso:single", "blr:1e-3:single", "mumps:single", "hypre"),
    "poisson(1000, 2)": _against("pardiso:single", "blr:1e-3:single", "mumps:single", "hypre"),
}
SERIES = {
    "poisson": ["poisson(50)", "poisson(70)", "poisson(100)", "poisson(160)"],
    "solid": ["solid(0.55)", "solid(0.75)", "solid", "solid(1.4)"],
    "seismic": ["seismic(0.5)", "seismic(0.7)", "seismic", "seismic(1.4)"],
    "csem": ["csem(0.5)", "csem(0.75)", "csem", "csem(1.6)"],
}
LARGE: Plan = {name: _against() for names in SERIES.values() for name in names if name not in DEFAULT}
MANY_CORES: Plan = dict.fromkeys(("heat", "solid", "oseen", "seismic"), _against("pardiso:single"))
MANY_CORES["poisson(100)"] = _against()
SUMMARY = "solid", "oseen", "seismic", "csem", "poisson(100)", "antenna"  # the README's rows
PLANS = {"default": DEFAULT, "large": LARGE}
PATIENCE = {"default": 30.0, "large": 120.0}  # seconds of iterating after which a peer gives up


def select(plan: Plan, only: Sequence[str]) -> Plan:
    """Each word of `only` is a system or a solver's first word. Naming none of a kind keeps all of that kind."""
    kinds = {solver.split(":")[0] for solvers in plan.values() for solver in solvers}
    named_kinds = kinds.intersection(only)
    names = {systems.canonical(word) for word in only if word not in kinds}
    if unknown := sorted(names - plan.keys()):
        raise ValueError(f"{unknown[0]} is not in this plan, which has {', '.join(plan)}. `race` runs any system.")
    return {
        name: [solver for solver in solvers if solver.split(":")[0] in (named_kinds or kinds)]
        for name, solvers in plan.items()
        if name in (names or plan)
    }
