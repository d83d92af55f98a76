"""The client's side: parts are kept on the workers that eliminated them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import Breakdown
from ...factors.fronts import Node
from ...factors.transformation import Transformation
from ...options import Options
from ...report import FrontRecord
from ...runtime.dask.connection import Connection
from ...runtime.sealed import Sealed
from ...runtime.transport import Future, Transport, released
from ...strategy.methods import PEELED, Method, Strategy
from ...symbolic.assembly_tree import FrontShape
from ..tree import MatrixFronts
from . import worker
from .grouping import Part, divided, joined
from .sharing import allowances

_SWEEP_BYTES = 2**27  # of vectors at a time, since they pass through the scheduler


def transport_of(client: Any) -> Transport:
    return client if isinstance(client, Transport) else Connection(client)


@dataclass(frozen=True)
class ClusterSubstitution:
    """The workers' memory is freed when the futures are dropped. Dask recomputes those that it loses."""

    shapes: list[Part]
    held: list[Future]
    transport: Transport
    nbytes: int
    outline: list[tuple[int, tuple[int, ...]]]

    @classmethod
    def eliminate(
        cls,
        tasks: MatrixFronts,
        strategy: Strategy,
        finished: Callable[[int], None],
        options: Options,
    ) -> tuple["ClusterSubstitution", list[FrontRecord]]:
        fronts = tasks.symbolic.tree.fronts
        transport, needed = transport_of(options.client), strategy.predicted_bytes
        capacity = transport.capacity_for(needed, options.memory_limit)
        shapes = joined(divided(fronts), capacity.tasks)
        allowed, held, records = allowances(shapes, capacity.helpers, needed), [], []
        updates: list[Future] = []
        with (
            transport.announcements(shapes[-1].fronts.stop, finished) as channel,
            released() as temporary,
            released() as unfinished,
        ):
            for k, shape in enumerate(shapes):
                inputs = [_sealed(tasks, fronts[number], strategy.methods[number]) for number in shape.fronts]
                job = worker.Job([fronts[number] for number in shape.fronts], inputs, allowed.get(k), channel)
                below = [updates[child] for child in shape.children]
                held.append(transport.anywhere(shape.size, worker.eliminate, job, *below))
                unfinished.append(held[k])
                updates.append(transport.taken(worker.update_of, held[k]))
                records.append(transport.taken(worker.records_of, held[k]))
                temporary += updates[k], records[k]
            gathered = transport.results(records)
            if isinstance(breakdown := gathered[-1].opened(), Breakdown):
                raise breakdown
            unfinished.clear()
        done = [record for sealed in gathered for record in sealed.opened()]
        return cls(
            shapes,
            held,
            transport,
            sum(record.nbytes for record in done),
            [(each.size, each.children) for each in fronts],
        ), done

    def __iter__(self) -> Iterator[Node]:
        for held in self.held:
            yield from self.transport.beside([held], partial(self._fetching, held))[0].opened()

    def solve(
        self, b: np.ndarray, sides: Transformation, transposed: bool, definite: bool, dtype: np.dtype
    ) -> np.ndarray:
        vectors, x = (sides.row_scales[:, None] * b[sides.equations]).astype(dtype, copy=False), np.empty_like(b)
        if vectors.size:
            self._sweep(vectors, transposed, definite)
        x[sides.unknowns] = sides.column_scales[:, None] * vectors
        return x

    def _sweep(self, vectors: np.ndarray, transposed: bool, definite: bool) -> None:
        """Submits the tasks of both directions at once, so the client waits only for the end."""
        width = max(_SWEEP_BYTES // (len(vectors) * vectors.itemsize), 1)
        for start in range(0, vectors.shape[1], width):
            columns = vectors[:, start : start + width]
            solved = self.transport.beside(self.held, partial(self._sweeping, columns, transposed, definite))
            for shape, of_part in zip(self.shapes, solved):
                columns[shape.start : shape.stop] = of_part.own

    def _fetching(self, held: Future, holders: list[Any], made: list[Future]) -> list[Future]:
        made.append(self.transport.at(holders[0], worker.nodes_of, held))
        return made

    def _sweeping(
        self, vectors: np.ndarray, transposed: bool, definite: bool, holders: list[Any], made: list[Future]
    ) -> list[Future]:
        def at(k: int, function: Callable[..., Any], *arguments: Any) -> Future:
            made.append(self.transport.at(holders[k], function, *arguments))
            return made[-1]

        ascended: list[Future] = []
        passed: list[Future] = []
        for k, shape in enumerate(self.shapes):
            own, below = np.ascontiguousarray(vectors[shape.start : shape.stop]), (passed[c] for c in shape.children)
            ascended.append(at(k, worker.ascend, self.held[k], own, transposed, definite, *below))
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


def _sealed(tasks: MatrixFronts, shape: FrontShape, method: Method) -> worker.Input:
    planner = tasks.symbolic.planner(shape, *method.boxes) if method.update == PEELED else None
    return worker.Input(Sealed.of(tasks.arrowheads(shape, method)), method, Sealed.of(planner, compress=True))
