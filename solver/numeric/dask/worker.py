"""The tasks that run on the workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from frontal_h import Plan

from ...report import FrontRecord
from ...runtime.blas import serial_blas
from ...runtime.dask.announcements import Channel
from ...runtime.dask.inside import long_task
from ...runtime.dask.sealed import Sealed
from ...strategy.record import Strategy
from ..merging import Update
from ..parts import Part, PartShape, eliminate_part
from ..tasks import FrontTask
from .sharing import Allowance

Planner = Callable[[], Plan]


@dataclass(frozen=True, eq=False, repr=False)
class Input:
    """A front's task. Its plan is made on the worker, since plans would outweigh all the updates that travel."""

    task: Sealed[FrontTask]
    planner: Sealed[Planner | None]

    def opened(self) -> FrontTask:
        planner = self.planner.opened()
        return replace(self.task.opened(), plan=planner() if planner else None)


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """All that a worker is told about a part."""

    shape: PartShape
    inputs: list[Input]  # opened one at a time
    strategy: Strategy
    allowance: Allowance | None
    channel: Channel  # on which finished fronts are announced


@dataclass(frozen=True, eq=False, repr=False)
class Held:
    """What stays on the worker that eliminated a part."""

    part: Part
    update: Sealed[Update]  # kept so that a lost parent can be recomputed without this whole subtree
    records: list[FrontRecord]

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return sum(record.nbytes for record in self.records) + len(self.update.data)


@dataclass(frozen=True, eq=False, repr=False)
class Ascended:
    work: np.ndarray
    passed: np.ndarray

    def __sizeof__(self) -> int:
        return self.work.nbytes + self.passed.nbytes


@dataclass(frozen=True, eq=False, repr=False)
class Solved:
    own: np.ndarray
    of_children: list[np.ndarray]  # the solution in the rows that each passed up

    def __sizeof__(self) -> int:
        return self.own.nbytes + sum(values.nbytes for values in self.of_children)


def eliminate(job: Job, *sealed_updates: Sealed[Update]) -> Held:
    updates = [update.opened() for update in sealed_updates]
    tasks, share = (sealed.opened() for sealed in job.inputs), job.allowance.share if job.allowance else None
    with long_task(job.channel) as finished:
        part, update, records = eliminate_part(job.shape, tasks, updates, job.strategy, finished, share)
    return Held(part, Sealed.of(update), records)


def update_of(held: Held) -> Sealed[Update]:
    return held.update


def records_of(held: Held) -> Sealed[list[FrontRecord]]:
    return Sealed.of(held.records)


def part_of(held: Held) -> Sealed[Part]:
    with serial_blas:
        return Sealed.of(held.part)


def ascend(held: Held, own: np.ndarray, transposed: bool, mend: bool, *below: Ascended | np.ndarray) -> Ascended:
    with serial_blas:
        work = held.part.ascend(
            own, [each.passed if isinstance(each, Ascended) else each for each in below], transposed, mend
        )
    return Ascended(work, work[held.part.passed])


def passed_up(ascended: Ascended) -> np.ndarray:
    return ascended.passed


def descend(held: Held, ascended: Ascended, size: int, transposed: bool, above: Solved | None, child: int) -> Solved:
    work = np.array(ascended.work)
    with serial_blas:
        below = held.part.descend(work, None if above is None else above.of_children[child], transposed)
    return Solved(work[:size], below)
