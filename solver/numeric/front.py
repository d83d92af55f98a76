"""Eliminating one front by its method: assemble and factor it, pass its update on, and keep its factors."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import frontal_h
from frontal_kernels.composite import NonFiniteSample
from frontal_kernels.workers import give_back_spare_memory, run_shared, working

from ..errors import Breakdown
from ..factors.fronts import Node, bytes_of
from ..report import FrontRecord, Phases
from ..strategy import methods as names
from .assembly import Contribution
from .closure import Closure
from .kernels.packed import Packed
from .kernels.pivoting import FLOPS, GAIN, MOST_NEGATIVE, PERTURBED, WEAKEST
from .methods import backend, block_low_rank, dense, multifrontal
from .methods.interface import Declined, Factored, FrontTask
from .rounding import kept

# Lets a runner have a closure's products computed elsewhere.
Sharing = Callable[[Closure], Closure]
_LARGE = 3000  # rows of a front that may set the peak of memory
METHODS = {
    names.MULTIFRONTAL: multifrontal.factor,
    names.BACKEND: backend.factor,
    names.DENSE: dense.factor,
    names.BLOCK_LOW_RANK: block_low_rank.factor,
}


def eliminate(
    task: FrontTask, children: list[Contribution], pass_on: Callable[[Contribution], None], share: Sharing | None = None
) -> tuple[Node, FrontRecord]:
    """Empties `children`. The update is passed on as soon as the parent can begin with it."""
    shape, phases, start = task.shape, Phases(), time.perf_counter()
    received, span = _received(children, shape.size + len(shape.boundary))
    if shape.children and span > _LARGE:
        give_back_spare_memory()
    with working() as worker:
        task, factored = _factored(worker, task, children)
        method, settings, statistics = task.method, task.method.settings, factored.statistics
        if (
            statistics[WEAKEST] < settings.least_in_single
            and method.is_subdomain
            or statistics[GAIN] > settings.largest_gain
        ):
            raise Breakdown("conditioning", float(statistics[GAIN]))
        matrix, samples = (
            (factored.update, 0)
            if isinstance(factored.update, Packed)
            else _peeled(factored.update, task, share, phases)
        )
        with (unfinished := threading.Lock()):
            pass_on(Contribution(matrix, shape.places, factored.delayed, unfinished if factored.complete else None))
            if factored.complete:
                factored.complete()
        update_bytes, dense_rows, stored, delayed = (
            matrix.nbytes,
            getattr(matrix, "order", 0),
            factored.stored,
            factored.delayed,
        )
        del matrix, factored  # or the update would outlive its assembly
        front = kept(stored(), method)
    seconds = time.perf_counter() - start - sum(phase.seconds for phase in phases.values())
    phases.add(
        "factoring subdomains" if method.is_subdomain else "factoring separators",
        seconds,
        statistics[FLOPS] * settings.flops_a_flop,
    )
    whole = {names.DENSE: span, names.BLOCK_LOW_RANK: int(np.diff(shape.tiles).max(initial=0))}.get(
        method.factorization, 0
    )
    record = FrontRecord(
        depth=shape.depth,
        rows=shape.size,
        boundary=len(shape.boundary),
        method=str(method),
        is_subdomain=not shape.children,
        samples=samples,
        largest_dense=max(whole, dense_rows),
        nbytes=bytes_of(front),
        update_bytes=update_bytes,
        perturbed=bool(statistics[PERTURBED]),
        weakest=float(statistics[WEAKEST]),
        indefinite=bool(statistics[MOST_NEGATIVE] < -settings.pivot_noise)
        and (method.is_subdomain or settings.tol == 0),
        negative=bool(statistics[MOST_NEGATIVE] < 0),
        phases=phases,
    )
    return Node(
        shape.start,
        shape.stop,
        shape.children,
        (front,),
        span,
        received,
        _passed(shape.size, len(shape.boundary), span, delayed),
    ), record


def _factored(worker: int, task: FrontTask, children: list[Contribution]) -> tuple[FrontTask, Factored]:
    """Also the task, with the method that served."""
    try:
        return task, METHODS[task.method.factorization](worker, task, children)
    except Declined:
        assert task.method.fallback is not None
    return _factored(worker, replace(task, method=task.method.fallback), children)


def _peeled(
    update: Closure, task: FrontTask, share: Sharing | None, phases: Phases
) -> tuple[frontal_h.BlockProgram, int]:
    """Also the samples that it took."""
    assert task.plan is not None
    closure, settings, start = share(update) if share else update, task.method.settings, time.perf_counter()
    seed = settings.seed * 2**32 + task.shape.number
    try:
        peeled = frontal_h.peel(
            closure, task.plan, atol=settings.tol, symmetry=settings.symmetry, seed=seed, run=run_shared
        )
    except NonFiniteSample:
        raise Breakdown from None
    phases.add("peeling", peeled.report.net_seconds)
    sampling = time.perf_counter() - start - peeled.report.net_seconds
    phases.add("sampling fronts" if task.shape.children else "sampling subdomains", sampling, closure.flops)
    return peeled.program, peeled.samples


def _received(children: list[Contribution], span: int) -> tuple[tuple[np.ndarray, ...], int]:
    """The slots of each child's rows, and all the slots. Delayed rows get new ones, after the first `span`."""
    received = []
    for child in children:
        delayed = np.arange(span, span := span + child.delayed, dtype=np.int32)
        received.append(np.concatenate([delayed, child.places]) if child.delayed else child.places)
    return tuple(received), span


def _passed(size: int, boundary: int, span: int, delayed: int) -> np.ndarray:
    slots = np.arange(size, size + boundary, dtype=np.int32)
    if not delayed:
        return slots
    return np.concatenate([np.r_[size + boundary : span, :size][-delayed:], slots], dtype=np.int32)
