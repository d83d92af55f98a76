"""What the ranks send of a matrix, and what the first makes of it. None of it needs MPI."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import complex_general, grid, hermitian, random

from frontal_solver.adapters import _rows

BOUNDS = list(pairwise([0, 0, 11, 11, 30, 36]))  # two ranks have no rows
HEAT = grid(6)[0]
HOLLOW = sp.csr_array(
    sp.diags_array([1.0] * 30 + [0] * 5, offsets=1) + sp.diags_array([1.0] * 30 + [0] * 5, offsets=-1)
)
CASES = {
    "real symmetric": (HEAT, {"symmetric", "hermitian"}),
    "no diagonal, and empty rows": (HOLLOW, {"symmetric", "hermitian"}),
    "complex symmetric": (HEAT * (1 + 1j), {"symmetric"}),
    "hermitian": (hermitian(6)[0], {"hermitian"}),
    "general": (complex_general(6)[0], set()),
}


def mirrors_of(A):
    probe = np.concatenate([_rows.probe_rows(start, stop - start) for start, stop in BOUNDS])
    return set.intersection(*(_rows.mirrors_in(A[i:j], (A @ probe)[i:j], (A.T @ probe)[i:j]) for i, j in BOUNDS))


@pytest.mark.parametrize("case", CASES)
def test_a_matrix_arrives_whole_with_its_stored_zeros(case):
    A, mirrors = CASES[case]
    A = A.sorted_indices()
    A[0, 1] = A[1, 0] = 0
    assert mirrors_of(A) == mirrors
    values, patterns = zip(*(_rows.entries_of(A[i:j], i, bool(mirrors), True) for i, j in BOUNDS))
    whole = _rows.matrix_of(np.concatenate(values), _rows.stacked(patterns), max(mirrors, default=None))
    assert sum(map(len, values)) == (sp.triu(A).nnz if mirrors else A.nnz)
    for name in "data", "indices", "indptr":
        assert np.array_equal(getattr(whole, name), getattr(A, name))


@pytest.mark.parametrize("flaw", [1e-11, np.nan, np.inf])
@pytest.mark.parametrize("scale", [1, 1e-20])
def test_one_unsymmetric_entry_shows_even_among_small_rows(scale, flaw):
    scales = sp.diags_array(np.where(np.arange(36) < 24, 1.0, scale))
    A = sp.csr_array(scales @ HEAT @ scales)
    A[35, 34] *= 1 + flaw
    assert mirrors_of(A) == set()


def test_a_skew_part_that_constants_do_not_see_shows():
    cycle = sp.csr_array((np.ones(36), (np.arange(36), np.roll(np.arange(36), 1))))
    assert mirrors_of(HEAT + 1e-6 * (cycle - cycle.T)) == set()


def test_a_fingerprint_is_of_the_pattern_alone():
    assert _rows.fingerprint(HEAT) == _rows.fingerprint(2 * HEAT) != _rows.fingerprint(HEAT[::-1])


def test_blocks_are_filled_only_if_they_are_mostly_there():
    coupled, apart = (sp.kron(HEAT, sp.csr_array(each), format="csr") for each in (np.tri(3), np.eye(3)))
    filled = _rows.in_whole_blocks(coupled, 3)
    assert filled.nnz == 9 * HEAT.nnz and (filled != coupled).nnz == 0
    assert _rows.in_whole_blocks(apart, 3) is apart and _rows.in_whole_blocks(filled, 3) is filled


POINTS, ROWS = random(6, 2), [6, 0, 12]


@pytest.mark.parametrize(
    "pieces, block",
    [
        ([POINTS[:2], None, POINTS[2:]], 1),
        ([POINTS[:2], POINTS[:0], POINTS[2:]], 3),
        ([POINTS[:3], POINTS[:1], POINTS[[2, 3, 4, 5, 0]]], 3),
        ([POINTS] * 3, 3),
    ],
    ids=["nodes without a block size", "own", "with ghosts", "all on each"],
)
def test_points_are_joined(pieces, block):
    assert np.array_equal(_rows.joined("coords", pieces, ROWS, block), POINTS)


def test_sparse_rows_are_joined():
    G = HEAT[:18]
    assert (_rows.joined("gradient", [G[:6], None, G[6:]], ROWS, 1) != G).nnz == 0


@pytest.mark.parametrize(
    "name, pieces, message",
    [
        ("coords", [POINTS[:2], None, None], "not on rank 2"),
        ("coords", [POINTS[:2], None, POINTS[:3]], "3 rows on rank 2, which owns 12"),
        ("near_null", [np.ones(7), None, np.ones(12)], "7 rows on rank 0, which owns 6"),
    ],
)
def test_rows_that_do_not_fit_name_their_rank(name, pieces, message):
    with pytest.raises(ValueError, match=message):
        _rows.joined(name, pieces, ROWS, 3)
