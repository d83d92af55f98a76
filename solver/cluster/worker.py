"""The tasks that run on the workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from distributed import Reschedule, get_worker

from frontal_h import Plan

from ..analysis.structure import FrontShape
from ..blas import serial_blas
from ..elimination.merging import Update
from ..elimination.parts import Part, PartShape, eliminate_part
from ..elimination.settings import Settings
from ..elimination.tasks import FrontTask
from ..report import FrontRecord
from ..threads import stopped_by
from .announcements import Channel
from .sealed import Sealed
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
    settings: Settings
    allowance: Allowance | None
    channel: Channel  # on which finished fronts are announced


@dataclass(frozen=True, eq=False, repr=False)
class Held:
    """What stays on the worker that eliminated a part."""

    part: Part
    boundary: int  # rows
    rows_of_children: list[np.ndarray]
    update: Sealed[Update]  # kept so that a lost parent can be recomputed without this whole subtree
    records: list[FrontRecord]

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return sum(record.nbytes for record in self.records) + len(self.update.data)


@dataclass(frozen=True, eq=False, repr=False)
class Solved:
    own: np.ndarray
    of_children: list[np.ndarray]  # the solution on the boundary of each

    def __sizeof__(self) -> int:
        return self.own.nbytes + sum(values.nbytes for values in self.of_children)


class _Cancellation:
    """Dask cannot stop a running task. It only marks it, for the task to notice."""

    def __init__(self) -> None:
        worker = get_worker()
        self._task = worker.state.tasks.get(worker.get_current_task())

    def is_set(self) -> bool:
        return self._task is None or self._task.state == "cancelled"


def eliminate(job: Job, *sealed_updates: Sealed[Update]) -> Held:
    worker, cancellation = get_worker(), _Cancellation()
    updates = [update.opened() for update in sealed_updates]
    rows = [job.shape.local(update.rows) for update in updates]
    tasks, share = (sealed.opened() for sealed in job.inputs), job.allowance.share if job.allowance else None

    def finished(front: FrontShape) -> None:
        worker.log_event(job.channel.topic, (job.channel.job, front.number))

    try:
        with serial_blas, stopped_by(cancellation):
            part, update, records = eliminate_part(job.shape, tasks, updates, job.settings, finished, share)
    except Exception:
        if cancellation.is_set():
            raise Reschedule from None  # not a failure, should the result be wanted after all
        raise
    return Held(part, len(job.shape.boundary), rows, Sealed.of(update), records)


def update_of(held: Held) -> Sealed[Update]:
    return held.update


def records_of(held: Held) -> Sealed[list[FrontRecord]]:
    return Sealed.of(held.records)


def part_of(held: Held) -> Sealed[Part]:
    with serial_blas:
        return Sealed.of(held.part)


def ascend(held: Held, own: np.ndarray, transposed: bool, mend: bool, *below: np.ndarray) -> np.ndarray:
    """Each of `below` ends with what a child passes up."""
    work = np.concatenate([own, np.zeros((held.boundary, own.shape[1]), own.dtype)])
    for rows, passed in zip(held.rows_of_children, below):
        work[rows] += passed[len(passed) - len(rows) :]
    with serial_blas:
        held.part.ascend(work, transposed, mend)
    return work


def passed_up(work: np.ndarray, size: int) -> np.ndarray:
    return work[size:].copy()


def descend(held: Held, ascended: np.ndarray, transposed: bool, above: Solved | None, child: int) -> Solved:
    work, size = np.array(ascended), len(ascended) - held.boundary
    if above is not None:
        work[size:] = above.of_children[child]
    with serial_blas:
        held.part.descend(work, transposed)
    return Solved(work[:size], [work[rows] for rows in held.rows_of_children])
