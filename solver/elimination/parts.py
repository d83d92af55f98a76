"""Subtrees as units of work. A part is eliminated, stored and swept as a whole, on a thread or on a cluster."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.structure import FrontShape
from ..execution.threads import checkpoint
from ..report import FrontRecord
from ..strategy.record import Strategy
from .front import Front, Sharing, eliminate
from .merging import Update
from .tasks import FrontTask


@dataclass(frozen=True)
class PartShape:
    """A whole subtree, or one front above such subtrees. Its vectors hold its own rows and then its boundary's."""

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
    fronts: tuple[Front, ...]  # with their rows counted within the part

    def ascend(self, work: np.ndarray, transposed: bool, mend: bool) -> None:
        """The sweep up the tree, in place. It leaves in the boundary's rows what the parent must add to its own."""
        for front in self.fronts:
            inverse, lower = (
                (front.inverse.transposed(), front.upper.transposed()) if transposed else (front.inverse, front.lower)
            )
            own = work[front.start : front.stop]
            solved, passed = np.zeros_like(own), work[front.boundary]
            inverse.add_product(own, solved)  # z_s = F_ss⁻¹ r_s
            lower.add_product(solved, passed, negate=True)  # r_b −= F_bs z_s
            if mend and front.mending is not None:
                columns = front.mending.conj() if transposed else front.mending
                solved += columns @ (columns.conj().T @ own)
            own[:], work[front.boundary] = solved, passed

    def descend(self, work: np.ndarray, transposed: bool) -> None:
        """The sweep down, in place, once the boundary's rows hold the solution."""
        for front in reversed(self.fronts):
            if len(front.boundary):
                inverse, upper = (
                    (front.inverse.transposed(), front.lower.transposed())
                    if transposed
                    else (front.inverse, front.upper)
                )
                own = work[front.start : front.stop]
                loads = np.zeros_like(own)
                upper.add_product(work[front.boundary], loads)
                inverse.add_product(loads, own, negate=True)  # x_s = z_s − F_ss⁻¹ F_sb x_b

    def state(self) -> list[dict[str, Any]]:
        """Plain arrays and numbers."""
        return [front.state() for front in self.fronts]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Part":
        return cls(tuple(map(Front.from_state, state)))


def eliminate_part(
    shape: PartShape,
    tasks: Iterable[FrontTask],
    updates: Sequence[Update],
    strategy: Strategy,
    finished: Callable[[int], None] | None = None,
    share: Sharing | None = None,
) -> tuple[Part, Update, list[FrontRecord]]:
    """Eliminate the part's fronts, given the updates of its child parts. Each update is freed once it is merged."""
    stack, fronts, records = list(updates), [], []
    for task in tasks:
        checkpoint()
        below = len(stack) - len(task.shape.children)
        front, update, record = eliminate(task, stack[below:], strategy, share)
        stack[below:] = [update]
        start, stop = front.start - shape.start, front.stop - shape.start
        fronts.append(replace(front, start=start, stop=stop, boundary=shape.local(front.boundary)))
        records.append(record)
        if finished is not None:
            finished(task.shape.number)
    return Part(tuple(fronts)), stack[0], records
