"""What every method takes and gives: `factor(worker, task, children) -> Factored`.

s stands for a front's fully summed rows and b for its boundary. The worker's arena lasts until the front is stored.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram, Plan

from ...factors.fronts import BlockFront, Front, Inverse, TriangularFront
from ...strategy.methods import Method, Settings
from ...symbolic.assembly_tree import FrontShape
from ..closure import Closure
from ..couplings import program_of
from ..kernels.arrowheads import Arrowheads
from ..kernels.packed import Packed

Array = np.ndarray


@dataclass(frozen=True)
class FrontTask:
    shape: FrontShape
    method: Method
    own: Arrowheads
    supernodes: Array | None  # of a multifrontal subdomain, if the symbolic factorization keeps them
    plan: Plan | None  # on the boundary's points, if the update is to be peeled
    leading: int  # the rows of the boundary that its parent eliminates


@dataclass(frozen=True)
class Factored:
    update: Packed | Closure  # the Schur complement on the delayed rows and b
    stored: Callable[[], Front]  # is called once the update is in other hands
    statistics: Array
    delayed: int = 0
    complete: Callable[[], None] | None = None  # until it is called, a dense update has only its leading columns


class Declined(Exception):
    """The method cannot serve this front, which goes to its fallback."""


def block_front(
    inverse: Inverse, couplings: list[BlockProgram], correction: BlockProgram | None, settings: Settings
) -> BlockFront:
    """`couplings` holds F_bs, and F_sbᵀ unless a symmetry gives it."""
    (b, s), upper = couplings[0].shape, couplings[-1].transposed(settings.hermitian)
    return BlockFront(
        0, s, np.arange(s, s + b, dtype=np.int32), inverse, couplings[0], upper, correction and correction.compacted()
    )


def triangular_front(
    records: Array, signs: Array, delayed: int, settings: Settings, pool: Array | None = None
) -> TriangularFront:
    """From the records of `describe_triangles`. The children have `delayed` its first rows."""
    sides, negative = [program_of(record, pool) for record in records[: settings.sides]], np.flatnonzero(signs < 0)
    slots = np.arange(-delayed, sides[0].shape[0] - delayed, dtype=np.int32)
    slots[:delayed] += len(slots)
    return TriangularFront(
        slots, sides[0], sides[-1].transposed(settings.hermitian), negative if len(negative) else None
    )
