"""Dividing the assembly tree into as few parts as will keep a cluster busy, since each costs tasks in every sweep."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...symbolic.assembly_tree import FrontShape

_MOST_ROWS = 300_000  # a part is spilled, saved and recomputed as a whole
_LEAST_ROWS = 4_000  # a subtree of fewer is not worth dividing
_IMBALANCE = 1.1


@dataclass(frozen=True)
class Part:
    """A whole subtree, or one front above such subtrees."""

    fronts: range
    start: int
    stop: int
    boundary: int  # rows
    children: tuple[int, ...]  # parts

    @property
    def size(self) -> int:
        return self.stop - self.start


def divided(fronts: Sequence[FrontShape]) -> list[Part]:
    """The smallest parts that hide the cost of a task, children first."""
    parts, most = list[Part](), min(max(fronts[-1].stop // 16, _LEAST_ROWS), 130_000)

    def part_of(front: FrontShape) -> int:
        first = front
        while first.children:
            first = fronts[first.children[0]]
        below: tuple[int, ...] = ()
        if front.stop - first.start > most:
            first, below = front, tuple(part_of(fronts[child]) for child in front.children)
        parts.append(Part(range(first.number, front.number + 1), first.start, front.stop, len(front.boundary), below))
        return len(parts) - 1

    part_of(fronts[-1])
    return parts


def joined(shapes: list[Part], threads: int) -> list[Part]:
    """Whole subtrees that `threads` can share evenly, and the single fronts above them. Children come first."""
    subtrees: list[Part] = []
    for shape in shapes:
        first = subtrees[shape.children[0]] if shape.children else shape
        fronts = range(first.fronts.start, shape.fronts.stop)
        subtrees.append(Part(fronts, first.start, shape.stop, shape.boundary, ()))
    whole, parts = _tops(shapes, [subtree.size for subtree in subtrees], threads), []

    def part_of(k: int) -> int:
        if k in whole:
            parts.append(subtrees[k])
        else:
            children = tuple(part_of(child) for child in shapes[k].children)
            parts.append(replace(shapes[k], children=children))
        return len(parts) - 1

    part_of(len(shapes) - 1)
    return parts


def _tops(shapes: list[Part], sizes: list[int], threads: int) -> set[int]:
    """Split the largest subtree until all are small enough and can be dealt out evenly."""
    tops = {len(shapes) - 1}
    while divisible := [k for k in tops if shapes[k].children]:
        largest = max(divisible, key=lambda k: (sizes[k], k))
        if sizes[largest] <= _MOST_ROWS and _is_even([sizes[k] for k in tops], threads):
            break
        tops ^= {largest, *shapes[largest].children}
    return tops


def _is_even(sizes: list[int], threads: int) -> bool:
    loads = [0] * threads
    for size in sorted(sizes, reverse=True):
        heapq.heapreplace(loads, loads[0] + size)
    return max(loads) * threads <= _IMBALANCE * sum(sizes)
