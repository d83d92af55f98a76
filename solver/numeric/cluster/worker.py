"""The tasks that run on the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from frontal_h import Plan

from ...errors import Breakdown
from ...factors.fronts import Node
from ...factors.substitution import BACKWARD, FORWARD, LocalSubstitution
from ...factors.transformation import Transformation
from ...report import FrontRecord
from ...runtime.pool import computing
from ...runtime.sealed import Sealed
from ...runtime.transport import Channel
from ...strategy.methods import Method
from ...symbolic.assembly_tree import FrontShape
from ..contribution import Contribution
from ..front import Source
from ..kernels.arrowheads import Arrowheads
from ..table import FrontTable
from ..tree import eliminate_fronts
from .sharing import Allowance

Planner = Callable[[], Plan]


@dataclass(frozen=True, eq=False, repr=False)
class Input:
    """Of one front. Its plan is made on the worker, since plans would outweigh all the updates that travel."""

    own: Sealed[Arrowheads]
    method: Method  # Dask can send a backend that pickle cannot
    planner: Sealed[Planner | None]


class _SentFronts:
    """Each is opened when its turn comes."""

    def __init__(self, inputs: dict[int, Input]) -> None:
        self._inputs, self.source = inputs, Source.without_entries(next(iter(inputs.values())).method.settings.dtype)

    def attach(self, table: FrontTable) -> None:
        table.fronts["prepared"] = table.fronts["watched"] = True

    def prepare(self, table: FrontTable, k: int) -> None:
        table.set_arrowheads(k, self._inputs[table.shapes[k].number].own.opened())

    def plan(self, shape: FrontShape, method: Method) -> Plan:
        planner = self._inputs[shape.number].planner.opened()
        assert planner is not None
        return planner()


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """All that a worker is told about a part."""

    shapes: list[FrontShape]
    inputs: list[Input]  # opened one at a time
    allowance: Allowance | None
    channel: Channel  # on which finished fronts are announced


@dataclass(frozen=True, eq=False, repr=False)
class Held:
    """What stays on the worker that eliminated a part."""

    factors: (
        LocalSubstitution | None
    )  # None after a breakdown, which then takes the place of the update and the records
    update: Sealed[Contribution | Breakdown]  # kept so that a lost parent can be recomputed without this whole subtree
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


def eliminate(job: Job, *sealed_updates: Sealed[Contribution | Breakdown]) -> Held:
    """A breakdown is handed up as a result, so that the one that counts does not depend on which came first."""
    share, updates = job.allowance.share if job.allowance else None, {}
    for child, sealed in zip(job.shapes[0].children, sealed_updates):
        if isinstance(update := sealed.opened(), Breakdown):
            return Held(None, sealed, [])
        updates[child] = update
        del update  # or it would outlive its assembly
    try:
        with job.channel.long_task() as finished:
            fronts = _SentFronts({shape.number: each for shape, each in zip(job.shapes, job.inputs)})
            done = eliminate_fronts(
                fronts, job.shapes, [each.method for each in job.inputs], updates, finished, share=share
            )
    except Breakdown as breakdown:
        return Held(None, Sealed.of(breakdown), [])
    return Held(done.substitution, Sealed.of(done.update), done.records)


def update_of(held: Held) -> Sealed[Contribution | Breakdown]:
    return held.update


def records_of(held: Held) -> Sealed[Any]:
    return held.update if held.factors is None else Sealed.of(held.records)


def nodes_of(held: Held) -> Sealed[list[Node]]:
    with computing(1):
        return Sealed.of(list(_factors(held)))


def ascend(held: Held, own: np.ndarray, transposed: bool, definite: bool, *below: Ascended | np.ndarray) -> Ascended:
    factors = _factors(held)
    work = np.empty((factors.slots, own.shape[1]), own.dtype)
    for slots, passed in zip(factors.outside_slots(), below):
        work[slots] = passed.passed if isinstance(passed, Ascended) else passed
    _run(factors, np.array(own), work, FORWARD, transposed, definite)
    return Ascended(work, work[factors.passed_slots()])


def passed_up(ascended: Ascended) -> np.ndarray:
    return ascended.passed


def descend(held: Held, ascended: Ascended, size: int, transposed: bool, above: Solved | None, child: int) -> Solved:
    factors, work = _factors(held), np.array(ascended.work)
    if above is not None:
        work[factors.passed_slots()] = above.of_children[child]
    _run(factors, own := np.empty((size, work.shape[1]), work.dtype), work, BACKWARD, transposed, False)
    return Solved(own, [work[slots] for slots in factors.outside_slots()])


def _factors(held: Held) -> LocalSubstitution:
    assert held.factors is not None
    return held.factors


def _run(
    factors: LocalSubstitution, own: np.ndarray, work: np.ndarray, way: int, transposed: bool, definite: bool
) -> None:
    """The client has permuted and scaled the rows."""
    with computing(1):
        factors.run(own, own, Transformation.identity(len(own)), work, way, transposed, definite)
