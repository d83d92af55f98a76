"""Parts kept on the workers that eliminated them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...options import Options
from ...report import FrontRecord
from ...runtime.dask.announcements import announcements
from ...runtime.dask.connection import Connection, lone_key, refuse_if_too_large, refuse_inside_dask, released
from ...runtime.dask.library import Future
from ...runtime.dask.sealed import Sealed
from ...strategy.record import Strategy
from ..parts import Part, PartShape
from ..tasks import FrontTask
from . import worker
from .grouping import joined
from .sharing import allowances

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
        strategy: Strategy,
        finished: Callable[[int], None],
        options: Options,
    ) -> tuple["ClusterParts", list[FrontRecord]]:
        """`unplanned` gives the input of a front by its number."""
        connection, needed = Connection(options.client), strategy.predicted_bytes
        workers = list(connection.workers().values())
        refuse_if_too_large(needed, options.memory_limit, workers)
        shapes = joined(shapes, sum(facts["nthreads"] for facts in workers))
        allowed, held, records = allowances(shapes, len(workers), needed), [], []
        updates: list[Future] = []
        with (
            announcements(options.client, shapes[-1].fronts.stop, finished) as channel,
            released() as temporary,
            released() as unfinished,
        ):
            for k, shape in enumerate(shapes):
                inputs = [_sealed(*unplanned(number)) for number in shape.fronts]
                job = worker.Job(shape, inputs, strategy, allowed.get(k), channel)
                below = [updates[child] for child in shape.children]
                held.append(connection.submit(worker.eliminate, job, *below, key=lone_key("eliminate")))
                unfinished.append(held[k])
                updates.append(connection.taken(worker.update_of, held[k]))
                records.append(connection.taken(worker.records_of, held[k]))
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
            passed.append(ascended[k] if shape.children else at(k, worker.passed_up, ascended[k]))
        solved: list[Future] = []
        above: dict[int, tuple[Future, int]] = {}
        for k in reversed(range(len(self.shapes))):
            solved.append(
                at(
                    k,
                    worker.descend,
                    self.held[k],
                    ascended[k],
                    self.shapes[k].size,
                    transposed,
                    *above.get(k, (None, 0)),
                )
            )
            above |= {child: (solved[-1], place) for place, child in enumerate(self.shapes[k].children)}
        return solved[::-1]


def _sealed(task: FrontTask, planner: worker.Planner | None) -> worker.Input:
    return worker.Input(Sealed.of(task), Sealed.of(planner, compress=True))
