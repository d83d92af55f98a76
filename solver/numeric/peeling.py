"""The fronts in which Python takes part: those whose update is peeled from a closure, and those of a backend."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import frontal_h
from frontal_kernels.composite import NonFiniteSample
from frontal_kernels.workers import run_shared, working

from ..errors import Breakdown
from ..factors.fronts import program_at
from ..report import Phases
from ..strategy.methods import BACKEND, BLOCK_LOW_RANK
from . import record
from .closure import Closure
from .contribution import Contribution, Rectangles, with_unit_bases
from .front import FACTOR, LOAD, STORE, Source, take_step
from .kernels.pivoting import GAIN, WEAKEST
from .methods import backend
from .separator import factored_separator
from .table import FrontTable

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]


def eliminate(
    table: FrontTable, k: int, source: Source, plan: frontal_h.Plan | None, share: Sharing | None, phases: Phases
) -> int:
    """Returns the samples that it took."""
    front, shape, start, samples = table.fronts[k], table.shapes[k], time.perf_counter(), 0
    with working() as worker:
        try:
            if table.methods[k].factorization == BLOCK_LOW_RANK:
                assert plan is not None
                update: Closure | Rectangles | None = factored_separator(worker, table, k, source, plan)
            else:
                update = factored_subdomain(worker, table, k, source)
            if isinstance(update, Closure) and front["state"] <= record.DONE:
                assert plan is not None
                samples = _peel(share(update) if share else update, table, k, plan, phases)
            elif isinstance(update, Rectangles):
                table.set_update(k, Contribution(update, None, shape.places))
        except Breakdown as breakdown:
            front["state"] = record.OVERFLOWED if breakdown.cause == "overflow" else record.ILL_CONDITIONED
            table.statistics[k, GAIN] = breakdown.gain
        if front["state"] == record.FACTORED:
            take_step(worker, table.address(k), STORE, source)
    front["seconds"] = time.perf_counter() - start - sum(phase.seconds for phase in phases.values())
    return samples


def factored_subdomain(worker: int, table: FrontTable, k: int, source: Source) -> Closure | Rectangles | None:
    """The update; or None if the kernels have formed it, or overflowed. It holds while the worker's arena does."""
    method, address, b = table.methods[k], table.address(k), len(table.shapes[k].boundary)
    take_step(worker, address, LOAD, source)
    if method.factorization == BACKEND:
        try:
            programs, update = backend.factor(worker, table.arrowheads(k), b, method, table.statistics[k])
        except backend.Declined:
            table.methods[k], table.statistics[k], table.statistics[k, WEAKEST] = method.fallback, 0, np.inf
            table.set_method(k, method.fallback)
            return factored_subdomain(worker, table, k, source)
        table.set_programs(k, 0, programs)
        take_step(worker, address, FACTOR, source)
        return update
    take_step(worker, address, FACTOR, source)
    if not table.fronts[k]["peeled"] or table.fronts[k]["state"] == record.OVERFLOWED:
        return None
    views: dict = {}
    inverse, lower, upper = (program_at(each, None, views) for each in table.programs[4 * k : 4 * k + 3])
    return Closure.of_subdomain(lower, inverse, upper)


def _peel(closure: Closure, table: FrontTable, k: int, plan: frontal_h.Plan, phases: Phases) -> int:
    """What the front has not formed of its update. Returns the samples."""
    shape, settings, start = table.shapes[k], table.methods[k].settings, time.perf_counter()
    options: dict[str, Any] = {
        "atol": settings.peeling_tol,
        "symmetry": settings.symmetry,
        "seed": settings.seed * 2**32 + shape.number,
        "run": run_shared,
    }
    try:
        if (near := table.update(k)).formed is None:
            peeled = with_unit_bases(frontal_h.peel(closure, plan, **options))
        else:
            peeled = frontal_h.peel_far_field(closure, near.as_operator(settings), plan, **options)
    except NonFiniteSample:
        raise Breakdown from None
    phases.add("peeling", peeled.report.net_seconds)
    sampling = time.perf_counter() - start - peeled.report.net_seconds
    phases.add("sampling fronts" if shape.children else "sampling subdomains", sampling, closure.flops)
    table.set_peeled(k, peeled)
    return peeled.report.samples
