"""The numeric factorization: every front of the assembly tree as a task, on this process's threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frontal_kernels.tasks import Budget
from frontal_kernels.workers import checkpoint, hand_over, run_in_order

from ..errors import Breakdown
from ..factors.fronts import Node
from ..factors.transformation import Transformation
from ..preprocess.graph import for_kernels
from ..preprocess.values import Values
from ..report import FrontRecord
from ..strategy.methods import MULTIFRONTAL, PEELED, Method
from ..symbolic.assembly_tree import NO_BODY, FrontShape
from ..symbolic.factorization import SymbolicFactorization
from .assembly import Contribution
from .front import Sharing, eliminate
from .kernels.arrowheads import Arrowheads, ScaledEntries, gather
from .methods.interface import FrontTask
from .methods.multifrontal import boundary_rows


class FrontTasks:
    """Gives each front its values and its share of the symbolic factorization. A is never copied as a whole."""

    def __init__(self, symbolic: SymbolicFactorization, values: Values) -> None:
        self.symbolic, self.transformation = symbolic, Transformation.of(symbolic.tree, values.scaling)
        self._maps, self._data = symbolic.maps_for(values.A), for_kernels(values.A.data)

    def task(self, shape: FrontShape, method: Method, planned: bool = True) -> FrontTask:
        """Unless it is `planned`, it lacks its plan, which is cheaper to make again than to send."""
        settings, tree, scales = method.settings, self.symbolic.tree, self.transformation
        entries, shifted = self._maps.entries(shape, settings.sides), self._data.dtype.type(1 + settings.shift)
        own = Arrowheads(shape.size, entries.starts, entries.rows, np.empty(len(entries.rows), settings.dtype))
        matrix = ScaledEntries(self._data, scales.row_scales, scales.column_scales, shifted, settings.hermitian)
        gather(self._maps.pattern, matrix, entries, shape.start, shape.stop, shape.boundary, own.values)
        supernodes, parent = None, tree.parents[shape.number]
        if method.factorization == MULTIFRONTAL:
            supernodes = self._maps.supernodes(shape, settings.sides, boundary_rows(method, len(shape.boundary)))
        plan = self.symbolic.plan(shape, settings.leaf_size) if method.update == PEELED and planned else None
        leading = (
            shape.places.searchsorted(tree.fronts[parent].size) if parent < len(tree.fronts) else len(shape.places)
        )
        return FrontTask(shape, method, own, supernodes, plan, int(leading))


@dataclass(frozen=True)
class Eliminated:
    nodes: list[Node]
    records: list[FrontRecord]
    update: Contribution  # of the last front


def eliminate_fronts(
    shapes: Sequence[FrontShape],
    task_of: Callable[[FrontShape], FrontTask],
    updates: dict[int, Contribution],
    finished: Callable[[int], None],
    budget: Budget | None = None,
    share: Sharing | None = None,
) -> Eliminated:
    """For consecutive fronts. `updates` holds those of children before them, by number, and is emptied.

    Raises:
        Breakdown: With the first one of each body. Earlier fronts go on after a later one has broken down, so which
            that is does not depend on the workers.
    """
    first, done, broken = shapes[0].number, dict[int, tuple[Node, FrontRecord]](), dict[int, Breakdown]()

    def eliminate_front(k: int) -> None:
        shape, failed = shapes[k], list(broken)
        if any(earlier < k and shape.body in (shapes[earlier].body, NO_BODY) for earlier in failed):
            return

        def pass_on(update: Contribution) -> None:
            updates[shape.number] = update
            hand_over()

        checkpoint()
        try:
            done[k] = eliminate(task_of(shape), [updates.pop(child) for child in shape.children], pass_on, share)
        except Breakdown as breakdown:
            broken[k] = Breakdown(breakdown.cause, breakdown.gain)  # its traceback would keep the front alive
        finished(shape.number)

    run_in_order(eliminate_front, [[c - first for c in shape.children if c >= first] for shape in shapes], budget)
    if broken:
        updates.clear()
        done.clear()
        raise Breakdown.of_bodies({shapes[k].body: broken[k] for k in sorted(broken, reverse=True)})
    nodes, records = zip(*(done[k] for k in range(len(shapes))))
    return Eliminated(list(nodes), list(records), updates.pop(shapes[-1].number))
