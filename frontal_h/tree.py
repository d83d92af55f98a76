"""Box trees on points, with each level's pairs of boxes sorted into far and near."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from .blocks.indices import fetched, offsets_of, place_of, ranges, row_starts, stable_order

_DEEPEST = 50  # halvings that double precision can tell apart


@dataclass(frozen=True)
class Pairs:
    """Pairs of boxes of one level, sorted by row and then by column. With (α, β) they hold (β, α)."""

    rows: np.ndarray  # (pairs,)
    columns: np.ndarray  # (pairs,)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, mask: np.ndarray) -> "Pairs":
        return Pairs(self.rows[mask], self.columns[mask])

    def offsets(self, boxes: int) -> np.ndarray:
        """(boxes + 1,): where each box's pairs start."""
        return offsets_of(np.bincount(self.rows, minlength=boxes))

    def mirrors(self) -> np.ndarray:
        """The position of (β, α), for each (α, β)."""
        return stable_order(self.columns, int(self.rows.max(initial=0)) + 1)


@dataclass(frozen=True)
class Level:
    """The boxes of one size. Coarser levels account for every pair of points outside `pairs`."""

    starts: np.ndarray  # (boxes,) first point of each box, in the tree's order
    sizes: np.ndarray  # (boxes,)
    parents: np.ndarray  # (boxes,) ascending, into the level above
    pairs: Pairs
    far: np.ndarray  # (pairs,) mask: of low rank, the interaction lists
    near: np.ndarray  # (pairs,) mask: stored dense. Pairs that are neither pass to the next level.
    cells: np.ndarray | None  # (boxes, d) position on the level's grid, for cubes


@dataclass(frozen=True)
class Tree:
    order: np.ndarray  # (n,) the tree's k-th point is the caller's order[k]
    levels: tuple[Level, ...]  # from the root down


def cube_tree(points: np.ndarray, leaf_size: int, most_pairs: float = np.inf) -> Tree | None:
    """Halve a bounding cube along every axis, dropping empty boxes. None if a level would exceed `most_pairs`.

    Both boxes of a pair are always of one level. Where the points are graded, a pair of small neighbours is closed
    as dense early; elsewhere all close on the last level, which needs only one round of near-field probes.
    """
    shifted = points - points.min(axis=0)
    grid = np.minimum(shifted / (shifted.max() or 1.0) * 2.0**_DEEPEST, 2.0**_DEEPEST - 1).astype(np.int64)
    order, parted_at = _cube_order(grid, leaf_size)
    grid, depth = grid[order], int(parted_at[parted_at <= _DEEPEST].max())
    starts, sizes, parents = np.array([0]), np.array([len(points)]), np.array([0])
    pairs, levels = Pairs(np.zeros(1, np.int32), np.zeros(1, np.int32)), []
    for level in range(depth + 1):
        cells = grid[starts] >> (_DEEPEST - level)
        far = np.zeros(len(pairs), bool)
        for axis in cells.T:
            far |= abs(axis[pairs.rows] - axis[pairs.columns]) > 1
        small = (sizes <= leaf_size) | _coincident(grid, starts, sizes)
        closing = level == depth or level < depth - 1
        near = ~far & closing & (level == depth or small[pairs.rows] & small[pairs.columns])
        levels.append(Level(starts, sizes, parents, pairs, far, near, cells))
        refined = pairs.where(~far & ~near)
        if not len(refined):
            break
        starts, sizes, parents = _children(starts, sizes, np.unique(refined.rows), parted_at <= level + 1)
        fan_out = np.bincount(parents, minlength=len(cells))
        if fan_out[refined.rows] @ fan_out[refined.columns] > most_pairs:
            return None
        with working() as worker:
            places = _child_pairs(worker, pairs.rows, pairs.columns, far | near, len(cells), parents)
            pairs = Pairs(*(fetched(place, np.int32) for place in places))
    return Tree(order, tuple(levels))


def _cube_order(grid: np.ndarray, leaf_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort the points box by box. Also the level at which each one's box parts from its predecessor's."""
    order, parted_at = np.arange(len(grid)), np.full(len(grid), _DEEPEST + 1)
    parted_at[0] = 0
    for level in range(1, _DEEPEST + 1):
        starts = np.flatnonzero(parted_at < level)
        sizes = np.diff(starts, append=len(grid))
        if ((sizes <= leaf_size) | _coincident(grid[order], starts, sizes)).all():
            break
        halves = np.packbits((grid[order] >> (_DEEPEST - level) & 1).astype(bool), axis=1)
        shuffle = np.lexsort((*halves.T, np.arange(len(starts)).repeat(sizes)))
        order, halves = order[shuffle], halves[shuffle]
        parted = np.r_[False, (halves[1:] != halves[:-1]).any(axis=1)]
        parted_at[parted] = np.minimum(parted_at[parted], level)
    return order, parted_at


def _coincident(grid: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    moves = offsets_of((grid[1:] != grid[:-1]).any(axis=1))
    return moves[starts + sizes - 1] == moves[starts]


def _children(
    starts: np.ndarray, sizes: np.ndarray, split: np.ndarray, begins_box: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    every = np.flatnonzero(begins_box)
    first, last = every.searchsorted(starts[split]), every.searchsorted((starts + sizes)[split])
    chosen = ranges(first, last - first)
    return every[chosen], np.diff(every, append=len(begins_box))[chosen], split.repeat(last - first)


@kernel
def _child_pairs(
    worker: int, rows: np.ndarray, columns: np.ndarray, resolved: np.ndarray, boxes: int, parents: np.ndarray
) -> tuple:
    pairs = pairs_of_children(worker, rows, columns, resolved, boxes, parents)
    return place_of(pairs[0]), place_of(pairs[1])


@kernel
def pairs_of_children(
    worker: int, rows: np.ndarray, columns: np.ndarray, resolved: np.ndarray, boxes: int, parents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the next level's pairs, from those of a level with this many `boxes`."""
    starts, children, count, at = row_starts(worker, rows, boxes), take_filled(worker, np.int64, boxes + 1, 0), 0, 0
    for parent in parents:
        children[parent + 1] += 1
    for k in range(len(rows)):
        count += 0 if resolved[k] else children[rows[k] + 1] * children[columns[k] + 1]
    for box in range(boxes):
        children[box + 1] += children[box]
    new_rows, new_columns = take(worker, np.int32, count), take(worker, np.int32, count)
    for box in range(len(parents)):
        for k in range(starts[parents[box]], starts[parents[box] + 1]):
            for cousin in range(children[columns[k]], 0 if resolved[k] else children[columns[k] + 1]):
                new_rows[at], new_columns[at], at = box, cousin, at + 1
    return new_rows, new_columns


@kernel
def mirrors_of(worker: int, rows: np.ndarray, columns: np.ndarray, boxes: int) -> np.ndarray:
    """`Pairs.mirrors`, for kernels."""
    mirrors, following = take(worker, np.int64, len(rows)), row_starts(worker, rows, boxes)
    for k in range(len(rows)):
        mirrors[k] = following[columns[k]]
        following[columns[k]] += 1
    return mirrors
