"""The fronts in which Python takes part: those whose update is peeled from a closure, and those of a backend."""

import time
from collections.abc import Callable

import numpy as np

import frontal_h
from frontal_kernels.addresses import address_of
from frontal_kernels.composite import NonFiniteSample
from frontal_kernels.workers import run_shared, working

from ..errors import Breakdown
from ..factors.fronts import program_at
from ..report import Phases
from ..strategy.methods import BACKEND, BLOCK_LOW_RANK
from . import record
from .closure import Closure
from .couplings import couplings_and_passing
from .front import FACTOR, LOAD, STORE, Source, take_step
from .kernels.packed import Packed
from .kernels.pivoting import GAIN, WEAKEST
from .kernels.sketching import SKETCH
from .methods import backend
from .table import Contribution, FrontTable

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]


def eliminate(
    table: FrontTable, k: int, source: Source, plan: frontal_h.Plan | None, share: Sharing | None, phases: Phases
) -> int:
    """Returns the samples that it took."""
    front, shape, start, samples = table.fronts[k], table.shapes[k], time.perf_counter(), 0
    with working() as worker:
        try:
            update = factored(worker, table, k, source)
            if update is not None and front["state"] == record.FACTORED:
                if isinstance(update, Closure):
                    assert plan is not None
                    update, samples = _peeled(share(update) if share else update, table, k, plan, phases)
                table.set_update(k, Contribution(update, shape.places))
        except Breakdown as breakdown:
            front["state"] = record.OVERFLOWED if breakdown.cause == "overflow" else record.ILL_CONDITIONED
            table.statistics[k, GAIN] = breakdown.gain
        if front["state"] == record.FACTORED:
            take_step(worker, table.address(k), STORE, source)
    front["seconds"] = time.perf_counter() - start - sum(phase.seconds for phase in phases.values())
    return samples


def factored(
    worker: int, table: FrontTable, k: int, source: Source
) -> Closure | Packed | frontal_h.BlockProgram | None:
    """The update; or None if the kernels have formed it, or overflowed. It holds while the worker's arena does."""
    method, address, b = table.methods[k], table.address(k), len(table.shapes[k].boundary)
    take_step(worker, address, LOAD, source)
    if method.factorization == BLOCK_LOW_RANK:
        return _separator(worker, table, k, source)
    if method.factorization == BACKEND:
        try:
            programs, update = backend.factor(worker, table.arrowheads(k), b, method, table.statistics[k])
        except backend.Declined:
            table.methods[k], table.statistics[k], table.statistics[k, WEAKEST] = method.fallback, 0, np.inf
            table.set_method(k, method.fallback)
            return factored(worker, table, k, source)
        table.set_programs(k, 0, programs)
        take_step(worker, address, FACTOR, source)
        return update
    take_step(worker, address, FACTOR, source)
    if not table.fronts[k]["peeled"] or table.fronts[k]["state"] == record.OVERFLOWED:
        return None
    views: dict = {}
    inverse, lower, upper = (program_at(each, None, views) for each in table.programs[4 * k : 4 * k + 3])
    return Closure.of([], lower, inverse, upper)


def _separator(worker: int, table: FrontTable, k: int, source: Source) -> Closure:
    settings, b = table.methods[k].settings, len(table.shapes[k].boundary)
    couplings, passing = couplings_and_passing(
        table.arrowheads(k), b, [table.update(c) for c in table.children[k]], settings
    )
    if settings.kind != "definite":  # random sums of the boundary's rows show what a small pivot would do to them
        weights = (np.random.default_rng(0).standard_normal((b, SKETCH)) / np.sqrt(SKETCH)).astype(settings.dtype)
        table.fronts[k]["sketched"] = address_of(
            sketched := np.stack([side.transposed() @ weights for side in couplings])
        )
        table.held.setdefault(k, []).append(sketched)
    take_step(worker, table.address(k), FACTOR, source)
    table.release(k)
    lower, upper = couplings[0], couplings[-1].transposed(settings.hermitian)
    table.set_programs(k, 1, [lower, upper])
    return Closure.of(passing, lower, program_at(table.programs[4 * k], None, {}), upper)


def _peeled(
    closure: Closure, table: FrontTable, k: int, plan: frontal_h.Plan, phases: Phases
) -> tuple[frontal_h.BlockProgram, int]:
    shape, settings, start = table.shapes[k], table.methods[k].settings, time.perf_counter()
    seed = settings.seed * 2**32 + shape.number
    try:
        peeled = frontal_h.peel(closure, plan, atol=settings.tol, symmetry=settings.symmetry, seed=seed, run=run_shared)
    except NonFiniteSample:
        raise Breakdown from None
    phases.add("peeling", peeled.report.net_seconds)
    sampling = time.perf_counter() - start - peeled.report.net_seconds
    phases.add("sampling fronts" if shape.children else "sampling subdomains", sampling, closure.flops)
    return peeled.program, peeled.samples
