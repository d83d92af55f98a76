"""Factoring a subdomain: by the caller's choice of backend where that is safe, and otherwise by our own kernel."""

import numpy as np

from frontal_h import BlockProgram

from ..dense.diagonal import SKETCH
from ..dense.entries import Lines
from ..dense.multifrontal import eliminate_block
from ..dense.pivoting import MOST_NEGATIVE, WEAKEST, new_tally
from ..errors import NeedsDoublePrecision
from ..execution.threads import checkpoint
from ..strategy.record import Strategy
from .by_backend import factored_by
from .closure import Closure
from .factored import Factored
from .fronts import BlockFront, Inverse
from .merging import FrontBlocks
from .tasks import FrontTask
from .triangles import Solves


def factor_subdomain(task: FrontTask, slots: np.ndarray, strategy: Strategy) -> Factored:
    factored = _by_backend(task, slots, strategy) or _by_kernel(task, slots, strategy)
    if factored.weakest < strategy.least_in_single:
        raise NeedsDoublePrecision
    return factored


def _by_backend(task: FrontTask, slots: np.ndarray, strategy: Strategy) -> Factored | None:
    """A backend pivots within the block alone, so its factors serve only if their inverse is of moderate size."""
    if strategy.backend is None or (found := factored_by(strategy.backend, task.own(strategy), strategy)) is None:
        return None
    front, tally = _block_front(task, slots, found[0], None, strategy), new_tally()
    norm, tally[WEAKEST] = _extremes(front, strategy)
    if not norm < strategy.largest_inverse(definite=found[1], alone=len(front.boundary) == 0):
        return None
    return Factored(front, Closure.of([], front.lower, front.inverse, front.upper), tally, indefinite=not found[1])


def _by_kernel(task: FrontTask, slots: np.ndarray, strategy: Strategy) -> Factored:
    lines, boundary = task.lines, len(task.shape.boundary) * (task.plan is None)
    if task.plan is not None and strategy.kind != "definite":
        lines, boundary = _with_sketched_boundary(task, strategy), SKETCH
    done = eliminate_block(lines, boundary, strategy.rule, not strategy.exact, checkpoint)
    if strategy.exact:
        return Factored.triangular(done, slots, boundary, strategy)
    if done.delayed.size:
        raise FloatingPointError
    front = _block_front(
        task, slots, *Solves.of(done.ledger, done.delayed, task.shape.size, strategy).inverse(), strategy
    )
    done.tally[WEAKEST] = min(done.tally[WEAKEST], _extremes(front, strategy)[1])
    update = done.update if task.plan is None else Closure.of([], front.lower, front.inverse, front.upper)
    return Factored(front, update, done.tally, indefinite=bool(done.tally[MOST_NEGATIVE] < -strategy.pivot_noise))


def _with_sketched_boundary(task: FrontTask, strategy: Strategy) -> tuple[Lines, Lines]:
    """A few random sums of the boundary's rows, which show what a small pivot would do to an update never formed."""
    size, sides = task.shape.size, []
    weights = np.random.default_rng(0).standard_normal(task.order).astype(np.float32)
    for indptr, indices, data in task.lines[: strategy.sides]:
        outer, indices, data = np.flatnonzero(indices >= size), indices.copy(), data.copy()
        data[outer] *= weights[indices[outer]]
        indices[outer] = size + indices[outer] % SKETCH
        sides.append(Lines(indptr, indices, data))
    return sides[0], sides[-1]


def _block_front(
    task: FrontTask, slots: np.ndarray, inverse: Inverse, mending: BlockProgram | None, strategy: Strategy
) -> BlockFront:
    start, size, (lower, upper) = int(slots[0]), task.shape.size, FrontBlocks(task, [], strategy).couplings()
    return BlockFront(start, start + size, slots[size:].copy(), inverse, lower, upper, mending)


def _extremes(front: BlockFront, strategy: Strategy) -> tuple[float, float]:
    """The norm of the inverse, and a bound on the least singular value of all of A, from two steps of power iteration.

    A block that only resonates as it is cut has a large inverse, but its vector is not nearly null on the boundary.
    """
    x = np.random.default_rng(0).standard_normal(front.inverse.shape[0]).astype(np.promote_types(strategy.dtype, float))
    with np.errstate(all="ignore"):
        for operator in (front.inverse.transposed(), front.inverse):
            given, x = x.conj() / np.linalg.norm(x), np.zeros_like(x)
            operator.add_product(given, x)
            if not 0 < (norm := float(np.linalg.norm(x))) < np.inf:
                return np.inf, 0.0
    outside = 0.0 if strategy.kind == "definite" else np.linalg.norm(front.lower @ (x / norm))
    return norm, float(np.hypot(1 / norm, outside))
