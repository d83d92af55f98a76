"""The numeric factorization: the fronts of the assembly tree as one graph of compiled tasks.

A front has three tasks. Most do all in the first. A tiled one with a dense update is factored in the first, forms the
leading strips of its update in the second, and the rest in the third, beside its parent's first. One with a
peeled update plans that in the first, while its children are under way, and does all else in the second.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from frontal_h import Plan
from frontal_kernels.addresses import array_at, bytes_of_one, record_at
from frontal_kernels.jit import kernel
from frontal_kernels.native import call_python
from frontal_kernels.tasks import Budget, bound, checkpoint, graph_of, within_budget
from frontal_kernels.workers import in_context, run_shared, working

from ..errors import Breakdown
from ..factors.substitution import LocalSubstitution
from ..factors.transformation import Transformation
from ..preprocess.graph import for_kernels
from ..preprocess.values import Values
from ..report import FrontRecord, Phase, Phases
from ..strategy import methods as names
from ..strategy.methods import Method
from ..symbolic.assembly_tree import FrontShape
from ..symbolic.factorization import SymbolicFactorization
from . import peeling
from .contribution import Contribution
from .front import FACTOR, FORM_LEADING, FORM_REST, LOAD, STORE, Source, take_step
from .kernels.arrowheads import Arrowheads, ScaledEntries
from .kernels.pivoting import GAIN
from .kernels.sketching import SKETCH
from .record import BLOCK_LOW_RANK, DONE, FACTORED, FRONT, OVERFLOWED, PENDING, SKIPPED
from .table import FrontTable

Array = np.ndarray
_PLAN, _PREPARE, _ELIMINATE, _FINISH, _JOBS = range(5)  # what kernels ask of Python


class Fronts(Protocol):
    """Where the entries and the plans of fronts come from."""

    source: Source

    def attach(self, table: FrontTable) -> None:
        """Before any front begins."""

    def prepare(self, table: FrontTable, k: int) -> None:
        """Before a front that is marked as `prepared`."""

    def plan(self, shape: FrontShape, method: Method) -> Plan: ...


class MatrixFronts:
    """From a matrix and its symbolic factorization. A is never copied as a whole."""

    def __init__(self, symbolic: SymbolicFactorization, values: Values) -> None:
        self.symbolic, self.transformation = symbolic, (sides := Transformation.of(symbolic.tree, values.scaling))
        self._maps, entries = (
            symbolic.maps_for(values.A),
            ScaledEntries(for_kernels(values.A.data), sides.row_scales, sides.column_scales),
        )
        self.source = Source.of(self._maps.pattern, entries)

    @property
    def kept(self) -> dict[tuple[Any, ...], Any] | None:
        """Where index arrays for this pattern are kept, if they are."""
        return self._maps.kept

    def attach(self, table: FrontTable) -> None:
        """Maps that are not kept are made by each front's own task, in memory that it reuses."""

        def attach_maps(k: int) -> None:
            shape, method = table.shapes[k], table.methods[k]
            sides, supernodes = method.settings.sides, None
            if method.factorization == names.MULTIFRONTAL:
                sketched = SKETCH * (method.settings.kind != "definite")
                supernodes = self._maps.supernodes(
                    shape, sides, len(shape.boundary) if method.update == names.DENSE else sketched
                )
            table.set_maps(k, self._maps.entries(shape, sides), supernodes)

        if self.kept is not None:
            run_shared(attach_maps, len(table.shapes))

    def prepare(self, table: FrontTable, k: int) -> None:
        pass

    def plan(self, shape: FrontShape, method: Method) -> Plan:
        return self.symbolic.plan(shape, *method.boxes)

    def alone(self, shape: FrontShape, method: Method) -> FrontTable:
        """A table of one front, without its children."""
        self.attach(table := FrontTable([replace(shape, children=())], [method], {}))
        return table

    def arrowheads(self, shape: FrontShape, method: Method) -> Arrowheads:
        """A copy, to be sent elsewhere."""
        with working() as worker:
            take_step(worker, (table := self.alone(shape, method)).address(0), LOAD, self.source)
            size, *arrays = table.arrowheads(0)
            return Arrowheads(size, *map(np.array, arrays))


@dataclass(frozen=True)
class Eliminated:
    substitution: LocalSubstitution
    records: list[FrontRecord]
    update: Contribution  # of the last front


def eliminate_fronts(
    fronts: Fronts,
    shapes: Sequence[FrontShape],
    methods: Sequence[Method],
    updates: dict[int, Contribution],
    finished: Callable[[int], None] | None = None,
    budget: Budget | None = None,
    share: peeling.Sharing | None = None,
) -> Eliminated:
    """For consecutive fronts. `updates` holds those of children before them, by number, and is emptied.

    Raises:
        Breakdown: With the first one of each body. Earlier fronts go on after a later one has broken down, so which
            that is does not depend on the workers.
    """
    table, peels = FrontTable(shapes, methods, updates), dict[int, tuple[int, Phases, int]]()
    plans: dict[int, tuple[Plan, float]] = {}  # each with its seconds
    updates.clear()
    fronts.attach(table)
    table.fronts["watched"] |= finished is not None

    def answer(request: int) -> None:
        k, job = divmod(request, _JOBS)
        if job == _PLAN:
            start = time.perf_counter()
            plans[k] = fronts.plan(table.shapes[k], table.methods[k]), time.perf_counter() - start
        elif job == _PREPARE:
            fronts.prepare(table, k)
            table.prepare_children(k)
        elif job == _ELIMINATE:
            (plan, seconds), phases = plans.pop(k, (None, 0.0)), Phases()
            samples = peeling.eliminate(table, k, fronts.source, plan, share, phases)
            if is_peeled := plan is not None and table.fronts[k]["state"] == DONE:
                phases.add("peeling", seconds)
            peels[k] = samples, phases, table.update(k).nbytes if is_peeled else 0
        else:
            table.release(k)
            if finished is not None:
                finished(table.shapes[k].number)

    call = in_context(answer)
    with working() as worker:
        _eliminate(worker, table.address(0), *_graph(table, budget), fronts.source, id(call))
    if len(broken := np.flatnonzero(table.fronts["state"] >= OVERFLOWED)):
        raise Breakdown.of_bodies({table.shapes[k].body: _breakdown(table, k) for k in reversed(broken.tolist())})
    return Eliminated(table.substitution(), _records(table, peels), table.update(len(table.shapes) - 1))


def _breakdown(table: FrontTable, k: int) -> Breakdown:
    if table.fronts[k]["state"] == OVERFLOWED:
        return Breakdown("overflow")
    return Breakdown("conditioning", float(table.statistics[k, GAIN]))


def _graph(table: FrontTable, budget: Budget | None) -> tuple[Array, Budget]:
    """The edges between the tasks, and a budget for those from one for the fronts."""
    tasks, parents, peeled = 3 * np.arange(len(table.fronts)), table.nodes["parent"][:-1], table.fronts["peeled"]
    is_first_child = table.nodes["child"][parents] == np.arange(len(parents))
    begins_early = (table.fronts["method"] == BLOCK_LOW_RANK)[parents]
    edges = (
        np.c_[tasks, tasks + 1],
        np.c_[tasks + 1, tasks + 2],
        np.c_[tasks[:-1] + 2 - begins_early, 3 * parents][peeled[parents] == 0],
        np.c_[tasks[:-1], 3 * parents][is_first_child & (peeled[parents] == 1)],  # so that few plans wait at once
        np.c_[tasks[:-1] + 2, 3 * parents + 1],
    )
    amounts = np.zeros((3, len(tasks), 3), np.int64)
    if budget is not None:
        own = np.arange(table.first, len(tasks))
        amounts[0, own, peeled[own] * (table.nodes["child"][own] >= 0)] = budget.needs
        amounts[1, own, 2], amounts[2, own] = budget.frees, budget.urgencies[:, None]
    return np.concatenate(edges), Budget(budget.room if budget else 0, *amounts.reshape(3, -1))


def _records(table: FrontTable, peels: dict[int, tuple[int, Phases, int]]) -> list[FrontRecord]:
    records, titles = [], {id(method): str(method) for method in table.methods}
    columns = (
        table.fronts["seconds"],
        table.fronts["nbytes"],
        table.nodes["span"],
        table.updates["order"] * (table.fronts["peeled"] == 0),
        table.updates["halves"] != 0,
        table.wiring["negatives"] + table.programs["rows"][3::4],
    )
    rows = zip(table.shapes, table.methods, table.statistics.tolist(), *(column.tolist() for column in columns))
    for k, (shape, method, statistics, seconds, nbytes, span, dense, halved, flipped) in enumerate(rows):
        if shape is None:
            continue
        settings, (weakest, negative, perturbed, flops, *_) = method.settings, statistics
        samples, phases, peeled_bytes = peels.get(k) or (0, Phases(), 0)
        phases["factoring subdomains" if method.is_subdomain else "factoring separators"] = Phase(
            seconds, flops * settings.flops_a_flop
        )
        tile = int(shape.tiles[1]) if method.factorization == names.BLOCK_LOW_RANK and shape.size else 0
        records.append(
            FrontRecord(
                depth=shape.depth,
                rows=shape.size,
                boundary=len(shape.boundary),
                method=titles[id(method)],
                is_subdomain=not shape.children,
                samples=samples,
                largest_dense=max(span if method.factorization == names.DENSE else tile, dense),
                nbytes=nbytes,
                update_bytes=peeled_bytes
                or settings.sides * dense * (dense + 1) // 2 * settings.dtype.itemsize >> halved,
                perturbed=perturbed > 0,
                weakest=weakest,
                indefinite=negative < -settings.pivot_noise and (method.is_subdomain or settings.tol == 0),
                negative=max(flipped, 1) * (negative < 0),
                phases=phases,
            )
        )
    return records


@kernel
def _eliminate(worker: int, first: int, edges: Array, budget: Budget, source: Source, python: int) -> None:
    graph = graph_of(worker, len(budget.needs), edges)
    within_budget(worker, bound(_run_task, (first, source, python)), graph, budget)


@kernel
def _run_task(worker: int, task: int, first: int, source: Source, python: int) -> None:
    k, stage, address = task // 3, task % 3, first + task // 3 * bytes_of_one(FRONT)
    front, steps = record_at(FRONT, address), (0, 0)
    if stage < front.peeled and front.state == PENDING and not _is_in_vain(front, k):
        call_python(python, _request(k, _PLAN))
        return
    if stage == front.peeled and front.state == PENDING:
        checkpoint(worker)
        if _is_in_vain(front, k):
            front.state = SKIPPED
            return
        if front.prepared:
            call_python(python, _request(k, _PREPARE))
        if front.in_python:
            call_python(python, _request(k, _ELIMINATE))
        else:
            steps = LOAD, FACTOR + 1
    elif front.state == FACTORED:
        steps = (FORM_LEADING, FORM_LEADING + 1) if stage == 1 else (FORM_REST, STORE + 1)
    else:
        return
    for step in range(steps[0], steps[1]):
        take_step(worker, address, step, source)
    if front.state == FACTORED and front.method != BLOCK_LOW_RANK:
        take_step(worker, address, STORE, source)
    if front.state >= OVERFLOWED:
        first_broken = array_at(np.int64, front.first_broken, (1,))
        first_broken[0] = min(first_broken[0], k)
    elif front.state == DONE and front.watched:
        call_python(python, _request(k, _FINISH))


@kernel
def _request(k: int, job: int) -> int:
    return _JOBS * k + job


@kernel
def _is_in_vain(front: Any, k: int) -> bool:
    """Whether a child has failed, or an earlier front of its body."""
    failed, child = array_at(np.int64, front.first_broken, (1,))[0] < k, front.child
    while child:
        failed, child = failed or record_at(FRONT, child).state > DONE, record_at(FRONT, child).sibling
    return bool(failed)
