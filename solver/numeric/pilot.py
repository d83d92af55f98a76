"""A look at a few fronts, before the strategy is chosen."""

import numpy as np

from ..runtime.threads import run_in_order
from ..strategy.observed import BOXES, Observed
from ..strategy.record import Strategy
from ..symbolic.assembly_tree import AssemblyTree, FrontShape
from ..symbolic.findings import Findings
from .closure import Closure
from .plans import Plans
from .subdomain import trial_closure
from .tasks import Entries

_NEIGHBOURS = 9  # boxes that are near one, itself included


def observe(structure: AssemblyTree, findings: Findings, strategy: Strategy, plans: Plans, threads: int) -> Observed:
    """`strategy` is the one that is chosen with nothing observed."""
    subdomains = [front for front in structure.fronts if not front.children and front.size and len(front.boundary)]
    if strategy.tol == 0 or not subdomains:
        return Observed()
    by_boundary = sorted(subdomains, key=lambda front: len(front.boundary))
    chosen = [by_boundary[len(subdomains) * k // 4] for k in ((2, 3) if len(subdomains) > 16 else (2,))]
    entries, seen = Entries(findings.A, findings.frame, structure.position, strategy), dict[int, Observed]()

    def look(k: int) -> None:
        if k == len(chosen):
            plans.colours()
        elif (trial := trial_closure(entries.task(chosen[k], None), strategy)) is not None:
            seen[k] = Observed(trial[1], _spectra(trial[0], chosen[k], structure))

    run_in_order(look, [()] * (len(chosen) + 1), threads)
    spectra = [each for k in sorted(seen) for each in seen[k].spectra]
    gain, (near, far) = min((each.gain for each in seen.values()), default=1.0), plans.colours()
    return Observed(gain, tuple(spectra), near, far)


def _spectra(update: Closure, front: FrontShape, structure: AssemblyTree) -> tuple[tuple[np.ndarray, ...], ...]:
    """Of nested boxes around a few rows of the boundary."""
    assert structure.points is not None
    points, found = structure.points[structure.order[front.boundary]], []
    sizes = [size for size in BOXES if (_NEIGHBOURS + 3) * size <= len(points)]
    for centre in points[len(points) // 6 :: len(points) // 3] if sizes else ():
        nearest, units = (
            np.argsort(np.linalg.norm(points - centre, axis=1), kind="stable"),
            np.zeros((len(points), sizes[-1])),
        )
        units[nearest[: sizes[-1]], np.arange(sizes[-1])] = 1
        columns = np.nan_to_num(update.matmat(units))
        found.append(tuple(_singular_values(columns[nearest[_NEIGHBOURS * size :], :size]) for size in sizes))
    return tuple(found)


def _singular_values(tall: np.ndarray) -> np.ndarray:
    """Ascending. Those below 1e-8 of the largest come out too large, where peeling is hopeless anyway."""
    tall = tall.astype(np.promote_types(tall.dtype, float))
    return np.sqrt(abs(np.linalg.eigvalsh(tall.conj().T @ tall)))
