"""The box trees and colourings on which updates are peeled."""

from collections.abc import Callable
from functools import partial

import frontal_h

from ..strategy.observed import BOXES
from ..strategy.record import Strategy
from ..strategy.tuning import LARGEST_DENSE
from ..symbolic.assembly_tree import AssemblyTree


class Plans:
    """Made when first asked for. If they are `kept`, later factorizations on the structure share them."""

    def __init__(self, structure: AssemblyTree, kept: bool) -> None:
        self._structure = structure
        self._known: dict[int, frontal_h.Plan] | None = {} if kept else None
        self._colours: tuple[float, float] | None = None

    def planner(self, front: int, strategy: Strategy) -> Callable[[], frontal_h.Plan] | None:
        """None for a dense update. It can be pickled, and is much smaller than the plan that it makes."""
        return self._planner(front, strategy.leaf_size) if strategy.peeled[front] else None

    def plan(self, front: int, strategy: Strategy) -> frontal_h.Plan | None:
        if not strategy.peeled[front]:
            return None
        known = {} if self._known is None else self._known
        if front not in known:
            known[front] = plan = self._planner(front, strategy.leaf_size)()
            for depth in range(len(plan.tree.levels)):
                plan.colouring(depth, "far"), plan.colouring(depth, "near")
        return known[front]

    def colours(self) -> tuple[float, float]:
        """The near colours of an update of about the size at which peeling begins to pay, and its far ones by level."""
        if self._colours is None:
            front = min(self._structure.fronts, key=lambda front: abs(len(front.boundary) - LARGEST_DENSE))
            plan = self._planner(front.number, BOXES[2])()
            counts = [
                [found.count for depth in range(len(plan.tree.levels)) if (found := plan.colouring(depth, stage))]
                for stage in ("near", "far")
            ]
            self._colours = float(sum(counts[0])), sum(counts[1]) / max(len(counts[1]), 1)
        return self._colours

    def _planner(self, front: int, leaf_size: int) -> Callable[[], frontal_h.Plan]:
        structure = self._structure
        assert structure.points is not None
        points = structure.points[structure.order[structure.fronts[front].boundary]]
        return partial(frontal_h.plan, points, leaf_size=min(leaf_size, len(points) // 20 + 1), boxes="even")
