"""Left-looking BLR factorization of a front, as a graph of tasks, and its contribution block.

For each column of tiles: the H² children are *expanded*; *groups* of tiles are assembled, updated and compressed;
and the *diagonal* tile is factored. A group waits only for its own rows in the column before and for that column's
diagonal, so several columns are under way at once. The front is never dense as a whole.
"""

from typing import NamedTuple

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled, take_matrix
from frontal_kernels.blas import PLAIN
from frontal_kernels.gemm import gemm
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.tasks import Graph, bound, graph_of, in_order, in_parallel
from frontal_kernels.vectors import clear, count_below

from .diagonal import factor_diagonal
from .extend_add import Terms, add_dense_terms, release_columns
from .far_terms import add_expanded, expand, expanded_rows
from .panel import DEFINITE, HERMITIAN
from .pivoting import FLOPS, Rule
from .rectangles import FIRST_ROW, ROWS, Stored, close_rectangle, first_beyond, open_rectangle
from .sketching import SKETCH, random_normal
from .tile_products import subtract_earlier
from .tiles import Tiles, compress_tiles, largest_side, solve_tile

Array = np.ndarray
_EXPAND, _GROUP, _JOIN, _DIAGONAL = range(4)  # kinds of task
_KIND, _SIDE, _COLUMN, _FIRST, _STOP = range(5)  # of a task; the last two are rows of tiles
_GROUPED = 4  # tiles, which stay in the cache from their assembly to their compression
_EXPANDED = 3  # columns at a time


class TiledFront(NamedTuple):
    """F = L S U for the columns of tiles that `tiles` has. Pivots are sought within a tile."""

    terms: Terms
    tiles: Tiles
    signs: Array
    rule: Rule
    threshold: float  # of the tiles' singular values
    statistics: Array


class _Passed(NamedTuple):
    """What the tasks of a column hand on."""

    tasks: Array  # (tasks, 5)
    expanded: Array  # (_EXPANDED sides, ...)
    diagonals: Array  # (sides, ...)
    sketches: Array  # (sides rows of tiles, ...) each group's random sums of its rows
    weights: Array  # of those sums; none in a definite matrix, where a small pivot has a small column
    multiplied: Array  # (tasks,)


@kernel
def factor_tiles(worker: int, front: TiledFront) -> None:
    (sides, _, rows, _), like, top = front.tiles.places.shape, front.tiles.values, mark(worker)
    tasks, graph = _tasks(
        worker, sides, front.tiles.places.shape[1], rows, front.rule.kind == DEFINITE, len(front.terms.peeled) > 0
    )
    width, order = largest_side(front.tiles.bounds), front.tiles.bounds[-1]
    weights = take(worker, like, SKETCH * order * (front.rule.kind != DEFINITE))
    for k in range(len(weights)):
        weights[k] = random_normal(k) / np.sqrt(SKETCH)
    expanded = take_matrix(worker, like, _EXPANDED * sides, expanded_rows(front.terms.peeled) * width)
    diagonals, sketches = (
        take_matrix(worker, like, sides, width * width),
        take_matrix(worker, like, sides * rows, SKETCH * width),
    )
    passed = _Passed(tasks, expanded, diagonals, sketches, weights, take_filled(worker, np.int64, len(tasks), 0))
    in_order(worker, bound(_run_task, (front, passed)), graph)
    for count in passed.multiplied:
        front.statistics[FLOPS] += 2.0 * count
    rewind(worker, top)


@kernel
def _tasks(worker: int, sides: int, columns: int, rows: int, definite: bool, expands: bool) -> tuple[Array, Graph]:
    """After the last column, one more of groups solves its tiles. A diagonal needs the sketches of all its groups,
    unless it is `definite`."""
    most = (columns + 1) * (sides * (rows // _GROUPED + 5) + 2)
    tasks, edges = take_matrix(worker, np.int64, most, 5), take_matrix(worker, np.int64, 8 * most, 2)
    latest, joins = (
        take_filled(worker, np.int64, sides * rows, -1),
        take_filled(worker, np.int64, columns + _EXPANDED + 1, -1),
    )
    counts, diagonal = take_filled(worker, np.int64, 2, 0), -1
    for j in range(columns + 1 if columns else 0):
        expansion = counts[0]
        for side in range(sides * (expands and j < columns)):
            _depend(edges, counts, _add_task(tasks, counts, _EXPAND, side, j, 0, 0), joins[j])
        groups, first = counts[0], j
        while first < rows:  # the two tiles on the critical path go alone
            stop = first + 1 if first < j + 2 else min(first + _GROUPED - first % _GROUPED, rows)
            for side in range(sides):
                task = _add_task(tasks, counts, _GROUP, side, j, first, stop)
                _depend(edges, counts, task, diagonal)
                _depend(edges, counts, task, expansion + side if expansion < groups else -1)
                for row in range(side * rows + first, side * rows + stop):
                    _depend(edges, counts, task, latest[row])
                    latest[row] = task
            first = stop
        if j < columns:
            join = joins[j + _EXPANDED] = _add_task(tasks, counts, _JOIN, 0, j, 0, 0)
            for task in range(groups, join):
                _depend(edges, counts, join, task)
            _depend(edges, counts, join, joins[j + _EXPANDED - 1])
            diagonal = _add_task(tasks, counts, _DIAGONAL, 0, j, 0, 0)
            for task in range(groups, min(groups + 2 * sides, join) if definite else join):
                _depend(edges, counts, diagonal, task)
    return tasks[: counts[0]], graph_of(worker, counts[0], edges[: counts[1]])


@kernel
def _add_task(tasks: Array, counts: Array, kind: int, side: int, column: int, first: int, stop: int) -> int:
    task = tasks[counts[0]]
    task[_KIND], task[_SIDE], task[_COLUMN], task[_FIRST], task[_STOP] = kind, side, column, first, stop
    counts[0] += 1
    return int(counts[0] - 1)


@kernel
def _depend(edges: Array, counts: Array, task: int, prerequisite: int) -> None:
    if prerequisite >= 0:
        edges[counts[1], 0], edges[counts[1], 1] = prerequisite, task
        counts[1] += 1


@routine
def _run_task(worker: int, k: int, front: TiledFront, passed: _Passed) -> int:
    task, tiles, sides = passed.tasks[k], front.tiles, len(front.tiles.places)
    side, j, bounds = task[_SIDE], task[_COLUMN], front.tiles.bounds
    expanded, scratch = (
        passed.expanded[j % _EXPANDED * sides + side],
        take(worker, tiles.values, passed.diagonals.shape[1]),
    )
    if task[_KIND] == _EXPAND:
        expand(worker, front.terms.peeled, side, (bounds[j], bounds[j + 1]), expanded)
    elif task[_KIND] == _JOIN:
        release_columns(front.terms, sides, bounds[j], bounds[j + 1])
    elif task[_KIND] == _DIAGONAL:
        sketches = passed.sketches if len(passed.weights) else passed.sketches[:0]
        factor_diagonal(worker, tiles, j, passed.diagonals, sketches, front.rule, front.signs, front.statistics)
        for side in range(sides * (j + 2 < len(bounds))):  # every group of the next column reads this row
            solve_tile(tiles, side, j, j + 1, scratch)
    else:
        for row in range(max(task[_FIRST], j + 1), task[_STOP] * (j > 0)):
            solve_tile(tiles, side, j - 1, row, scratch)
        if j < tiles.places.shape[1]:
            passed.multiplied[k] = _complete_group(
                worker, front, passed, side, j, (task[_FIRST], task[_STOP]), expanded
            )
    return 0


@kernel
def _complete_group(
    worker: int, front: TiledFront, passed: _Passed, side: int, j: int, group: tuple[int, int], expanded: Array
) -> int:
    """Returns the multiplications."""
    terms, tiles, bounds = front.terms, front.tiles, front.tiles.bounds
    (start, stop), rows = (bounds[j], bounds[j + 1]), (bounds[group[0]], bounds[group[1]])
    width, height = stop - start, rows[1] - rows[0]
    stride = height if group[0] == j else height + 15 & -16 | 16  # so that its columns fall on different cache sets
    values = passed.diagonals[side] if group[0] == j else take(worker, tiles.values, width * stride)
    strip = values, -rows[0], stride
    clear(values, 0, width * stride)
    add_dense_terms(worker, terms, side, strip, (start, stop), rows)
    add_expanded(terms.peeled, side, expanded, strip, (start, stop), rows)
    multiplied = subtract_earlier(worker, tiles, front.signs, front.rule.kind >= HERMITIAN, side, j, group, strip)
    if len(passed.weights):
        for row in range(group[0], group[1]):
            clear(passed.sketches[side * (len(bounds) - 1) + row], 0, SKETCH * width)
    if group[0] > j:
        if len(passed.weights):
            sums = passed.sketches[side * (len(bounds) - 1) + group[0]], 0, SKETCH
            gemm(
                (PLAIN, PLAIN),
                (SKETCH, width, height),
                1,
                (passed.weights, SKETCH * rows[0], SKETCH),
                (values, 0, stride),
                0,
                sums,
            )
        compress_tiles(worker, tiles, tiles.places[side, j], strip, width, group, front.threshold)
    return multiplied


@kernel
def form_strips(
    worker: int, front: TiledFront, update: Stored, limit: float, strips: tuple[int, int], releases: bool
) -> None:
    """These strips of the Schur complement, whose boxes are the rows of tiles after the factored ones.

    If it `releases` them, the children's blocks shrink meanwhile.
    """
    sides, first = len(front.tiles.places), front.tiles.places.shape[1] + strips[0]
    multiplied = take_filled(worker, np.int64, sides * (strips[1] - strips[0]), -1)
    in_parallel(worker, bound(_form_strip, (front, update, limit, first, releases, multiplied)), len(multiplied))
    for count in multiplied:
        front.statistics[FLOPS] += 2.0 * count


@routine
def _form_strip(
    worker: int,
    task: int,
    front: TiledFront,
    update: Stored,
    limit: float,
    first: int,
    releases: bool,
    multiplied: Array,
) -> int:
    terms, tiles, bounds, sides = front.terms, front.tiles, front.tiles.bounds, len(front.tiles.places)
    side, j, summed, count = task % sides, first + task // sides, bounds[tiles.places.shape[1]], 0
    columns, conjugate = (bounds[j], bounds[j + 1]), front.rule.kind >= HERMITIAN
    expanded = take(worker, tiles.values, expanded_rows(terms.peeled) * (columns[1] - columns[0]))
    expand(worker, terms.peeled, side, columns, expanded)
    for k in range(first_beyond(update.table, columns[0] - summed), first_beyond(update.table, columns[1] - summed)):
        top, row, height = mark(worker), summed + update.table[k, FIRST_ROW], update.table[k, ROWS]
        strip, rows = (open_rectangle(worker, update, side, k), -row, height), (row, row + height)
        add_dense_terms(worker, terms, side, strip, columns, rows)
        add_expanded(terms.peeled, side, expanded, strip, columns, rows)
        group = count_below(bounds, rows[0]), count_below(bounds, rows[1])
        count += subtract_earlier(worker, tiles, front.signs, conjugate, side, j, group, strip)
        close_rectangle(update, side, k, strip[0], limit)
        rewind(worker, top)
    multiplied[task], done = count, 0
    while done < len(multiplied) and multiplied[done] >= 0:
        done += 1
    if releases and done > task:
        release_columns(terms, sides, columns[0], bounds[first + done // sides])
    return 0
