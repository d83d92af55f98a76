"""The tree of small dense fronts in which a sparse block is factored, in the order that it is given."""

from typing import NamedTuple

import numpy as np

from frontal_kernels.addresses import array_at, copy_at, start_of
from frontal_kernels.arena import mark, rewind, take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.native import routine
from frontal_kernels.workers import working

from .entry_map import EntryMap

Array = np.ndarray
_FREE_ZEROS, _ZERO_SHARE = 40, 0.06  # that merging two supernodes may store: a few, or a share of the entries
_LENGTH, _NODES, _LISTED, _HEADER = range(4)  # the first entries of the flat array


class Supernodes(NamedTuple):
    """In postorder. The last is the root, and lists the whole boundary. All are views of one flat array."""

    starts: Array  # (nodes + 1,) into the next two
    rows: Array  # of each node, ascending: its own, and then the later ones that it touches
    places: Array  # the extend-add map: where each of the later ones is among its parent's rows
    widths: Array  # (nodes,) how many are its own
    children: Array  # (nodes,) how many it has
    odd: Array  # (nodes,) whether its depth is
    entry_places: Array  # of each entry of the block, among the rows of its line's node; -1 if it is left out


def find_supernodes(entries: EntryMap, size: int, boundary: int) -> Array:
    """The flat array, for a block of `size` rows. The boundary's rows count modulo `boundary`; with 0, not at all."""
    with working() as worker:
        address, length = _find(worker, entries.starts, entries.rows, size, boundary)
        return copy_at(address, length, np.int32)


@kernel
def _find(worker: int, starts: Array, rows: Array, size: int, boundary: int) -> tuple[int, int]:
    address = build_supernodes(worker, starts, rows, size, boundary)
    return address, int(np.int64(array_at(np.int32, address, (1,))[_LENGTH]))


@kernel
def supernodes_at(address: int) -> Supernodes:
    flat = array_at(np.int32, address, (array_at(np.int32, address, (1,))[_LENGTH],))
    nodes, listed = flat[_NODES], flat[_LISTED]
    lists = flat[_HEADER + nodes + 1 :]
    rest = lists[2 * listed :]
    by_node = rest[:nodes], rest[nodes : 2 * nodes], rest[2 * nodes : 3 * nodes]
    return Supernodes(
        flat[_HEADER:][: nodes + 1], lists[:listed], lists[listed : 2 * listed], *by_node, rest[3 * nodes :]
    )


@routine
def build_supernodes(worker: int, line_starts: Array, entry_rows: Array, size: int, boundary: int) -> int:
    """As `find_supernodes`, but returns the array's address in the arena."""
    order, rows = size + boundary, take(worker, np.int32, len(entry_rows))
    for k in range(len(rows)):
        row = entry_rows[k]
        rows[k] = row if row < order else size + (row - size) % boundary if boundary else order
    node_of, parents, widths = (
        take(worker, np.int32, size),
        take(worker, np.int32, size + 1),
        take(worker, np.int32, size + 1),
    )
    starts, siblings, room, count, top = (
        take(worker, np.int32, size + 1),
        take(worker, np.int32, size + 1),
        len(rows) + 8 * order,
        0,
        mark(worker),
    )
    lists = rows
    while count == 0:
        rewind(worker, top)
        firsts, marks, room = (
            take_filled(worker, np.int32, size + 1, -1),
            take_filled(worker, np.int32, order, -1),
            4 * room,
        )
        lists = take(worker, np.int32, room)
        count = _chain_columns(line_starts, rows, node_of, parents, widths, starts, firsts, siblings, marks, lists)
    numbers, children = take_filled(worker, np.int32, count, 0), take_filled(worker, np.int32, count, 0)
    lengths, scratch = take_filled(worker, np.int32, count + 1, 0), take_filled(worker, np.int64, 3 * count, 0)
    nodes, listed = _merge(parents[:count], widths, starts, numbers, scratch, children, lengths), 0
    lengths[nodes] = widths[count - 1] + boundary
    for node in range(nodes):
        listed += lengths[node + 1]
    length = _HEADER + 4 * nodes + 1 + 2 * listed + len(rows)
    if length >= 2**31:
        raise MemoryError("A subdomain is too large to be factored as a whole. Use a smaller subdomain_size.")
    flat = take(worker, np.int32, length)
    flat[_LENGTH], flat[_NODES], flat[_LISTED], flat[_HEADER] = length, nodes, listed, 0
    tree = supernodes_at(start_of(flat))
    for node in range(nodes):
        tree.starts[node + 1], tree.children[node], tree.widths[node] = (
            tree.starts[node] + lengths[node + 1],
            children[node],
            0,
        )
    ends = take_filled(worker, np.int64, order + 2, 0)
    _list_rows(node_of, numbers, widths, starts, lists, tree.starts, tree.widths, tree.rows, ends, tree.places)
    _map_rows(worker, tree, line_starts, rows, size, order)
    return start_of(flat)


@kernel
def _map_rows(worker: int, tree: Supernodes, line_starts: Array, rows: Array, size: int, order: int) -> None:
    """Fill in `places`, `entry_places` and `odd`."""
    nodes, count, place_of = len(tree.widths), 0, take_filled(worker, np.int32, order + 1, -1)
    waiting, parents = take(worker, np.int32, nodes), take(worker, np.int32, nodes)
    for node in range(nodes):
        first = tree.starts[node]
        for k in range(np.uint64(first), np.uint64(tree.starts[node + 1])):
            place_of[np.uint64(tree.rows[k])], tree.places[k] = np.int64(k) - first, 0
        for j in tree.rows[first : first + tree.widths[node]]:
            for line in range(j, len(line_starts) - 1, size):
                for k in range(np.uint64(line_starts[line]), np.uint64(line_starts[line + 1])):
                    tree.entry_places[k] = place_of[np.uint64(rows[k])]
        for child in waiting[count - tree.children[node] : count]:
            parents[child] = node
            for k in range(np.uint64(tree.starts[child] + tree.widths[child]), np.uint64(tree.starts[child + 1])):
                tree.places[k] = place_of[np.uint64(tree.rows[k])]
        waiting[count - tree.children[node]], count = node, count - tree.children[node] + 1
    for node in range(nodes - 1, -1, -1):
        tree.odd[node] = node < nodes - 1 and not tree.odd[parents[node]]


@kernel
def _chain_columns(
    indptr: Array,
    indices: Array,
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
        for line in range(column, (len(indptr) - 1) * joins, size):
            for k in range(indptr[line], indptr[line + 1]):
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
        for line in range(column, len(indptr) - 1, size):
            end = _unite(indices, indptr[line], indptr[line + 1], marks, node, lists, end)
        while child >= 0:
            end, child = _unite(lists, starts[child], starts[child + 1], marks, node, lists, end), siblings[child]
    for k in range(node):
        parents[k] = node_of[parents[k]]
    return node


@kernel
def _unite(source: Array, start: int, stop: int, marks: Array, node: int, lists: Array, end: int) -> int:
    for k in range(np.uint64(start), np.uint64(stop)):
        row = np.uint64(source[k])
        if row < np.uint64(len(marks)):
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
    zeros, sizes, free, root = scratch, scratch[len(parents) :], scratch[2 * len(parents) :], len(parents) - 1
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
