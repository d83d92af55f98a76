"""A column for each row such that the product of the chosen entries is largest (Duff and Koster's problem).

SciPy's assignment solver does not return the dual variables, which are the scaling that makes those entries pivots.
"""

import numpy as np
import scipy.sparse as sp

from frontal_kernels.jit import kernel

from ..errors import SingularMatrixError


def heaviest_matching(magnitudes: sp.csr_array, names: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's column, and scales for rows and columns under which those entries are 1 and none is larger.

    `magnitudes` has no stored zeros, and `names` numbers its rows for the caller.
    """
    rows, columns = magnitudes.shape
    costs = -np.log(magnitudes.data)
    row_duals, column_duals = np.minimum.reduceat(costs, magnitudes.indptr[:-1]), np.zeros(columns)
    column_of, lists = np.full(rows, -1), np.full((5, columns), -1)
    arrays = magnitudes.indptr.astype(np.int64), magnitudes.indices.astype(np.int64), costs
    for first in range(0, rows, 20_000):  # returning now and then lets Ctrl-C through
        last = min(first + 20_000, rows)
        failed = _augment(*arrays, first, last, row_duals, column_duals, column_of, lists, np.full(columns, np.inf))
        if failed >= 0:
            raise SingularMatrixError(
                f"A is structurally singular: row {names[failed]} is one of a set of rows that have entries in fewer "
                "columns than they are rows. Look there for a repeated constraint or a missing equation."
            )
    return column_of, np.exp(np.clip(row_duals, -200, 200)), np.exp(np.clip(column_duals, -200, 200))


@kernel
def _augment(
    indptr: np.ndarray,
    indices: np.ndarray,
    costs: np.ndarray,
    first: int,
    last: int,
    row_duals: np.ndarray,
    column_duals: np.ndarray,
    column_of: np.ndarray,
    lists: np.ndarray,
    distance: np.ndarray,
) -> int:
    """Match each row by a shortest augmenting path. Returns a row that has none, or -1."""
    row_of, came_from, seen, heap, place = lists[0], lists[1], lists[2], lists[3], lists[4]
    for root in range(first, last):
        row, reached, free, shortest, met, size = root, 0.0, -1, np.inf, 0, 0
        while True:
            for k in range(indptr[row], indptr[row + 1]):
                column = indices[k]
                length = reached + max(costs[k] - row_duals[row] - column_duals[column], 0.0)
                if length >= min(shortest, distance[column]):
                    continue
                if distance[column] == np.inf:
                    seen[met], place[column], met = column, -1, met + 1
                distance[column], came_from[column] = length, row
                if row_of[column] < 0:
                    free, shortest = column, length
                    continue
                node = place[column]
                if node < 0:
                    node, size = size, size + 1
                while node > 0 and distance[heap[(node - 1) // 2]] > length:
                    heap[node] = heap[(node - 1) // 2]
                    place[heap[node]], node = node, (node - 1) // 2
                heap[node], place[column] = column, node
            if size == 0 or distance[heap[0]] >= shortest:
                break
            row, reached, size, node = row_of[heap[0]], distance[heap[0]], size - 1, 0
            while 2 * node + 1 < size:
                child = 2 * node + 1
                child += child + 1 < size and distance[heap[child + 1]] < distance[heap[child]]
                if distance[heap[child]] >= distance[heap[size]]:
                    break
                heap[node], place[heap[child]], node = heap[child], node, child
            heap[node], place[heap[size]] = heap[size], node
        if free < 0:
            return root
        row_duals[root] += shortest
        for k in range(met):
            column = seen[k]
            if distance[column] < shortest:
                column_duals[column] -= shortest - distance[column]
                row_duals[row_of[column]] += shortest - distance[column]
            distance[column] = np.inf
        while free >= 0:
            row = came_from[free]
            row_of[free] = row
            column_of[row], free = free, column_of[row]
    return -1
