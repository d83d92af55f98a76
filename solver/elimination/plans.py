"""The box trees and colourings on which updates are peeled."""

from collections.abc import Callable
from functools import partial

import frontal_h

from ..analysis.structure import Structure
from ..strategy.record import Strategy


class Plans:
    """Made when first asked for. If they are `kept`, later factorizations on the structure share them."""

    def __init__(self, structure: Structure, kept: bool) -> None:
        self._structure = structure
        self._known: dict[int, frontal_h.Plan] | None = {} if kept else None

    def planner(self, front: int, strategy: Strategy) -> Callable[[], frontal_h.Plan] | None:
        """None for a dense update. It can be pickled, and is much smaller than the plan that it makes."""
        if not strategy.peeled[front]:
            return None
        structure = self._structure
        assert structure.points is not None
        points = structure.points[structure.order[structure.fronts[front].boundary]]
        return partial(frontal_h.plan, points, leaf_size=min(strategy.leaf_size, len(points) // 20 + 1), boxes="even")

    def plan(self, front: int, strategy: Strategy) -> frontal_h.Plan | None:
        known = {} if self._known is None else self._known
        if front not in known and (planner := self.planner(front, strategy)):
            known[front] = plan = planner()
            for depth in range(len(plan.tree.levels)):
                plan.colouring(depth, "far"), plan.colouring(depth, "near")
        return known[front] if strategy.peeled[front] else None
