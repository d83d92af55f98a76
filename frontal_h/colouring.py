"""Which boxes each test matrix fills, so that few matrices sample all the blocks of a level."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .blocks.indices import offsets_of, ranges
from .dsatur import Constraints, dsatur
from .tree import Level, Pairs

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


def colour_pairs(level: Level, wanted: np.ndarray, period: int, tiles: bool) -> Colouring:
    """Sample each pair in the mask `wanted` alone. On cubes a tile of `period` boxes a side does that."""
    reads, unknown = level.pairs.where(wanted), _unknown(level, wanted)

    def coloured(colours: np.ndarray, vertices: int) -> Colouring:
        return _numbered(colours, vertices, colours, reads.columns, reads)

    choices = [] if level.cells is None else [coloured(_tile_of(level.cells, period)[reads.columns], 0)]
    if not tiles:
        graph, vertex_of_read = _pair_constraints(level, reads, unknown)
        choices.insert(0, coloured(dsatur(graph)[vertex_of_read], graph.vertices))
        if level.cells is None:
            return replace(choices[0], conflicts=_conflicts(graph))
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


def _unknown(level: Level, wanted: np.ndarray) -> Pairs:
    """The blocks that are not yet subtracted when those in `wanted` are sampled: far ones come before near ones."""
    return level.pairs if (wanted & level.far).any() else level.pairs.where(~level.far)


def _pair_constraints(level: Level, reads: Pairs, unknown: Pairs) -> tuple[Constraints, np.ndarray]:
    """The graph, and the vertex that serves each read."""
    boxes, offsets = len(level.sizes), unknown.offsets(len(level.sizes))
    # Even boxes are few to a front and many fronts are planned, so there the smaller graph is worth a few colours.
    if level.cells is None:
        return _one_vertex_a_box(boxes, reads, unknown), reads.columns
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
        return _one_vertex_a_box(boxes, Pairs(source, reader), unknown), reads.columns
    vertex = np.arange(len(distinct)).repeat(counts[reader])
    box = unknown.columns[ranges(offsets[reader], counts[reader])]
    return Constraints(len(distinct), boxes, vertex, box, box == source[vertex]), constraint_of_read


def _one_vertex_a_box(boxes: int, readers: Pairs, unknown: Pairs) -> Constraints:
    """`readers` pairs each box with those that read it."""

    def pattern(pairs: Pairs) -> sp.csr_array:
        return sp.csr_array((np.ones(len(pairs), bool), pairs.columns, pairs.offsets(boxes)), shape=(boxes, boxes))

    demands = pattern(readers) @ pattern(unknown)
    vertex = np.arange(boxes).repeat(np.diff(demands.indptr))
    return Constraints(boxes, boxes, vertex, demands.indices, vertex == demands.indices)


def _conflicts(graph: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """For one vertex a box."""
    bounds = offsets_of(np.bincount(graph.vertex, minlength=graph.boxes))
    demands = sp.csr_array((np.ones(len(graph.box), bool), graph.box, bounds), shape=(graph.boxes,) * 2)
    both = demands + demands.T
    return both.indptr.astype(np.int64), both.indices.astype(np.int32, copy=False)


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
