"""A later matrix with only some of the analysed entries."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, grid, random, residual

import frontal_solver as fs


def thinned(A, share):
    entries = sp.coo_array(A)
    kept = (entries.row == entries.col) | (np.random.default_rng(0).random(entries.nnz) < share)
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=A.shape)


def cut_in_two(A):
    half = A.shape[0] // 2
    return sp.block_diag([A[:half, :half], A[half:, half:]])


@pytest.mark.parametrize("options", [{}, PEELED], ids=["default", "peeled"])
@pytest.mark.parametrize("kind", ["definite", "complex symmetric", "general"])
def test_it_solves_with_the_analysis_reused(kind, options, caplog):
    A, coords = KINDS[kind]()
    analysis, b = fs.analyze(A, coords, **options), random(A.shape[0])
    for later in (thinned(A, 0.99), thinned(A, 0.01), sp.triu(A), cut_in_two(A)):
        assert residual(later, analysis.factorize(later).solve(b), b) <= 1e-8
    assert "afresh" not in caplog.text


def test_diagonal_entries_may_go_too():
    A, coords = grid()
    later, b = A - sp.diags_array(A.diagonal() * (np.arange(A.shape[0]) % 11 == 0)), random(A.shape[0])
    assert later.nnz < A.nnz and residual(later, fs.analyze(A, coords, **PEELED).factorize(later).solve(b), b) <= 1e-8


def test_a_diagonal_matrix_is_another_problem_unless_it_stores_zeros():
    A = sp.csr_array(grid()[0])
    analysis, bare, b = fs.analyze(A, **PEELED), sp.eye_array(A.shape[0]), random(A.shape[0])
    with pytest.raises(ValueError, match="another problem"):
        analysis.factorize(bare)
    stored = sp.csr_array((1.0 * (A.data > 0), A.indices, A.indptr))
    np.testing.assert_allclose(analysis.factorize(stored).solve(b), b)
