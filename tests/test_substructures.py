"""Schur complements from a partial factorization."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, assert_close, grid, random, takes

import frontal_solver as fs
from frontal_solver import _gallery as gallery


def dense_schur(A, rows):
    A, rest = A.toarray(), np.delete(np.arange(A.shape[0]), rows)
    return A[np.ix_(rows, rows)] - A[np.ix_(rows, rest)] @ np.linalg.solve(A[np.ix_(rest, rest)], A[np.ix_(rest, rows)])


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-11), ({"subdomain_size": 60}, 1e-11), (PEELED | {"tol": 1e-7}, 1e-5)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_the_reduced_load_and_the_way_back(kind, options, error, backend):
    (A, points), rows, b = KINDS[kind](), np.r_[483:439:-1, 0:22], random(484, 2)
    if takes(backend, kind):
        S, expected = fs.schur_complement(A, rows, coords=points, backend=backend, **options), dense_schur(A, rows)
        assert_close(S.toarray(), expected, error), assert_close(S.H @ b[rows], expected.conj().T @ b[rows], error)
        assert_close(S.expand(np.linalg.solve(expected, S.condense(b)), b), np.linalg.solve(A.toarray(), b), 1e-9)
        assert (S.report.levels[0].peeled_fronts == 1) == ("tol" in options)


@pytest.mark.parametrize("size", [None, 40])
def test_pivots_that_the_root_delays_and_an_interior_in_two_bodies(size):
    A = grid()[0]
    weak = sp.csr_array((random(A.nnz) * np.where(A.data == 4, 1e-3, 1), A.indices, A.indptr))
    for matrix in A, -A, weak, weak + weak.T:
        rows = np.arange(220, 242)
        assert_close(fs.schur_complement(matrix, rows, subdomain_size=size).toarray(), dense_schur(matrix, rows), 1e-8)


@pytest.mark.parametrize("arranged", [np.sort, np.random.default_rng(0).permutation])
def test_a_large_interface_is_never_dense(arranged):
    A, points = gallery.poisson(32)
    faces, x = np.flatnonzero((points == points.min()).any(axis=1) | (points == points.max()).any(axis=1)), random(5768)
    S = fs.schur_complement(A, faces := arranged(faces), tol=1e-4, coords=points, peel_above=1500)
    assert S.report.largest_dense <= 2000 and S.nbytes < 8 * len(faces) ** 2 / 6
    assert S.nbytes - sum(level.nbytes for level in S.report.levels) < 4 * len(faces) * 400
    assert_close(S @ x, fs.schur_complement(A, faces) @ x, 1e-3)
