"""A level's bases, from a sample of each box's far field and, where they are nested, from its parent's basis."""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.arena import mark, rewind, take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import bound, in_parallel, piece
from frontal_kernels.vectors import squares
from frontal_kernels.workers import working

from .blocks.indices import block_starts, fetched, place_of, tasks_for
from .blocks.ragged import Blocks, adjoint_product, factor_block
from .tree import Level

Array = np.ndarray
_TELLING_PARTNERS = 6  # far boxes close enough that each one's sample shows a new direction
_COMPARABLE = 0.05  # of the strongest partner's sample
_SWEEPS = 2


@dataclass(frozen=True)
class Side:
    """The row or the column bases of one level."""

    level: Level
    bases: Blocks  # (points, rank) for each box
    transposes: Blocks  # the same as (rank, points), which is how they are stored
    strengths: Array  # of each direction of each box: the children must span the bases, weighted by these
    transfers: Blocks | None  # (rank, parent's rank) for each box, where the bases are nested
    telling: Array  # (boxes,) how many columns of the sample show a new direction, if each is that of one partner

    @classmethod
    def of(
        cls, level: Level, sample: Blocks, scale: float, thresholds: Array, most: int, above: "Side | None"
    ) -> "Side":
        """Each basis spans `scale` times the sample, with at most `most` directions."""
        dtype, (ranks, telling) = sample.values.dtype, np.empty((2, len(level.sizes)), np.int64)
        inherited = above.bases.widths[level.parents] if above else np.zeros(len(ranks), np.int64)
        parents = (sample.values, *[level.starts[:0]] * 3, thresholds)
        if above:
            parents = above.bases.values, above.level.starts, above.bases.heights, above.bases.widths, above.strengths
        boxes, given = (level.starts, level.sizes, level.parents, inherited), (sample.values, sample.widths, scale)
        with working() as worker:
            places = _find(worker, boxes, given, parents, (thresholds, most), ranks, telling)
            bases, transposes, transfers, strengths = map(fetched, places, (dtype, dtype, dtype, float))
        both = Blocks(bases, level.sizes, ranks), Blocks(transposes, ranks, level.sizes)
        return cls(level, *both, strengths, Blocks(transfers, ranks, inherited) if above else None, telling)


@kernel
def _find(
    worker: int, boxes: tuple, sample: tuple, parents: tuple, limits: tuple, ranks: Array, telling: Array
) -> tuple:
    """The bases are found in room for the highest possible ranks, and then moved together."""
    (starts, sizes, parent_of, inherited), (values, widths, _), count = boxes, sample, len(ranks)
    ones, within = (
        take_filled(worker, np.int64, max(count, len(parents[1])), 1),
        block_starts(worker, parents[2], parents[3]),
    )
    columns, rows, weights = (
        block_starts(worker, parents[3], ones),
        take(worker, np.int64, count),
        take(worker, np.int64, count),
    )
    for box in range(count):
        ranks[box], rows[box], weights[box] = min(sizes[box], widths[box] + inherited[box], limits[1]), 0, 0
        if inherited[box]:
            parent = parent_of[box]
            rows[box], weights[box] = (
                within[parent] + (starts[box] - parents[1][parent]) * inherited[box],
                columns[parent],
            )
    above, firsts = (parents[0], rows, inherited, parents[4], weights), block_starts(worker, sizes, widths)
    room = _room(worker, values, sizes, ranks, ones)
    tasks = tasks_for(count, 4 * (len(values) + len(parents[0])))
    in_parallel(worker, bound(_factor, (tasks, sizes, sample, firsts, above, limits[0], room, ranks, telling)), tasks)
    found, places = _room(worker, values, sizes, ranks, ones), block_starts(worker, ranks, inherited)
    transfers, tasks = take(worker, values, places[count]), tasks_for(count, 2 * len(found[0]) + places[count] * 8)
    transposes = take(worker, values, len(found[0]))
    in_parallel(worker, bound(_store, (tasks, sizes, ranks, above, room, found, transposes, transfers, places)), tasks)
    return place_of(found[0]), place_of(transposes), place_of(transfers), place_of(found[2])


@kernel
def _room(worker: int, like: Array, sizes: Array, ranks: Array, ones: Array) -> tuple:
    """For the bases and for the strengths, each with where a box's start."""
    starts, firsts = block_starts(worker, sizes, ranks), block_starts(worker, ranks, ones)
    return take(worker, like, starts[-1]), starts, take(worker, np.float64, firsts[-1]), firsts


@kernel
def _factor(
    worker: int,
    task: int,
    tasks: int,
    sizes: Array,
    sample: tuple,
    starts: Array,
    above: tuple,
    thresholds: Array,
    room: tuple,
    ranks: Array,
    telling: Array,
) -> None:
    (values, widths, scale), (parents, rows, inherited, strengths, weights), top = sample, above, mark(worker)
    first, stop = piece(task, tasks, len(sizes))
    for box in range(first, stop):
        height, own, width = sizes[box], widths[box], widths[box] + inherited[box]
        block, factors = take(worker, values, height * width), take(worker, values, ranks[box] * width)
        norms = take(worker, np.float64, own)
        for j in range(width):
            source, read, stride, factor = values, starts[box] + j, own, scale
            if j >= own:
                source, read, stride = parents, rows[box] + j - own, inherited[box]
                factor = strengths[weights[box] + j - own]
            total = 0.0
            for i in range(height):
                value = source[np.uint64(read + i * stride)] * factor
                block[np.uint64(j * height + i)], total = value, total + value.real**2 + value.imag**2
            if j < own:
                norms[j] = np.sqrt(total)
        telling[box], basis = _telling(norms, thresholds[box]), (room[0], room[1][box])
        ranks[box], unit = factor_block(
            worker, block, (height, width), thresholds[box], ranks[box], _SWEEPS, basis, (factors, 0)
        )
        for k in range(ranks[box]):
            room[2][room[3][box] + k] = unit * np.sqrt(squares(factors, k * width, width))
        rewind(worker, top)


@kernel
def _telling(norms: Array, threshold: float) -> int:
    """One partner that dwarfs the rest may hide many."""
    strongest, comparable = 0.0, 0
    for norm in norms:
        strongest = max(strongest, norm)
    for norm in norms:
        comparable += norm >= _COMPARABLE * strongest or not strongest > threshold
    return min(max(comparable, 1), _TELLING_PARTNERS)


@kernel
def _store(
    _: int,
    task: int,
    tasks: int,
    sizes: Array,
    ranks: Array,
    above: tuple,
    room: tuple,
    found: tuple,
    transposes: Array,
    transfers: Array,
    places: Array,
) -> None:
    (bases, starts, strengths, firsts), (first, stop) = found, piece(task, tasks, len(sizes))
    for box in range(first, stop):
        height, rank, read, write = sizes[box], ranks[box], room[1][box], starts[box]
        for k in range(rank):
            strengths[firsts[box] + k] = room[2][room[3][box] + k]
            for i in range(height):
                value = room[0][np.uint64(read + k * height + i)]
                bases[np.uint64(write + i * rank + k)] = transposes[np.uint64(write + k * height + i)] = value
        shape = rank, above[2][box], height
        adjoint_product(shape, bases, write, above[0], above[1][box], transfers, places[box])  # U_childᴴ U_parent
