"""Box trees on points, with each level's pairs of boxes sorted into far and near."""

from dataclasses import dataclass

import numpy as np

from .blocks.indices import offsets_of, ranges, stable_order

_DEEPEST = 50  # halvings that double precision can tell apart
_SEPARATION = 2.05  # even boxes are near within this many times their summed radii: on a grid, those that touch
_MOST_NEIGHBOURS = 64  # of an even box: in many dimensions, or among coincident points, all would be near
_CROWDED, _USUAL_NEIGHBOURS, _RECUTS = 1.3, 12, 6  # times the median's neighbours; on a surface; rounds
_WIDE_GAP = 0.51  # of a box's longest side
_LEAST_TOP_BOXES = 20  # with fewer on a surface, next to no pair is far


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
        pairs = _pairs_of_children(refined, fan_out)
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


def _pairs_of_children(pairs: Pairs, fan_out: np.ndarray) -> Pairs:
    first_child = offsets_of(fan_out)
    cousins = ranges(first_child[pairs.columns], fan_out[pairs.columns])  # of each parent in turn
    bounds = offsets_of(fan_out[pairs.columns])[pairs.offsets(len(fan_out))]
    counts = np.diff(bounds).repeat(fan_out)
    columns = cousins[ranges(bounds[:-1].repeat(fan_out), counts)]
    return Pairs(np.arange(len(counts), dtype=np.int32).repeat(counts), columns.astype(np.int32))


def even_tree(points: np.ndarray, leaf_size: int, least_top: int = _LEAST_TOP_BOXES) -> Tree:
    """Boxes of about equal counts, about four to a parent, cut across their longest side.

    One overfull box sets the width of all near-field probes of its colour; these have none, and their number does
    not depend on the dimension or the grading of the points.
    """
    leaves, depth = -(-len(points) // leaf_size), 0
    while leaves >= least_top * 4 ** (depth + 1):
        depth += 1
    points = np.asfortranarray(points - points.mean(axis=0))
    order, above, levels = np.arange(len(points)), np.array([0, len(points)]), []
    unresolved = Pairs(np.zeros(1, np.int32), np.zeros(1, np.int32))
    for level in range(depth + 1):
        order, own = _bisected(points, order, above, leaf_size * 4 ** (depth - level))
        for last in [False] * _RECUTS + [True]:
            fan_out = np.diff(own.searchsorted(above))
            pairs = _pairs_of_children(unresolved, fan_out)
            far, radii = _separation(points[order], own, pairs)
            if last or not (crowded := _crowded(pairs.where(~far), radii)).any():
                break
            own = _cut_again(points, order, own, crowded)
        parents = np.arange(len(fan_out)).repeat(fan_out)
        levels.append(Level(own[:-1], np.diff(own), parents, pairs, far, ~far & (level == depth), None))
        unresolved, above = pairs.where(~far), own
    return Tree(order, tuple(levels))


def _crowded(near: Pairs, radii: np.ndarray) -> np.ndarray:
    """The boxes that have many neighbours because they are large. The busiest box sets the number of colours."""
    degrees = np.bincount(near.rows, minlength=len(radii))
    around = np.bincount(near.rows, radii[near.columns], len(radii)) / degrees
    return (degrees > max(_CROWDED * np.median(degrees), _USUAL_NEIGHBOURS)) & (radii > 1.15 * around)


def _cut_again(points: np.ndarray, order: np.ndarray, edges: np.ndarray, crowded: np.ndarray) -> np.ndarray:
    """Cut each in the middle of its longest side, whatever the counts. Sorts `order` in place; returns the edges."""
    sizes = np.diff(edges)[crowded]
    rows, box, starts = ranges(edges[:-1][crowded], sizes), np.arange(len(sizes)).repeat(sizes), offsets_of(sizes)[:-1]
    own = points[order[rows]]
    lows, highs = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
    high = (own > ((lows + highs) / 2)[box])[np.arange(len(box)), (highs - lows).argmax(axis=1)[box]]
    order[rows] = order[rows[np.argsort(2 * box + high, kind="stable")]]
    return np.union1d(edges, edges[1:][crowded] - np.add.reduceat(high, starts, dtype=int))


def _bisected(points: np.ndarray, order: np.ndarray, edges: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut the boxes between `edges` until none has over `most` points. Returns the new order and edges.

    A wide gap is cut wherever it lies: a box that straddled it would be everyone's neighbour.
    """
    while (sizes := np.diff(edges)).max() > most:
        starts, box, axes = edges[:-1], np.arange(len(sizes)).repeat(sizes), points.T.take(order, axis=1)
        lows = np.minimum.reduceat(axes, starts, axis=1)
        extents = np.maximum.reduceat(axes, starts, axis=1) - lows
        longest = extents.argmax(axis=0), np.arange(len(sizes))
        along = (axes[longest[0][box], np.arange(len(box))] - lows[longest][box]) / (extents[longest] + 1e-300)[box]
        shuffle = _sorted_within(box, along)
        order, shares = order[shuffle], -(-sizes // most)
        cuts = starts + sizes * (shares // 2) // shares
        gaps = np.flatnonzero(np.diff(along[shuffle]) > _WIDE_GAP) + 1  # at most one a box
        cuts[box[gaps]] = gaps
        edges = np.sort(np.concatenate([edges, cuts[sizes > most]]))
    return order, edges


def _sorted_within(box: np.ndarray, along: np.ndarray) -> np.ndarray:
    """A stable argsort by box and then by `along`, in [0, 1]. Packed into integers it is several times faster."""
    bits = len(box).bit_length()
    resolution = 60 - bits - int(box[-1]).bit_length()
    keys = (box << resolution + 2) + (along * 2.0**resolution).astype(np.int64) << bits | np.arange(len(box))
    keys.sort()
    return keys & (1 << bits) - 1


def _separation(points: np.ndarray, edges: np.ndarray, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the far pairs, and the boxes' radii."""
    sizes = np.diff(edges)
    centres = np.add.reduceat(points, edges[:-1]) / sizes[:, None]
    radii = np.sqrt(np.add.reduceat(((points - centres.repeat(sizes, axis=0)) ** 2).sum(axis=1), edges[:-1]) / sizes)
    gaps = centres.take(pairs.rows, axis=0) - centres.take(pairs.columns, axis=0)
    distance = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
    far = distance > _SEPARATION * (radii[pairs.rows] + radii[pairs.columns])
    degrees = np.bincount(pairs.rows[~far])
    if degrees.max() > (most := min(2 * max(np.median(degrees), _USUAL_NEIGHBOURS), _MOST_NEIGHBOURS)):
        far[~far] = _beyond_the_nearest(pairs.where(~far), distance[~far], len(sizes), most)
    return far, radii


def _beyond_the_nearest(pairs: Pairs, distance: np.ndarray, boxes: int, most: float) -> np.ndarray:
    """A mask of the pairs in which either box has too many others closer to it."""
    beyond = np.empty(len(pairs), bool)
    by_distance = np.lexsort((abs(pairs.rows - pairs.columns), distance, pairs.rows))
    beyond[by_distance] = np.arange(len(pairs)) - pairs.offsets(boxes)[pairs.rows] >= most
    return beyond | beyond[pairs.mirrors()]
