"""Subtrees as units of work. A part is eliminated, stored and swept as a whole, on a thread or on a cluster."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frontal_kernels.chains import Link
from frontal_kernels.forks import cached_property

from ..report import FrontRecord
from ..runtime.threads import checkpoint
from ..strategy.record import Strategy
from ..symbolic.assembly_tree import FrontShape
from .front import Sharing, eliminate
from .fronts import Front, front_from, state_of, within
from .merging import Update
from .sweep import Sweep
from .tasks import FrontTask


@dataclass(frozen=True)
class PartShape:
    """A whole subtree, or one front above such subtrees."""

    fronts: range
    start: int
    stop: int
    boundary: np.ndarray
    children: tuple[int, ...]  # parts

    @property
    def size(self) -> int:
        return self.stop - self.start

    def local(self, rows: np.ndarray) -> np.ndarray:
        return np.where(rows < self.stop, rows - self.start, self.size + self.boundary.searchsorted(rows)).astype(
            np.int32
        )


def divide(fronts: Sequence[FrontShape], most: int) -> list[PartShape]:
    """The parts, children first. They depend on the tree alone, so that the result does not depend on the workers."""
    parts: list[PartShape] = []

    def part_of(front: FrontShape) -> int:
        first = front
        while first.children:
            first = fronts[first.children[0]]
        below: tuple[int, ...] = ()
        if front.stop - first.start > most:
            first, below = front, tuple(part_of(fronts[child]) for child in front.children)
        parts.append(PartShape(range(first.number, front.number + 1), first.start, front.stop, front.boundary, below))
        return len(parts) - 1

    part_of(fronts[-1])
    return parts


@dataclass(frozen=True)
class Part:
    """Its work vector holds its own rows, its boundary's, those that its children delayed, and spare ones."""

    fronts: tuple[Front, ...]
    span: int
    received: tuple[np.ndarray, ...]  # by child: the slots of the rows that it passes up
    passed: np.ndarray  # the slots of the rows that this part delays, and of its boundary
    _sweeps: dict[tuple[bool, ...], Sweep] = field(default_factory=dict, init=False, repr=False, compare=False)

    def ascend(self, own: np.ndarray, below: Sequence[np.ndarray], transposed: bool, mend: bool) -> np.ndarray:
        """The work vector after the sweep up the tree. `below` is what the children's hold in their `passed` slots."""
        work = np.zeros((self.span + self._spare_slots, own.shape[1]), own.dtype)
        work[: len(own)] = own
        for slots, passed in zip(self.received, below):
            work[slots] += passed
        links = (link for front in self.fronts for link in front.ascent(transposed, mend, self.span))
        self._sweep((transposed, mend), links).run(work)
        return work

    def descend(self, work: np.ndarray, above: np.ndarray | None, transposed: bool) -> list[np.ndarray]:
        """The sweep down, in place, given the solution in the `passed` slots. Returns that in the children's."""
        if above is not None:
            work[self.passed] = above
        links = (link for front in reversed(self.fronts) for link in front.descent(transposed, self.span))
        self._sweep((transposed,), links).run(work)
        return [work[slots] for slots in self.received]

    def state(self) -> dict[str, Any]:
        """Plain arrays and numbers."""
        fronts = list(map(state_of, self.fronts))
        return {"fronts": fronts, "span": self.span, "received": list(self.received), "passed": self.passed}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Part":
        part = cls(tuple(map(front_from, state["fronts"])), state["span"], tuple(state["received"]), state["passed"])
        listed = all(within(slots, part.span) for slots in (part.passed, *part.received))
        if not (listed and all(front.fits(part.span) for front in part.fronts)):
            raise ValueError("a front has rows outside its part")
        return part

    def __reduce__(self) -> Any:
        return Part, (self.fronts, self.span, self.received, self.passed)

    @cached_property
    def _spare_slots(self) -> int:
        return max(front.spare_slots for front in self.fronts)

    def _sweep(self, key: tuple[bool, ...], links: Iterable[Link]) -> Sweep:
        return self._sweeps.get(key) or self._sweeps.setdefault(key, Sweep(links))


def eliminate_part(
    shape: PartShape,
    tasks: Iterable[FrontTask],
    updates: list[Update],
    strategy: Strategy,
    finished: Callable[[int], None],
    share: Sharing | None = None,
) -> tuple[Part, Update, list[FrontRecord]]:
    """Eliminate the part's fronts. `updates` are those of its child parts; each is freed once it is merged."""
    span, delayed, fronts, records = shape.size + len(shape.boundary), [], [], []
    for delayed_rows in [update.delayed for update in updates]:
        delayed.append(np.arange(span, span := span + delayed_rows, dtype=np.int32))
    received = tuple(np.concatenate([slots, shape.local(update.rows)]) for slots, update in zip(delayed, updates))
    for task in tasks:
        checkpoint()
        below, rows = len(updates) - len(task.shape.children), task.shape
        own = np.arange(rows.start - shape.start, rows.stop - shape.start, dtype=np.int32)
        summed = np.concatenate([*delayed[below:], own])
        slots, children, updates[below:] = np.append(summed, shape.local(rows.boundary)), updates[below:], []
        front, update, record = eliminate(task, children, slots, strategy, share)
        updates.append(update)
        delayed[below:] = [summed[len(summed) - update.delayed :]]
        del update  # or it would outlive its merging
        fronts.append(front)
        records.append(record)
        finished(rows.number)
    passed = np.append(delayed[0], shape.local(shape.boundary))
    return Part(tuple(fronts), span, received, passed), updates[0], records
