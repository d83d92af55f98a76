"""The discrete gradient of lowest-order edge elements, found from A alone.

A node's *star* of edges carries a null vector of the curl, and no smaller set does. From one edge, a pivoted Cholesky
factorization takes in turn the neighbour that lowers that edge's Schur complement most, until none does. Each edge is
in two stars, so those that are found narrow the search for the next. A last pass drops that rule, for stars that were
found as a sum.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from frontal_kernels.arena import take, take_filled
from frontal_kernels.jit import kernel
from frontal_kernels.tasks import checkpoint
from frontal_kernels.vectors import clear, subtract_columns
from frontal_kernels.workers import working

from .graph import Graph, for_kernels, lists_of

Array = np.ndarray
_MOST_PIVOTS, _MOST_ROWS = 160, 512  # of a patch
# A star's squared residual over its energy is about its mass over its curl. Stretched cells have other vectors that
# meet the second bound, so it serves only for what the first leaves. The shift hides no mode above it.
_STRICT, _LOOSE = 1e-5, 2e-3
_TELLING = 5e-4  # the Rayleigh quotient of the first star. With more mass everywhere, none is worth finding
_A_HOP = 0.01  # what it leaves of a gain; in stretched cells the largest gains lead away from the star
_SEEDS = 200  # from which a star is sought before any is known
_LEAST_GAIN = 5e-3  # of the Schur complement, for which a pivot is taken
_LEAD = 64  # added to the uses of the edge through which a star was found. Later ones avoid it, so few are dependent
_ROUNDING = 1e-12
_LEAST_SHARE = 0.05  # of the edges; a mesh has a node for every three to eight
_CHECKED_PATCHES, _CHECKED_ROWS, _TINY = 8, 200, 1e-5


class _Curl(NamedTuple):
    """Entry k of the graph is `parts[step k]`. Between the `scales` it has a unit diagonal, times `sign`."""

    graph: Graph
    parts: Array
    step: int
    sign: float
    scales: Array


class _Stars(NamedTuple):
    """The columns so far."""

    starts: Array
    edges: Array
    values: Array
    uses: Array  # by edge, the stars that have it
    places: Array  # by edge, its row in the patch, or -1


class _Search(NamedTuple):
    bound: float  # on the squared residual over the energy
    most_uses: int  # of an edge that may join a patch
    is_brief: bool  # it ends after a few times the pivots of a typical star, as most that get so far meet a wall
    tried: Array  # by edge: it was a pivot


class _Patch(NamedTuple):
    """Row 0 is the edge that the search is for, and is never a pivot."""

    edges: Array
    factor: Array  # column-major, with _MOST_ROWS rows
    diagonal: Array  # of the Schur complement; 0 for the pivots
    coupling: Array  # its column 0
    nearness: Array  # to row 0
    pivots: Array
    x: Array


def found_gradient(A: sp.csr_array, diagonal: Array) -> sp.csr_array | None:
    """For a symmetric or Hermitian A. None unless the stars are all the null vectors that some patches have."""
    n, turn = A.shape[0], int(A.dtype.kind == "c" and _is_mostly_imaginary(A))
    own = diagonal.imag if turn else diagonal.real
    sign = float(np.copysign(1, np.median(own)))
    scales = 1 / np.sqrt(np.where(sign * own > 0, sign * own, np.inf))
    curl = _Curl(lists_of(A), for_kernels(A.data).view(float)[turn:], A.data.itemsize // 8, sign, scales)
    room = 4 * n + _MOST_ROWS  # pages that are not written take no memory
    uses = np.where(scales > 0, 0, _LEAD).astype(np.int32)
    stars = _Stars(
        np.zeros(2 * n + 2, np.int32), np.empty(room, np.int32), np.empty(room), uses, np.full(n, -1, np.int32)
    )
    with working() as worker:
        count = _find_stars(worker, curl, stars)
    starts = stars.starts[: count + 1]
    G = sp.csc_array((stars.values[: starts[-1]], stars.edges[: starts[-1]], starts), shape=(n, count)).tocsr()
    return G if count > _LEAST_SHARE * n and _is_complete(A, G, turn, scales) else None


def _is_mostly_imaginary(A: sp.csr_array) -> bool:
    """As when the equation is divided by iω."""
    some = A.data[:: len(A.data) // 10_000 + 1]
    return bool(np.mean(abs(some.imag) > abs(some.real)) > 0.5)


def _is_complete(A: sp.csr_array, G: sp.csr_array, turn: int, scales: Array) -> bool:
    sizes, tiny, missing = np.bincount(G.indices, minlength=G.shape[1]), 0, 0
    for seed in np.random.default_rng(0).integers(A.shape[0], size=_CHECKED_PATCHES):
        rows = _ball(A, seed)
        rows = rows[scales[rows] > 0]
        block = A[rows][:, rows].toarray() * np.outer(scales[rows], scales[rows])
        count = int(np.sum(abs(np.linalg.eigvalsh(block.imag if turn else block.real)) < _TINY))
        columns, inside = np.unique(G[rows].indices, return_counts=True)
        tiny, missing = tiny + count, missing + max(count - int(np.sum(inside == sizes[columns])), 0)
    return bool(missing <= tiny // 20)


def _ball(A: sp.csr_array, seed: int) -> Array:
    rows, before = np.array([seed]), 0
    while before < len(rows) < _CHECKED_ROWS:
        rows, before = np.r_[rows, np.setdiff1d(A[rows[before:]].indices, rows)], len(rows)
    return rows[:_CHECKED_ROWS]


@kernel
def _find_stars(worker: int, curl: _Curl, stars: _Stars) -> int:
    """Returns how many there are."""
    n, count = len(stars.uses), 0
    patch = _Patch(
        take(worker, np.int32, _MOST_ROWS),
        take_filled(worker, np.float64, _MOST_ROWS * _MOST_PIVOTS, 0),
        take(worker, np.float64, _MOST_ROWS),
        take(worker, np.float64, _MOST_ROWS),
        take(worker, np.float64, _MOST_ROWS),
        take(worker, np.int32, _MOST_PIVOTS),
        take(worker, np.float64, _MOST_ROWS),
    )
    for bound in (_STRICT, _LOOSE):
        search, done, step = _Search(bound, 1, bound == _STRICT, take_filled(worker, np.int8, n, 0)), 0, n // _SEEDS + 1
        for seed in range(n):
            if stars.uses[seed] or search.tried[seed] or (seed % step and (bound == _STRICT or count == 0)):
                continue
            if _add_star(curl, stars, count, patch, seed, 1.0, search):
                count, stars.uses[seed] = count + 1, 1  # it leads the star at its other end
            while done < count:
                count, done = _add_neighbours(curl, stars, count, patch, done, search), done + 1
                if done % 4096 == 0:
                    checkpoint(worker)
    for edge in range(n if count else 0):
        if stars.uses[edge] < 2 and stars.starts[count] + _MOST_ROWS < len(stars.edges) and _borders(curl, stars, edge):
            count += _add_star(curl, stars, count, patch, edge, 1.0, _Search(_STRICT, _LEAD - 1, True, search.tried))
    return count


@kernel
def _borders(curl: _Curl, stars: _Stars, edge: int) -> bool:
    """Whether a third of its neighbours are in stars."""
    neighbours, used = curl.graph.indices[curl.graph.indptr[edge] : curl.graph.indptr[edge + 1]], 0
    for other in neighbours:
        used += stars.uses[other] > 0
    return 3 * used >= len(neighbours)


@kernel
def _add_neighbours(curl: _Curl, stars: _Stars, count: int, patch: _Patch, star: int, search: _Search) -> int:
    """Each edge of a star leads to the star at its other end."""
    own, values = stars.edges[stars.starts[star] : stars.starts[star + 1]], stars.values[stars.starts[star] :]
    for edge in own:  # two stars share no more than one edge
        stars.uses[edge] += 2
    for k in range(len(own)):
        if stars.uses[own[k]] == 3:
            count += _add_star(curl, stars, count, patch, own[k], -values[k], search)
    for edge in own:
        stars.uses[edge] -= 2
    return count


@kernel
def _add_star(curl: _Curl, stars: _Stars, count: int, patch: _Patch, edge: int, value: float, search: _Search) -> int:
    """Through the edge, with that value there, so that constants have no gradient. Returns 0 if there is none."""
    most = min(3 * stars.starts[count] // count, _MOST_PIVOTS) if count and search.is_brief else _MOST_PIVOTS
    rows, pivots, is_star = _grow(curl, stars, patch, edge, search, most)
    x, at = patch.x[:rows], np.int64(stars.starts[count])
    energy, norm = abs(patch.diagonal[0]), _null_vector(patch, pivots, x)
    is_star &= count > 0 or energy < _TELLING * norm
    if is_star:
        stars.uses[edge] += _LEAD
        # The mass adds entries of the size of the energy, far below its root.
        least = max(0.05 * energy, 1e-3 * _ROUNDING * norm)
        for row in range(rows):
            if x[row] ** 2 > least or row == 0:
                own = stars.edges[at] = patch.edges[row]
                stars.values[at] = value * x[row] * curl.scales[own] / curl.scales[edge]
                stars.uses[own], at = stars.uses[own] + 1, at + 1
    for own in patch.edges[:rows]:
        stars.places[own] = -1
    for k in range(pivots):
        clear(patch.factor, k * _MOST_ROWS, rows)
        search.tried[patch.edges[patch.pivots[k]]] = True
    stars.starts[count + 1] = at
    return 1 if is_star else 0


@kernel
def _grow(curl: _Curl, stars: _Stars, patch: _Patch, edge: int, search: _Search, most: int) -> tuple[int, int, bool]:
    """Returns the patch's rows and pivots, and whether they hold a star."""
    (factor, diagonal, coupling), stars.places[edge] = (patch.factor, patch.diagonal, patch.coupling), 0
    patch.edges[0], diagonal[0], patch.nearness[0] = edge, 1.0, 1.0
    clear(coupling, 0, _MOST_ROWS)
    rows = _load_column(curl, stars, patch, 0, 1, coupling, search.most_uses)
    for k in range(most):
        pivot, best, residual, energy = 0, 0.0, 0.0, abs(diagonal[0])
        for row in range(1, rows):
            square = coupling[row] ** 2
            residual = max(residual, square)
            if square > _LEAST_GAIN * energy * diagonal[row] and diagonal[row] > _ROUNDING:
                merit = patch.nearness[row] * square / diagonal[row]
                pivot, best = (row, merit) if merit > best else (pivot, best)
        is_null = energy < 100 * search.bound and residual <= search.bound * energy or energy < 0.1 * _ROUNDING
        if is_null or pivot == 0:
            return rows, k, is_null
        column, root = factor[k * _MOST_ROWS :], np.sqrt(diagonal[pivot])
        rows = _load_column(curl, stars, patch, pivot, rows, column, search.most_uses)
        subtract_columns((factor, 0, _MOST_ROWS), rows, k, (factor, pivot, _MOST_ROWS), factor, k * _MOST_ROWS)
        first, patch.pivots[k] = column[0] / root, pivot
        for row in range(np.uint64(rows)):
            column[row] /= root
            diagonal[row] -= column[row] ** 2
            coupling[row] -= column[row] * first
        diagonal[pivot], column[pivot] = 0, root
    return rows, most, False


@kernel
def _load_column(curl: _Curl, stars: _Stars, patch: _Patch, row: int, rows: int, column: Array, most_uses: int) -> int:
    """Neighbours that may still be in a star join the patch. Returns its rows."""
    edge = patch.edges[row]
    for k in range(np.int64(curl.graph.indptr[edge]), np.int64(curl.graph.indptr[edge + 1])):
        other = curl.graph.indices[k]
        if stars.places[other] < 0 and stars.uses[other] <= most_uses and rows < _MOST_ROWS:
            stars.places[other], patch.edges[rows], patch.diagonal[rows] = rows, other, 1.0
            patch.nearness[rows] = 0
            rows += 1
        place = stars.places[other]
        if place >= 0:
            patch.nearness[place] = max(patch.nearness[place], _A_HOP * patch.nearness[row])
            column[place] = curl.sign * curl.parts[curl.step * k] * curl.scales[edge] * curl.scales[other]
    return rows


@kernel
def _null_vector(patch: _Patch, pivots: int, x: Array) -> float:
    """That of least energy with a 1 in row 0, and else only on the pivots. Returns its squared norm."""
    clear(x, 0, len(x))
    x[0], total = 1.0, 1.0
    for k in range(pivots - 1, -1, -1):
        column = patch.factor[k * _MOST_ROWS :]
        known = column[0]
        for later in patch.pivots[k + 1 : pivots]:
            known += column[later] * x[later]
        x[patch.pivots[k]] = -known / column[patch.pivots[k]]
        total += x[patch.pivots[k]] ** 2
    return total
