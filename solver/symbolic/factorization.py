"""The symbolic factorization: an assembly tree, and for each front the index arrays that the numeric phase follows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

import frontal_h

from .assembly_tree import AssemblyTree, FrontShape
from .entry_map import EntryMap, Pattern, entry_map
from .pattern import have_one_pattern
from .supernodes import find_supernodes

Value = TypeVar("Value")
_LEAST_BOXES = 20  # with fewer, next to no pair is far


@dataclass(frozen=True)
class SymbolicFactorization:
    """A front's arrays are made when they are first asked for, since they depend on its symmetry and its method.

    They take about three indices for each entry of A, so they are kept only where a second matrix is expected.
    """

    tree: AssemblyTree
    pattern: sp.csr_array | None  # the analysed one, if the arrays are kept
    _kept: dict[tuple[Any, ...], Any] = field(default_factory=dict, repr=False, compare=False)

    def maps_for(self, A: sp.csr_array) -> "FrontMaps":
        """A matrix that lacks some of the analysed entries gets maps of its own."""
        same = self.pattern is not None and have_one_pattern(self.pattern, A)
        return FrontMaps(Pattern.of(A, self.tree), self._kept if same else None)

    def planner(self, front: FrontShape, leaf_size: int, boxes: str) -> Callable[[], frontal_h.Plan]:
        """For the front's boundary. It can be pickled, and is much smaller than the plan that it makes."""
        assert self.tree.points is not None
        points = self.tree.points[self.tree.order[front.boundary]]
        return partial(frontal_h.plan, points, leaf_size=min(leaf_size, len(points) // _LEAST_BOXES + 1), boxes=boxes)

    def plan(self, front: FrontShape, leaf_size: int, boxes: str) -> frontal_h.Plan:
        """The box tree and colourings on which its update is peeled."""
        kept = None if self.pattern is None else self._kept
        return _once(
            kept,
            ("plan", front.number, leaf_size, boxes),
            lambda: _coloured(self.planner(front, leaf_size, boxes)(), boxes),
        )


@dataclass(frozen=True)
class FrontMaps:
    pattern: Pattern
    kept: dict[tuple[Any, ...], Any] | None

    def entries(self, front: FrontShape, sides: int) -> EntryMap:
        return _once(self.kept, ("entries", front.number, sides), lambda: entry_map(self.pattern, front, sides))

    def supernodes(self, front: FrontShape, sides: int, boundary: int) -> np.ndarray:
        key = "supernodes", front.number, sides, boundary
        return _once(self.kept, key, lambda: find_supernodes(self.entries(front, sides), front.size, boundary))


def _once(kept: dict[tuple[Any, ...], Any] | None, key: tuple[Any, ...], make: Callable[[], Value]) -> Value:
    if kept is None:
        return make()
    return kept[key] if key in kept else kept.setdefault(key, make())


def _coloured(plan: frontal_h.Plan, boxes: str) -> frontal_h.Plan:
    """The near blocks of runs are formed, not probed."""
    for depth, stage in product(range(len(plan.tree.levels)), ["far"] if boxes == "runs" else ["far", "near"]):
        plan.colouring(depth, stage)
    return plan
