"""Where each box's test vectors lie among the columns of all test matrices, and each block among what is read."""

import numpy as np

from frontal_kernels.arena import take, take_filled
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.workers import working

from .blocks.indices import ascending, block_starts
from .colouring import Colouring
from .tree import Level

Array = np.ndarray
# A block has HEIGHT points from START on, and WIDTH columns from FIRST on. Its rows lie STRIDE apart, from PLACE on.
FIRST, WIDTH, START, HEIGHT, PLACE, STRIDE = range(6)
_NO_CONFLICTS = np.zeros(0, np.int64), np.zeros(0, np.int32)


def lay_out(level: Level, colouring: Colouring, widths: Array) -> tuple[Array, Array, int, int]:
    """For `widths` test vectors a box: the blocks that are filled and then those that are read, the width of each
    box's reads, how many numbers those hold, and the columns."""
    blocks = pooled_array(6 * (len(colouring.filled_boxes) + len(colouring.reads)), np.int64).reshape(-1, 6)
    filled, read_widths = (colouring.filled_boxes, colouring.filled_colours), np.zeros(len(widths), np.int64)
    read, conflicts = (colouring.reads.rows, colouring.reads.columns, colouring.read_colours), colouring.conflicts
    with working() as worker:
        numbers, total = _lay_out(
            worker, *filled, *read, *conflicts or _NO_CONFLICTS, level.starts, level.sizes, widths, blocks, read_widths
        )
    return blocks, read_widths, numbers, total


@kernel
def _lay_out(
    worker: int,
    boxes: Array,
    colours: Array,
    rows: Array,
    columns: Array,
    read_colours: Array,
    indptr: Array,
    indices: Array,
    starts: Array,
    sizes: Array,
    widths: Array,
    blocks: Array,
    read_widths: Array,
) -> tuple[int, int]:
    firsts, needed = take_filled(worker, np.int64, colours[-1] + 2, 0), take_filled(worker, np.int64, len(sizes), 0)
    narrowest, widest = widths[boxes[0]], 0
    for k in range(len(boxes)):
        width = needed[boxes[k]] = widths[boxes[k]]
        firsts[colours[k] + 1] = max(firsts[colours[k] + 1], width)
        narrowest, widest = min(narrowest, width), max(widest, width)
    for colour in range(1, len(firsts)):
        firsts[colour] += firsts[colour - 1]
    packed, total = take(worker, np.int64, len(sizes)), 0
    if len(indptr) and widest - narrowest > 1:
        total = pack_columns(worker, indptr, indices, needed, firsts[-1], packed)
    places, reads = block_starts(worker, sizes, widths), blocks[len(boxes) :]
    for k in range(len(boxes)):
        box, fill = boxes[k], blocks[k]
        fill[FIRST], fill[PLACE] = packed[box] if total else firsts[colours[k]], places[box]
        fill[START], fill[HEIGHT], fill[WIDTH], fill[STRIDE] = starts[box], sizes[box], widths[box], widths[box]
    for k in range(len(rows)):
        box, read = rows[k], reads[k]
        read[FIRST], read[PLACE] = packed[columns[k]] if total else firsts[read_colours[k]], read_widths[box]
        read[START], read[HEIGHT], read[WIDTH] = starts[box], sizes[box], widths[columns[k]]
        read_widths[box] += read[WIDTH]
    places = block_starts(worker, sizes, read_widths)
    for k in range(len(rows)):
        reads[k, PLACE], reads[k, STRIDE] = reads[k, PLACE] + places[rows[k]], read_widths[rows[k]]
    return places[-1], total if total else firsts[-1]


@kernel
def pack_columns(worker: int, indptr: Array, indices: Array, widths: Array, bound: int, firsts: Array) -> int:
    """Colour single columns: each box takes a run of as many as it needs, where a colour takes those of its widest.

    The widest go first, each as early as it fits. Returns the number of columns, or 0 if that is `bound` or more.
    """
    keys, total = take(worker, np.float64, len(widths)), 0
    ends = take(worker, np.int64, bound + 1)  # by column, the furthest end of the conflicting runs that begin there
    for box in range(len(widths)):
        keys[box], firsts[box] = -widths[box], -1
    for box in ascending(worker, keys):
        for column in range(len(ends)):
            ends[column] = 0
        for other in indices[indptr[box] : indptr[box + 1]]:
            if firsts[other] >= 0:
                ends[firsts[other]] = max(ends[firsts[other]], firsts[other] + widths[other])
        first = column = 0
        while column < min(first + widths[box], len(ends)):
            first, column = max(first, ends[column]), column + 1
        if first + widths[box] >= bound:
            return 0
        firsts[box], total = first, max(total, first + widths[box])
    return total
