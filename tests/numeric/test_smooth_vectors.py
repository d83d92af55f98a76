"""The coarse space, and factors kept in 16 bits."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, grid, random, residual, steps_to_solve

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.strategy import tuning


@pytest.fixture(autouse=True)
def small_boxes(monkeypatch):
    monkeypatch.setattr(tuning, "COARSE_BOX", 100)


@pytest.mark.parametrize("kind", KINDS)
def test_m_is_exact_on_the_given_vectors_and_keeps_its_transposes(kind, tmp_path):
    A, points = KINDS[kind]()
    vectors = np.c_[np.ones(484), points]
    M = fs.factorize(A, points, tol=0.1, near_null=vectors, **PEELED)
    dense = M @ np.eye(484)
    np.testing.assert_allclose(dense @ (A @ vectors), vectors, atol=1e-5)
    np.testing.assert_allclose(M.T @ np.eye(484), dense.T, atol=1e-9)
    if "definite" in kind:
        np.testing.assert_allclose(dense, dense.conj().T, atol=1e-9)
    M.save(tmp_path / "M")
    assert np.array_equal(fs.load(tmp_path / "M") @ np.eye(484), dense)
    assert residual(A, M.solve(b := random(484) * 1j), b) <= 1e-8


def test_smooth_vectors_are_found_and_save_steps(monkeypatch):
    (A, points), options = gallery.poisson(120, 2), {"tol": 0.3, "subdomain_size": 300, "peel_above": 30}
    without = steps_to_solve(A, points, b=np.ones(14400), **options)
    monkeypatch.setattr(tuning, "worth_a_coarse_space", lambda fronts: True)
    monkeypatch.setattr(tuning, "worth_correcting", lambda *_: True)
    assert steps_to_solve(A, points, b=np.ones(14400), **options) < without


@pytest.mark.parametrize(
    ("eigenvalue", "matrix_bytes", "pays"),
    [(1.0, 0, False), (1.6, 15, True), (1.6, 50, False), (0.6, 15, True), (0.6, 50, False), (0.1, 100, True)],
)
def test_a_matrix_that_is_dear_to_multiply_by_needs_a_larger_error_for_a_coarse_space(eigenvalue, matrix_bytes, pays):
    assert tuning.worth_correcting(eigenvalue, matrix_bytes, factor_bytes=100) == pays


@pytest.mark.parametrize("kind", KINDS)
def test_the_correction_for_gmres_leaves_no_coarse_residual_and_keeps_the_spectrum(kind):
    A, points = KINDS[kind]()
    vectors = np.c_[np.ones(484), points]
    factors = fs.factorize(A, points, tol=0.1, near_null=vectors, **PEELED)._factors
    both, one = (A @ factors.apply(np.eye(484, dtype=A.dtype), False, symmetric=each) for each in (True, False))
    np.testing.assert_allclose(vectors.T @ one, vectors.T, atol=1e-4 * abs(vectors).max())
    assert abs(both - one).max() > 1e-6
    for power in 1, 2, 3:
        traces = [np.trace(np.linalg.matrix_power(np.eye(484) - each, power)) for each in (both, one)]
        assert traces[0] == pytest.approx(traces[1], rel=1e-6, abs=1e-10)


def test_dependent_and_zero_vectors_do_no_harm():
    A, points = grid()
    assert steps_to_solve(A, points, near_null=np.c_[np.ones((484, 2)), np.zeros(484)], **PEELED) <= 15


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [(np.ones(3), "near_null has shape"), (np.full(484, np.nan), "nan"), (np.ones((484, 65)), "65 columns")],
)
def test_bad_vectors_are_refused(vectors, cause):
    with pytest.raises(ValueError, match=cause):
        fs.factorize(grid()[0], near_null=vectors)


def test_sixteen_bits_save_memory_and_cost_no_steps(monkeypatch):
    (A, points), options = gallery.elasticity(8), {"tol": 2e-3, "subdomain_size": 600, "peel_above": 400}

    def cost():
        return sum(level.nbytes for level in fs.factorize(A, points, **options).report.levels), steps_to_solve(
            A, points, **options
        )

    nbytes, steps = cost()
    monkeypatch.setattr(tuning, "half_suffices", lambda *_: False)
    assert nbytes < 0.7 * cost()[0] and steps <= cost()[1] + 2


def test_one_triangle_is_kept_and_the_callers_arrays_are_let_go():
    A, vectors = grid()[0], random(484)
    M = fs.factorize(A)
    assert M._factors.A.to_csr().nnz == sp.triu(A).nnz and not np.shares_memory(M._factors.A.data, A.data)
    analysis, expected = fs.analyze(A), A.copy()
    A.indices[:] = 0
    assert residual(expected, analysis.factorize(expected).solve(vectors), vectors) <= 1e-8
