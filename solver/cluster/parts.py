"""Parts kept on the workers that eliminated them."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from distributed import Future

from ..analysis.structure import FrontShape
from ..elimination.parts import Part, PartShape
from ..elimination.settings import Settings
from ..elimination.tasks import FrontTask
from ..options import Options
from ..report import FrontRecord
from . import worker
from .announcements import announcements
from .connection import Connection, refuse_inside_dask, released
from .grouping import joined
from .sealed import Sealed
from .sharing import allowances

# Dask runs a task with one input where that input is, and never steals one with this prefix. Tying the task to a
# worker instead would leave it stranded when the worker is lost.
_NEVER_STOLEN = "split-shuffle"
_SWEEP_BYTES = 2**27  # of vectors at a time, since they pass through the scheduler


@dataclass(frozen=True)
class ClusterParts:
    """Dask frees the workers' memory when the futures are dropped, and recomputes those that it loses."""

    shapes: list[PartShape]
    held: list[Future]
    connection: Connection
    nbytes: int
    threads: int = 1  # the client only hands out vectors

    @classmethod
    def eliminate(
        cls,
        shapes: list[PartShape],
        unplanned: Callable[[int], tuple[FrontTask, worker.Planner | None]],
        settings: Settings,
        finished: Callable[[FrontShape], None],
        options: Options,
        needed: int,
    ) -> tuple["ClusterParts", list[FrontRecord]]:
        """`unplanned` gives the input of a front by its number. `needed` is a low estimate of the factors' bytes."""
        connection = Connection(options.client)
        workers = list(connection.workers().values())
        _refuse_if_too_large(needed, options.memory_limit, workers)
        shapes = joined(shapes, sum(facts["nthreads"] for facts in workers))
        allowed, held, records = allowances(shapes, len(workers), needed), [], []
        updates: list[Future] = []
        with (
            announcements(options.client, finished) as (channel, expected),
            released() as temporary,
            released() as unfinished,
        ):
            for k, shape in enumerate(shapes):
                inputs = [_sealed(*unplanned(number), expected) for number in shape.fronts]
                job = worker.Job(shape, inputs, settings, allowed.get(k), channel)
                below = [updates[child] for child in shape.children]
                held.append(connection.submit(worker.eliminate, job, *below, key=_key("eliminate")))
                unfinished.append(held[k])
                updates.append(_taken(connection, worker.update_of, held[k]))
                records.append(_taken(connection, worker.records_of, held[k]))
                temporary += updates[k], records[k]
            gathered = connection.gather(records, connection.workers)
            unfinished.clear()
        done = [record for sealed in gathered for record in sealed.opened()]
        return cls(shapes, held, connection, sum(record.nbytes for record in done)), done

    def __iter__(self) -> Iterator[Part]:
        refuse_inside_dask()
        for held in self.held:
            yield self.connection.beside([held], partial(self._fetching, held))[0].opened()

    def sweep(self, vectors: np.ndarray, transposed: bool, mend: bool) -> None:
        """Submits the tasks of both directions at once, so the client waits only for the end."""
        width = max(_SWEEP_BYTES // (len(vectors) * vectors.itemsize), 1)
        for start in range(0, vectors.shape[1], width):
            columns = vectors[:, start : start + width]
            solved = self.connection.beside(self.held, partial(self._sweeping, columns, transposed, mend))
            for shape, of_part in zip(self.shapes, solved):
                columns[shape.start : shape.stop] = of_part.own

    def _fetching(self, held: Future, holders: list[str], made: list[Future]) -> list[Future]:
        made.append(self.connection.submit(worker.part_of, held, workers=holders))
        return made

    def _sweeping(
        self, vectors: np.ndarray, transposed: bool, mend: bool, holders: list[str], made: list[Future]
    ) -> list[Future]:
        def at(k: int, function: Callable[..., Any], *arguments: Any) -> Future:
            made.append(self.connection.submit(function, *arguments, workers=[holders[k]]))
            return made[-1]

        ascended: list[Future] = []
        passed: list[Future] = []
        for k, shape in enumerate(self.shapes):
            own, below = np.ascontiguousarray(vectors[shape.start : shape.stop]), (passed[c] for c in shape.children)
            ascended.append(at(k, worker.ascend, self.held[k], own, transposed, mend, *below))
            # A single front's own rows are too few to be worth a task that leaves them behind.
            passed.append(ascended[k] if shape.children else at(k, worker.passed_up, ascended[k], shape.size))
        solved: list[Future] = []
        above: dict[int, tuple[Future, int]] = {}
        for k in reversed(range(len(self.shapes))):
            solved.append(at(k, worker.descend, self.held[k], ascended[k], transposed, *above.get(k, (None, 0))))
            above |= {child: (solved[-1], place) for place, child in enumerate(self.shapes[k].children)}
        return solved[::-1]


def _sealed(task: FrontTask, planner: worker.Planner | None, expected: dict[int, FrontShape]) -> worker.Input:
    expected[task.shape.number] = task.shape
    return worker.Input(Sealed.of(task), Sealed.of(planner, compress=True))


def _key(prefix: str) -> tuple[str, int]:
    """Of a group of its own: Dask deals out the tasks of a large group with no regard for where their inputs are."""
    return f"{prefix}-{uuid.uuid4().int}", 0


def _taken(connection: Connection, piece_of: Callable[[worker.Held], Any], held: Future) -> Future:
    """A small piece of a part, cut out where the part is."""
    return connection.submit(piece_of, held, key=_key(_NEVER_STOLEN), priority=1)


def _refuse_if_too_large(needed: int, limit: float | None, workers: list[dict[str, Any]]) -> None:
    allowed = sum(facts["memory_limit"] or np.inf for facts in workers) if limit is None else limit
    if needed > allowed:
        source = f"the limits of the {len(workers)} workers add up to" if limit is None else "memory_limit is"
        raise MemoryError(
            f"This factorization needs at least {needed / 1e9:.3g} GB, but {source} {allowed / 1e9:.3g} GB. "
            "Add workers or use a larger tol; or pass memory_limit=float('inf') to let them spill to disk."
        )
