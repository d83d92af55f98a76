"""How many samples peeling will take, from the colourings alone."""

import numpy as np

from .planning import Plan

_MOST_PARTNERS_ON_A_CURVE = 10


def modest_rank(plan: Plan, tol: float) -> int:
    """A rank that few operators undercut: half a direction a digit on a curve, and a whole one elsewhere."""
    partners = max(np.bincount(level.pairs.rows[level.far]).max(initial=0) for level in plan.tree.levels)
    return max(1, round(-np.log10(tol) / (2 if partners <= _MOST_PARTNERS_ON_A_CURVE else 1)))


def forecast(plan: Plan, format: str, symmetric: bool, rank: int, start: int = 0) -> int:
    """The samples for the levels from `start` on, by tolerance, if the far blocks have this rank."""
    total = 0
    for depth, level in list(enumerate(plan.tree.levels))[start:]:
        width = min(rank, int(level.sizes.max()))
        if (far := plan.colouring(depth, "far")) is not None:
            if format in ("h1", "h1+uniform"):
                total += far.count * (width + 4) * (1 if symmetric else 2)
            elif (lists := plan.colouring(depth, "lists")) is not None:
                total += lists.count * (width + 4) + far.count * width
        if (near := plan.colouring(depth, "near")) is not None:
            widths = np.zeros(near.count, np.int64)
            np.maximum.at(widths, near.filled_colours, level.sizes[near.filled_boxes])
            total += int(widths.sum())
    return total
