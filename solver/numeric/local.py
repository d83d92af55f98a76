"""Parts kept in this process, eliminated and swept on its threads."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..report import FrontRecord
from ..runtime.threads import run_in_order
from ..strategy.record import Strategy
from .fronts import bytes_of
from .merging import Update
from .parts import Part, PartShape, eliminate_part
from .tasks import FrontTask

_WORTH_THREADS = 50_000  # entries of the vectors in a sweep


class Parts(Protocol):
    """The factors, wherever they are kept."""

    @property
    def shapes(self) -> list[PartShape]: ...

    @property
    def nbytes(self) -> int: ...

    @property
    def threads(self) -> int:
        """How many may work on vectors in this process."""

    def sweep(self, vectors: np.ndarray, transposed: bool, mend: bool) -> None:
        """Replace C-ordered (n, k) right-hand sides, in the order of elimination, by the approximate solutions."""

    def __iter__(self) -> Iterator[Part]:
        """Each part in turn."""


@dataclass(frozen=True)
class LocalParts:
    shapes: list[PartShape]
    parts: list[Part]
    threads: int

    @classmethod
    def eliminate(
        cls,
        shapes: list[PartShape],
        tasks_of: Callable[[PartShape], Iterable[FrontTask]],
        strategy: Strategy,
        finished: Callable[[int], None],
        threads: int,
    ) -> tuple["LocalParts", list[FrontRecord]]:
        done: dict[int, tuple[Part, list[FrontRecord]]] = {}
        updates: dict[int, Update] = {}

        def eliminate(k: int) -> None:
            below = [updates.pop(child) for child in shapes[k].children]
            part, updates[k], records = eliminate_part(shapes[k], tasks_of(shapes[k]), below, strategy, finished)
            done[k] = part, records

        run_in_order(eliminate, [shape.children for shape in shapes], threads)
        parts, records = zip(*(done[k] for k in range(len(shapes))))
        return cls(shapes, list(parts), threads), [record for of_part in records for record in of_part]

    @property
    def nbytes(self) -> int:
        return sum(bytes_of(front) for part in self.parts for front in part.fronts)

    def __iter__(self) -> Iterator[Part]:
        return iter(self.parts)

    def sweep(self, vectors: np.ndarray, transposed: bool, mend: bool) -> None:
        """Task k takes part k up the tree, and task last − k takes it down."""
        shapes, last = self.shapes, 2 * len(self.shapes) - 1
        works: dict[int, np.ndarray] = {}
        passed: dict[int, np.ndarray] = {}

        def task(number: int) -> None:
            k = min(number, last - number)
            part, children, own = self.parts[k], shapes[k].children, vectors[shapes[k].start : shapes[k].stop]
            if number == k:
                works[k] = part.ascend(own, [passed.pop(child) for child in children], transposed, mend)
                passed[k] = works[k][part.passed]
            else:
                passed.update(zip(children, part.descend(works[k], passed.pop(k), transposed)))
                own[:] = works.pop(k)[: len(own)]

        parents = {child: last - k for k, shape in enumerate(shapes) for child in shape.children}
        order = [shape.children for shape in shapes] + [(parents.get(k, k),) for k in reversed(range(len(shapes)))]
        run_in_order(task, order, self.threads if vectors.size > _WORTH_THREADS and len(shapes) > 1 else 1)
