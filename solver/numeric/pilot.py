"""A look at a few fronts, before the strategy is chosen."""

from dataclasses import replace
from functools import partial

import numpy as np

from frontal_kernels.workers import results_of, run_shared, working

from ..strategy.methods import MULTIFRONTAL, PEELED, Method, Settings
from ..strategy.observed import BOXES, Observed
from ..strategy.tuning import LARGEST_DENSE
from ..symbolic.assembly_tree import AssemblyTree, FrontShape
from .closure import Closure
from .kernels.pivoting import GAIN, WEAKEST
from .peeling import factored_subdomain
from .tree import MatrixFronts

_NEIGHBOURS = 9  # boxes that are near one, itself included


def observe(tasks: MatrixFronts, presumed: tuple[Settings, ...]) -> tuple[Observed, ...]:
    """Of each body. `presumed` holds the settings that are chosen with nothing observed."""
    fronts, seen = tasks.symbolic.tree.fronts, [Observed()] * len(presumed)

    def observe_body(body: int) -> None:
        if presumed[body].tol:
            seen[body] = _observed(tasks, [front for front in fronts if front.body == body], presumed[body])

    run_shared(observe_body, len(presumed))
    return tuple(seen)


def _observed(tasks: MatrixFronts, fronts: list[FrontShape], settings: Settings) -> Observed:
    subdomains = [front for front in fronts if not front.children and front.size and len(front.boundary)]
    if not subdomains or len(subdomains) == len(fronts):
        return Observed()
    by_boundary = sorted(subdomains, key=lambda front: len(front.boundary))
    chosen = [by_boundary[len(subdomains) * k // 4] for k in ((2, 3) if len(subdomains) > 16 else (2,))]
    looks = (partial(_subdomain, tasks, front, settings) for front in chosen)
    *trials, colours = filter(None, results_of(*looks, partial(_colours, tasks, fronts)))
    gains, spectra = [each.gain for each in trials] or [1.0], sum((each.spectra for each in trials), ())
    # In any other matrix a large gain may only be a subdomain's resonance.
    gain = float(np.prod(gains) ** (1 / len(gains))) if settings.kind == "definite" else min(gains)
    return replace(colours, gain=gain, spectra=spectra)


def _subdomain(tasks: MatrixFronts, front: FrontShape, settings: Settings) -> Observed | None:
    """None if it cannot be factored. What single precision cannot resolve is measured again in double."""
    table = tasks.alone(front, Method(MULTIFRONTAL, PEELED, settings))
    with working() as worker:
        if not isinstance(update := factored_subdomain(worker, table, 0, tasks.source), Closure):
            return None
        if table.statistics[0, WEAKEST] >= settings.least_in_single:
            return Observed(float(table.statistics[0, GAIN]), _spectra(update, front, tasks.symbolic.tree))
    return _subdomain(tasks, front, replace(settings, dtype=np.promote_types(settings.dtype, float)))


def _colours(tasks: MatrixFronts, fronts: list[FrontShape]) -> Observed:
    """The near colours of an update of about the size at which peeling begins to pay, and its far ones by level."""
    plan = tasks.symbolic.plan(
        min(
            fronts,
            key=lambda front: abs(len(front.boundary) - LARGEST_DENSE) + LARGEST_DENSE * (not len(front.boundary)),
        ),
        BOXES[2],
        "even",
    )
    near, far = (
        [found.count for depth in range(len(plan.tree.levels)) if (found := plan.colouring(depth, stage))]
        for stage in ("near", "far")
    )
    return Observed(near_colours=float(sum(near)), far_colours=sum(far) / max(len(far), 1))


def _spectra(update: Closure, front: FrontShape, tree: AssemblyTree) -> tuple[tuple[list[float], ...], ...]:
    """Of nested boxes around a few rows of the boundary."""
    assert tree.points is not None
    points, found = tree.points[tree.order[front.boundary]], []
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


def _singular_values(tall: np.ndarray) -> list[float]:
    """Ascending. Those below 1e-8 of the largest come out too large, where peeling is hopeless anyway."""
    tall = tall.astype(np.promote_types(tall.dtype, float))
    return sorted(np.sqrt(abs(np.linalg.eigvalsh(tall.conj().T @ tall))).tolist())
