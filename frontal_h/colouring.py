"""Which boxes each test matrix fills, so that few matrices sample all the blocks of a level."""

from dataclasses import dataclass, replace

import numpy as np

from frontal_kernels.addresses import start_of
from frontal_kernels.arena import take, take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from .blocks.indices import ascending, fetched, place_of, ranges, row_starts
from .dsatur import Constraints, colour_vertices, dsatur, holders_of
from .tree import Level, Pairs

Array = np.ndarray
_MOST_DEMANDS = 2e7  # above this, the constraints that fill one box share a vertex


@dataclass(frozen=True)
class Colouring:
    """Test matrices, one a colour, and the blocks of their products that are read."""

    count: int
    vertices: int  # of the constraint graph; 0 for a fixed pattern
    filled_colours: np.ndarray  # (fills,) ascending
    filled_boxes: np.ndarray  # (fills,) these boxes are filled in those colours
    reads: Pairs  # the rows of box α, for the block (α, β). β is α where a whole interaction list is sampled at once.
    read_colours: np.ndarray  # (reads,)
    conflicts: tuple[np.ndarray, np.ndarray] | None = None  # CSR lists of the boxes that may share no column


def colour_pairs(level: Level, far: bool, tiles: bool) -> Colouring:
    """Sample each far pair alone, or each near pair. On cubes a tile of 6 or 3 boxes a side does that."""
    # Even boxes are few to a front and many fronts are planned, so there the smaller graph is worth a few colours.
    if level.cells is None:
        return _one_vertex_a_box(level, far)
    reads = level.pairs.where(level.far if far else level.near)
    colours = _tile_of(level.cells, 6 if far else 3)[reads.columns]
    choices = [_numbered(colours, 0, colours, reads.columns, reads)]
    if not tiles:
        choices.insert(0, _one_vertex_a_constraint(level, far, reads))
    return min(choices, key=lambda colouring: colouring.count)


def colour_lists(level: Level, tiles: bool) -> Colouring:
    """Sample each box's whole interaction list at once: filled on that list, zero on the box's neighbours."""
    far = level.pairs.where(level.far)
    readers = np.unique(far.rows)
    vertex_of_box = np.full(len(level.sizes), -1)
    vertex_of_box[readers] = np.arange(len(readers))

    def coloured(colours: np.ndarray, vertices: int) -> Colouring:
        return _numbered(colours, vertices, colours[vertex_of_box[far.rows]], far.columns, Pairs(readers, readers))

    choices = [] if level.cells is None else [coloured(_tile_of(level.cells, 5)[readers], 0)]
    if not tiles:
        asked = vertex_of_box[level.pairs.rows] >= 0
        demands = vertex_of_box[level.pairs.rows[asked]], level.pairs.columns[asked], level.far[asked]
        choices.insert(0, coloured(dsatur(Constraints(len(readers), len(level.sizes), *demands)), len(readers)))
    return min(choices, key=lambda colouring: colouring.count)


def one_colour(level: Level) -> Colouring:
    """Sample all interaction lists with one test matrix, which serves where nothing else is unknown."""
    far = level.pairs.where(level.far)
    readers = np.unique(far.rows)
    return _numbered(np.zeros(len(readers), np.int64), 0, np.zeros_like(readers), readers, Pairs(readers, readers))


def _one_vertex_a_constraint(level: Level, far: bool, reads: Pairs) -> Colouring:
    unknown = level.pairs if far else level.pairs.where(~level.far)  # far blocks are subtracted before near ones
    boxes, offsets = len(level.sizes), unknown.offsets(len(level.sizes))
    counts = np.diff(offsets)
    # Boxes with the same unknown blocks, such as siblings, ask the same of a test matrix.
    alike: dict[bytes, int] = {}
    twin = np.array(
        [alike.setdefault(row.tobytes(), box) for box, row in enumerate(np.split(unknown.columns, offsets[1:-1]))]
    )
    distinct, constraint_of_read = np.unique(
        reads.columns.astype(np.int64) * boxes + twin[reads.rows], return_inverse=True
    )
    source, reader = np.divmod(distinct, boxes)
    if counts[reader].sum() > _MOST_DEMANDS:
        return replace(_one_vertex_a_box(level, far), conflicts=None)
    vertex = np.arange(len(distinct)).repeat(counts[reader])
    box = unknown.columns[ranges(offsets[reader], counts[reader])]
    colours = dsatur(Constraints(len(distinct), boxes, vertex, box, box == source[vertex]))[constraint_of_read]
    return _numbered(colours, len(distinct), colours, reads.columns, reads)


def _one_vertex_a_box(level: Level, far: bool) -> Colouring:
    pairs, wanted, boxes = level.pairs, level.far if far else level.near, len(level.sizes)
    with working() as worker:
        wide, narrow = _colour_boxes(worker, boxes, pairs.rows, pairs.columns, wanted, level.far, far)
        colours, filled, indptr = (fetched(place, np.int64) for place in wide)
        rows, columns, read_colours, indices = (fetched(place, np.int32) for place in narrow)
    return Colouring(
        int(colours[-1]) + 1, boxes, colours, filled, Pairs(rows, columns), read_colours, (indptr, indices)
    )


@kernel
def _colour_boxes(
    worker: int, boxes: int, rows: Array, columns: Array, wanted: Array, is_far: Array, far: bool
) -> tuple:
    """The places of the arrays of a `Colouring`, those of 64 bits and those of 32."""
    starts, count = row_starts(worker, rows, boxes), 0
    by_box, others = _demands(worker, starts, columns, wanted, is_far, far)
    demands, colours = take(worker, np.int32, len(others)), take(worker, np.int64, boxes)
    for box in range(boxes):
        for k in range(by_box[box], by_box[box + 1]):
            demands[k] = 2 * others[k] + (others[k] == box)
    colour_vertices(worker, by_box, demands, boxes, colours)
    reads, keys = take_matrix(worker, np.int32, 3, len(rows)), take(worker, np.float64, boxes)
    for k in range(len(rows)):
        reads[0, count], reads[1, count], reads[2, count] = rows[k], columns[k], colours[columns[k]]
        count += wanted[k]
    for box in range(boxes):
        keys[box] = colours[box]
    fills, filled = take_matrix(worker, np.int64, 2, boxes), 0
    for box in ascending(worker, keys):
        fills[0, filled], fills[1, filled], filled = colours[box], box, filled + (by_box[box] < by_box[box + 1])
    indptr, indices = _both_ways(worker, by_box, others)
    wide = (start_of(fills[0]), filled), (start_of(fills[1]), filled), place_of(indptr)
    return wide, (
        (start_of(reads[0]), count),
        (start_of(reads[1]), count),
        (start_of(reads[2]), count),
        place_of(indices),
    )


@kernel
def _demands(worker: int, starts: Array, columns: Array, wanted: Array, is_far: Array, far: bool) -> tuple:
    """CSR lists, for each box, of the boxes whose blocks are still unknown in the rows of those that read it."""
    boxes, count = len(starts) - 1, 0
    by_box, seen = take_filled(worker, np.int64, boxes + 1, 0), take_filled(worker, np.int64, boxes, -1)
    others = take(worker, np.int32, 0)
    for box in range(boxes):
        if count + boxes >= len(others):
            listed, others = others, take(worker, np.int32, 2 * (count + boxes))
            for k in range(count):
                others[k] = listed[k]
        for k in range(starts[box], starts[box + 1]):
            for m in range(np.uint64(starts[columns[k]]), np.uint64(starts[columns[k] + 1] * wanted[k])):
                if far or not is_far[m]:
                    other = np.uint64(columns[m])
                    others[np.uint64(count)], count, seen[other] = other, count + (seen[other] != box), box
        by_box[box + 1] = count
    return by_box, others[:count]


@kernel
def _both_ways(worker: int, starts: Array, items: Array) -> tuple[Array, Array]:
    """The union of square CSR lists and their transpose."""
    boxes, count = len(starts) - 1, 0
    bounds, holders = holders_of(worker, starts, items, boxes)
    indptr, seen = take_filled(worker, np.int64, boxes + 1, 0), take_filled(worker, np.int64, boxes, -1)
    indices = take(worker, np.int32, 2 * len(items) + 1)
    for box in range(boxes):
        for listed in (items[starts[box] : starts[box + 1]], holders[bounds[box] : bounds[box + 1]]):
            for other in listed:
                indices[count], count, seen[other] = other, count + (seen[other] != box), box
        indptr[box + 1] = count
    return indptr, indices[:count]


def _tile_of(cells: np.ndarray, period: int) -> np.ndarray:
    return np.unique(cells % period, axis=0, return_inverse=True)[1].reshape(-1)


def _numbered(
    read_colours: np.ndarray, vertices: int, fill_colours: np.ndarray, fill_boxes: np.ndarray, reads: Pairs
) -> Colouring:
    """The colouring with its unused colours dropped and each fill listed once."""
    numbers, boxes = (np.bincount(read_colours) > 0).cumsum() - 1, int(fill_boxes.max()) + 1
    fills = np.sort(numbers[fill_colours] * boxes + fill_boxes)
    colours, filled = np.divmod(fills[np.diff(fills, prepend=-1) > 0], boxes)
    return Colouring(int(numbers[-1]) + 1, vertices, colours, filled, reads, numbers[read_colours].astype(np.int32))
