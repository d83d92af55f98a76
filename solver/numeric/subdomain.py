"""Factoring a subdomain: by the caller's choice of backend where that is safe, and otherwise by our own kernel."""

import numpy as np

from frontal_h import BlockProgram

from ..errors import TooIllConditioned
from ..runtime.threads import checkpoint
from ..strategy.record import Strategy
from .by_backend import factored_by
from .closure import Closure
from .factored import Factored
from .fronts import BlockFront, Inverse
from .kernels.diagonal import SKETCH
from .kernels.entries import Lines
from .kernels.multifrontal import eliminate_block
from .kernels.pivoting import MOST_NEGATIVE, WEAKEST, new_tally
from .merging import FrontBlocks
from .tasks import FrontTask
from .triangles import Solves


def factor_subdomain(task: FrontTask, slots: np.ndarray, strategy: Strategy) -> Factored:
    factored = _by_backend(task, slots, strategy) or _by_kernel(task, slots, strategy, forms_update=task.plan is None)
    if factored.weakest < strategy.least_in_single or factored.gain > strategy.largest_gain:
        raise TooIllConditioned(factored.gain)
    return factored


def trial_closure(task: FrontTask, strategy: Strategy) -> tuple[Closure, float] | None:
    """The update and the gain, if the block can be factored."""
    try:
        factored = _by_kernel(task, np.arange(task.order, dtype=np.int32), strategy, forms_update=False)
    except FloatingPointError:
        return None
    return (factored.update, factored.gain) if isinstance(factored.update, Closure) else None


def _by_backend(task: FrontTask, slots: np.ndarray, strategy: Strategy) -> Factored | None:
    """A backend pivots within the block alone, so its factors serve only if their inverse is of moderate size."""
    if strategy.backend is None or (found := factored_by(strategy.backend, task.own(strategy), strategy)) is None:
        return None
    front, tally = _block_front(task, slots, found[0], None, strategy), new_tally()
    norm, tally[WEAKEST], gain = _extremes(front, strategy)
    if not norm < strategy.largest_inverse(definite=found[1], alone=len(front.boundary) == 0):
        return None
    return Factored(
        front, Closure.of([], front.lower, front.inverse, front.upper), tally, indefinite=not found[1], gain=gain
    )


def _by_kernel(task: FrontTask, slots: np.ndarray, strategy: Strategy, forms_update: bool) -> Factored:
    lines, boundary = task.lines, len(task.shape.boundary) * forms_update
    if not forms_update and strategy.kind != "definite":
        lines, boundary = _with_sketched_boundary(task, strategy), SKETCH
    done = eliminate_block(lines, boundary, strategy.rule, not strategy.exact, checkpoint)
    if strategy.exact:
        return Factored.triangular(done, slots, boundary, strategy)
    if done.delayed.size:
        raise FloatingPointError
    front = _block_front(
        task, slots, *Solves.of(done.ledger, done.delayed, task.shape.size, strategy).inverse(task.shape.size), strategy
    )
    _, weakest, gain = _extremes(front, strategy)
    done.tally[WEAKEST] = min(done.tally[WEAKEST], weakest)
    update = done.update if forms_update else Closure.of([], front.lower, front.inverse, front.upper)
    return Factored(
        front, update, done.tally, indefinite=bool(done.tally[MOST_NEGATIVE] < -strategy.pivot_noise), gain=gain
    )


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


def _extremes(front: BlockFront, strategy: Strategy) -> tuple[float, float, float]:
    """From two steps of power iteration: the inverse's norm, a bound on the least singular value of all of A, and the
    gain. A block that only resonates as it is cut has a large inverse, but its vector is not small on the boundary."""
    x, norms = (
        np.random.default_rng(0)
        .standard_normal(front.inverse.shape[0])
        .astype(np.promote_types(strategy.dtype, float)),
        [],
    )
    with np.errstate(all="ignore"):
        for operator in (front.inverse.transposed(), front.inverse):
            given, x = x.conj() / np.linalg.norm(x), np.zeros_like(x)
            operator.add_product(given, x)
            norms.append(float(np.linalg.norm(x)))
            if not 0 < norms[-1] < np.inf:
                return np.inf, 0.0, np.inf
    outside = 0.0 if strategy.kind == "definite" else np.linalg.norm(front.lower @ (x / norms[1]))
    weakest = float(np.hypot(1 / norms[1], outside))
    return norms[1], weakest, norms[0] / (norms[1] * weakest)
