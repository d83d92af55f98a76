"""Trees of boxes of about equal counts. A level's `edges` are where its boxes start, and where the last ends."""

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from .blocks.indices import ascending, fetched, place_of, row_starts
from .cutting import bisect, cut_again, sort_by, with_cuts
from .tree import Level, Pairs, Tree, mirrors_of, pairs_of_children

Array = np.ndarray
_SEPARATION = 2.05  # boxes are near within this many times their summed radii: on a grid, those that touch
_MOST_NEIGHBOURS = 64  # in many dimensions, or among coincident points, all would be near
_CROWDED, _USUAL_NEIGHBOURS, _RECUTS = 1.3, 12, 6  # times the median's neighbours; on a surface; rounds
_LEAST_TOP_BOXES = 20  # with fewer on a surface, next to no pair is far


def even_tree(points: Array, leaf_size: int, least_top: int = _LEAST_TOP_BOXES, sorts: bool = True) -> Tree:
    """About four boxes to a parent, cut across their longest side if it `sorts` the points, and else in their order.

    One overfull box sets the width of all near-field probes of its colour; these have none, and their number does
    not depend on the dimension or the grading of the points.
    """
    leaves, depth = -(-len(points) // leaf_size), 0
    while leaves >= least_top * 4 ** (depth + 1):
        depth += 1
    points, order, edges = points - points.mean(axis=0), np.arange(len(points)), np.array([0, len(points)])
    pairs, far, levels = Pairs(np.zeros(1, np.int32), np.zeros(1, np.int32)), np.zeros(1, bool), []
    for level in range(depth + 1):
        most = min(int(leaf_size) * 4 ** (depth - level), len(points))
        with working() as worker:
            places = _next_level(worker, points, order, edges, (most, sorts), pairs.rows, pairs.columns, far)
            edges, parents, rows, columns, far = map(fetched, places, (np.int64, np.int64, np.int32, np.int32, bool))
        pairs, near = Pairs(rows, columns), ~far if level == depth else np.zeros(len(far), bool)
        levels.append(Level(edges[:-1], edges[1:] - edges[:-1], parents, pairs, far, near, None))
    return Tree(order, tuple(levels))


@kernel
def _next_level(
    worker: int, points: Array, order: Array, above: Array, cutting: tuple, rows: Array, columns: Array, resolved: Array
) -> tuple:
    """Sorts `order` in place. Returns the places of the edges, the parents, the pairs and the mask of the far ones."""
    (most, sorts), edges, cuts = cutting, above, take_filled(worker, np.int64, len(order), 0)
    while bisect(worker, points, order, edges, most, sorts, cuts):
        edges = with_cuts(worker, edges, cuts)
    for recut in range(_RECUTS + 1):
        parents, parent = take(worker, np.int64, len(edges) - 1), 0
        for box in range(len(parents)):
            parent += edges[box] >= above[parent + 1]
            parents[box] = parent
        pairs = pairs_of_children(worker, rows, columns, resolved, len(above) - 1, parents)
        far, crowded = _separate(worker, points, order, edges, pairs[0], pairs[1])
        if recut == _RECUTS or not cut_again(worker, points, order, edges, crowded, sorts, cuts):
            break
        edges = with_cuts(worker, edges, cuts)
    return place_of(edges), place_of(parents), place_of(pairs[0]), place_of(pairs[1]), place_of(far)


@kernel
def _separate(worker: int, points: Array, order: Array, edges: Array, rows: Array, columns: Array) -> tuple:
    """Masks of the far pairs, and of the boxes that have many neighbours because they are large.

    The busiest box sets the number of colours.
    """
    (centres, radii), boxes = _balls(worker, points, order, edges), len(edges) - 1
    far, distances = take(worker, np.uint8, len(rows)), take(worker, np.float64, len(rows))
    for k in range(len(rows)):
        squares = 0.0
        for axis in range(points.shape[1]):
            squares += (centres[rows[k], axis] - centres[columns[k], axis]) ** 2
        distances[k] = np.sqrt(squares)
        far[k] = distances[k] > _SEPARATION * (radii[rows[k]] + radii[columns[k]])
    most = min(2 * max(_degrees(worker, rows, far, boxes)[1], _USUAL_NEIGHBOURS), _MOST_NEIGHBOURS)
    _keep_the_nearest(worker, rows, columns, distances, boxes, most, far)
    (degrees, median), around = _degrees(worker, rows, far, boxes), take_filled(worker, np.float64, boxes, 0.0)
    for k in range(len(rows)):
        around[rows[k]] += 0.0 if far[k] else radii[columns[k]]
    crowded, usual = take(worker, np.uint8, boxes), max(_CROWDED * median, _USUAL_NEIGHBOURS)
    for box in range(boxes):
        crowded[box] = degrees[box] > usual and radii[box] > 1.15 * around[box] / degrees[box]
    return far, crowded


@kernel
def _balls(worker: int, points: Array, order: Array, edges: Array) -> tuple[Array, Array]:
    """The boxes' centres, and the root mean squares of their points' distances from those."""
    centres = take_matrix(worker, points, len(edges) - 1, points.shape[1])
    radii = take(worker, points, len(centres))
    for box in range(len(centres)):
        members, squares = order[edges[box] : edges[box + 1]], 0.0
        for axis in range(points.shape[1]):
            total = 0.0
            for point in members:
                total += points[point, axis]
            centres[box, axis] = total / len(members)
            for point in members:
                squares += (points[point, axis] - centres[box, axis]) ** 2
        radii[box] = np.sqrt(squares / len(members))
    return centres, radii


@kernel
def _degrees(worker: int, rows: Array, far: Array, boxes: int) -> tuple[Array, float]:
    """Each box's near pairs, and the median."""
    degrees = take_filled(worker, np.float64, boxes, 0.0)
    for k in range(len(rows)):
        degrees[rows[k]] += not far[k]
    order = ascending(worker, degrees)
    return degrees, (degrees[order[(boxes - 1) // 2]] + degrees[order[boxes // 2]]) / 2


@kernel
def _keep_the_nearest(
    worker: int, rows: Array, columns: Array, distances: Array, boxes: int, most: float, far: Array
) -> None:
    """A pair is far too if either box has `most` others closer to it. Of equals, those close in number are closer."""
    starts, mirrors = row_starts(worker, rows, boxes), mirrors_of(worker, rows, columns, boxes)
    near, keys, top = take(worker, np.int64, boxes), take(worker, np.float64, boxes), mark(worker)
    for box in range(boxes):
        count = 0
        for k in range(starts[box], starts[box + 1]):
            near[count], keys[count], count = k, abs(columns[k] - box), count + (far[k] == 0)
        if count > most:
            sort_by(worker, near[:count], keys[:count])
            for k in range(count):
                keys[k] = distances[near[k]]
            sort_by(worker, near[:count], keys[:count])
            for k in range(int(np.ceil(most)), count):
                far[near[k]] = 2
        rewind(worker, top)
    for k in range(len(rows)):
        far[k] = far[k] != 0 or far[mirrors[k]] != 0
