"""Joining parts into as few as will keep a cluster busy, since each costs several tasks in every sweep."""

import heapq
from dataclasses import replace

from ..parts import PartShape

_MOST_ROWS = 300_000  # a part is spilled, saved and recomputed as a whole
_IMBALANCE = 1.1


def joined(shapes: list[PartShape], threads: int) -> list[PartShape]:
    """Whole subtrees that `threads` can share evenly, and the single fronts above them. Children come first."""
    subtrees: list[PartShape] = []
    for shape in shapes:
        first = subtrees[shape.children[0]] if shape.children else shape
        fronts = range(first.fronts.start, shape.fronts.stop)
        subtrees.append(PartShape(fronts, first.start, shape.stop, shape.boundary, ()))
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


def _tops(shapes: list[PartShape], sizes: list[int], threads: int) -> set[int]:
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
