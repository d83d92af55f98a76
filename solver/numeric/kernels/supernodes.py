"""The tree of small dense fronts in which a sparse block is factored, in the order that it is given."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.jit import kernel

Array = np.ndarray
Pattern = tuple[Array, Array]  # CSR lists of each line's entries from the diagonal on
_FREE_ZEROS, _ZERO_SHARE = 40, 0.06  # that merging two supernodes may store: a few, or a share of the entries


class Supernodes(NamedTuple):
    """In postorder. The last is the root, and lists the whole boundary."""

    starts: Array  # (nodes + 1,) into `rows`
    rows: Array  # of each node, ascending: its own, and then the later ones that it touches
    widths: Array  # (nodes,) how many are its own
    children: Array  # (nodes,) how many it has


def find_supernodes(patterns: tuple[Pattern, Pattern], size: int, order: int) -> Supernodes:
    """For `size` lines. Entries in the rows from `order` on are ignored."""
    room = 2 * len(patterns[0][1]) + 16 * order
    node_of, parents, widths, starts, firsts, siblings = np.full((6, size + 1), -1, np.int32)
    while True:
        lists, marks, firsts[:] = np.empty(room, np.int32), np.full(order, -1, np.int32), -1
        if count := _chain_columns(patterns, node_of[:size], parents, widths, starts, firsts, siblings, marks, lists):
            break
        room *= 4
    numbers, children, bounds = np.zeros((3, count + 1), np.int32)
    nodes = _merge(parents[:count], widths, starts, numbers, np.zeros((3, count), np.int64), children, bounds)
    bounds[nodes] = widths[count - 1] + order - size
    bounds = bounds[: nodes + 1].cumsum(dtype=np.int64)
    rows, own = np.empty(bounds[-1], np.int32), np.zeros(nodes, np.int32)
    _list_rows(
        node_of[:size],
        numbers[:count],
        widths,
        starts,
        lists,
        bounds,
        own,
        rows,
        np.zeros(order + 2, np.int64),
        np.empty_like(rows),
    )
    return Supernodes(bounds, rows, own, children[:nodes])


@kernel
def _chain_columns(
    patterns: tuple[Pattern, Pattern],
    node_of: Array,
    parents: Array,
    widths: Array,
    starts: Array,
    firsts: Array,
    siblings: Array,
    marks: Array,
    lists: Array,
) -> int:
    """Group the columns that share their later rows, and list those. Returns how many, or 0 if `lists` is short."""
    size, node, end = len(node_of), -1, 0
    for column in range(size + 1):
        joins = column < size and node >= 0 and marks[column] == node and firsts[column] < 0
        for indptr, indices in patterns:
            for k in range(indptr[min(column, size - 1)], indptr[min(column, size - 1) + 1] * joins):
                joins &= indices[k] >= len(marks) or marks[np.uint64(indices[k])] == node
        if joins:
            node_of[column], widths[node] = node, widths[node] + 1
            continue
        if node >= 0:  # close it: keep its later rows, of which the first is its parent's
            listed, end, least = end, starts[node] + 0, size - 1
            for k in range(end, listed):
                row = lists[np.uint64(k)]
                lists[np.uint64(end)], least = row, min(least, row) if row >= column else least
                end += row >= column
            parents[node], siblings[node], firsts[least] = least, firsts[least], node
        node += 1
        starts[node] = end
        if column == size:
            break
        if end + len(marks) > len(lists):
            return 0
        node_of[column], widths[node], marks[column], child = node, 1, node, firsts[column]
        for indptr, indices in patterns:
            end = _unite(indices, indptr[column], indptr[column + 1], marks, node, lists, end)
        while child >= 0:
            end, child = _unite(lists, starts[child], starts[child + 1], marks, node, lists, end), siblings[child]
    for k in range(node):
        parents[k] = node_of[parents[k]]
    return node


@kernel
def _unite(source: Array, start: int, stop: int, marks: Array, node: int, lists: Array, end: int) -> int:
    for k in range(np.uint64(start), np.uint64(stop)):
        row = np.uint64(source[k])
        if row < len(marks):
            lists[np.uint64(end)] = row
            end += marks[row] != node
            marks[row] = node
    return end


@kernel
def _merge(
    parents: Array, widths: Array, starts: Array, numbers: Array, scratch: Array, children: Array, lengths: Array
) -> int:
    """Merge groups into their parents where that stores few zeros, and number those that are left in postorder.

    A merged group gets its host's number and no width. `lengths` gets each node's rows, shifted by one.
    """
    zeros, sizes, free, root = scratch[0], scratch[1], scratch[2], len(parents) - 1
    for node in range(root):
        parent, width, rest = parents[node], np.int64(widths[node]), starts[node + 1] - starts[node]
        above = widths[parent] + starts[parent + 1] - starts[parent]
        added = width * (above - rest)
        total = zeros[node] + zeros[parent] + added
        entries = (width + widths[parent]) * (above + (width - widths[parent]) / 2)
        if rest <= above and (added <= _FREE_ZEROS and total <= 0.5 * entries or total <= _ZERO_SHARE * entries):
            widths[parent], widths[node], zeros[parent] = widths[parent] + width, 0, total
        sizes[node] += widths[node] > 0
        sizes[parent] += sizes[node]
    numbers[root] = free[root] = sizes[root]
    for node in range(root - 1, -1, -1):
        parent = parents[node]
        numbers[node], free[node] = numbers[parent], free[parent]
        free[parent] -= sizes[node]
        if widths[node]:
            numbers[node] = free[node] = free[node] - 1
            children[numbers[parent]] += 1
            lengths[numbers[node] + 1] = widths[node] + starts[node + 1] - starts[node]
    return sizes[root] + 1


@kernel
def _list_rows(
    node_of: Array,
    numbers: Array,
    widths: Array,
    starts: Array,
    lists: Array,
    bounds: Array,
    own: Array,
    rows: Array,
    ends: Array,
    by_row: Array,
) -> None:
    """Sort all the lists at once, by listing for each row the nodes that hold it."""
    size, order, root = len(node_of), len(ends) - 2, len(own) - 1
    for turn in range(2):
        for node in range(len(numbers) - 1):
            for k in range(starts[node], starts[node + 1] * (widths[node] > 0)):
                cursor = np.uint64(lists[np.uint64(k)] + 2 - turn)
                by_row[np.uint64(ends[cursor] * turn)] = numbers[node]
                ends[cursor] += 1
        for row in range(1, len(ends) * (1 - turn)):
            ends[row] += ends[row - 1]
    for row in range(order):
        for k in range(ends[row], ends[row + 1] + 1):
            node = by_row[np.uint64(k)] if k < ends[row + 1] else numbers[node_of[row]] if row < size else root
            rows[np.uint64(bounds[node] + own[node])] = row
            own[node] += 1
    for node in range(len(numbers)):
        if widths[node]:
            own[numbers[node]] = widths[node]
