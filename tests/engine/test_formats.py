"""Every format against a dense reference."""

import numpy as np
import pytest
from engine_cases import FORMATS, SHAPES, SYMMETRIES, Counted, dense, kernel_matrix, point_set, true_error
from hypothesis import given, settings
from hypothesis import strategies as st

import frontal_h

pytestmark = pytest.mark.filterwarnings("error")
LINE = point_set("line", 768)


@pytest.mark.parametrize("dtype, tol", [("f4", 1e-4), ("f8", 1e-7), ("c8", 1e-4), ("c16", 1e-7)])
@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("format", FORMATS)
def test_tolerance_is_kept_by_real_peeling(format, symmetry, dtype, tol):
    A = kernel_matrix(LINE, symmetry, dtype)
    op = Counted(A)
    H = frontal_h.compress(op, LINE, tol=tol, format=format, symmetry=symmetry, leaf_size=24)
    assert H.report.method == "peeled" and H.samples == op.forward + op.backward < len(A)
    assert (op.backward == 0) == (symmetry is not None)
    assert H.dtype == A.dtype and H.nbytes < A.nbytes / 2
    assert true_error(A, H) <= 3 * tol


@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("format", FORMATS)
def test_fixed_rank_and_adjoints(format, symmetry):
    points = point_set("curve", 400)
    A = kernel_matrix(points, symmetry, complex)
    H = frontal_h.compress(A, points, rank=20, format=format, symmetry=symmetry, leaf_size=30)
    assert H.report.method == "peeled" and 0 < max(level.max_rank for level in H.report.levels) <= 20
    assert true_error(A, H) < 1e-8
    D, x = dense(H), np.exp(1j * np.arange(400))
    for view, expected in ((H, D), (H.T, D.T), (H.H, D.conj().T), (H.H.T, D.conj())):
        np.testing.assert_allclose(dense(view), expected, rtol=0, atol=1e-14)
        np.testing.assert_allclose(view @ x, expected @ x, rtol=0, atol=1e-14)
    if symmetry:
        np.testing.assert_allclose(D, D.T if symmetry == "symmetric" else D.conj().T, rtol=0, atol=1e-15)


@pytest.mark.parametrize("format", FORMATS)
def test_error_falls_and_storage_grows_with_the_tolerance(format):
    A, tols = kernel_matrix(LINE), [1e-2, 1e-5, 1e-8, 1e-11]
    results = [frontal_h.compress(A, LINE, tol=tol, format=format, leaf_size=24) for tol in tols]
    errors = np.array([true_error(A, H) for H in results])
    assert (errors <= 3 * np.array(tols)).all() and (errors[1:] < errors[:-1] / 30).all()
    assert (np.diff([H.nbytes for H in results]) > 0).all()


@pytest.mark.parametrize("format", FORMATS)
def test_symmetry_saves_storage_and_the_second_pass_of_pairs(format):
    A = kernel_matrix(LINE, "symmetric")
    general, half = (frontal_h.compress(A, LINE, rank=8, format=format, symmetry=s) for s in (None, "symmetric"))
    assert half.nbytes < 0.7 * general.nbytes  # diagonal blocks stay whole: two of a leaf's three dense blocks
    assert general.report.levels[2].samples == half.report.levels[2].samples * (2 if format.startswith("h1") else 1)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("shape", SHAPES)
def test_point_sets(shape, format):
    points = point_set(shape, 500)
    A = kernel_matrix(points)
    assert true_error(A, frontal_h.compress(A, points, tol=1e-5, format=format, leaf_size=12)) <= 3e-5


@pytest.mark.parametrize("shape", ["curve", "graded", "repeated", "20-d curve"])
def test_curves_really_peel(shape):
    points = point_set(shape, 2000)
    A = kernel_matrix(points, "symmetric")
    H = frontal_h.compress(A, points, tol=1e-4, symmetry="symmetric", leaf_size=32)
    assert H.report.method == "peeled" and H.samples < 2000
    assert frontal_h.relative_error(A, H) <= 3e-4


@pytest.mark.parametrize("format", FORMATS)
def test_fixed_patterns(format):
    points = point_set("square", 600)
    A = kernel_matrix(points)
    H = frontal_h.compress(A, points, rank=24, format=format, leaf_size=20, colouring="tiles")
    assert max(level.far_colours for level in H.report.levels) == 36
    assert true_error(A, H) < 1e-6


@pytest.mark.parametrize("boxes", ["cubes", "even"])
@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_peel_on_a_plan(symmetry, boxes):
    A, plan = kernel_matrix(LINE, symmetry, complex), frontal_h.plan(LINE, leaf_size=8, boxes=boxes)
    loose, tight = (frontal_h.peel(Counted(A), plan, atol=atol, symmetry=symmetry) for atol in (1e-3, 1e-7))
    assert loose.samples < tight.samples < len(A)
    assert true_error(A, tight) < true_error(A, loose) / 100 < 1e-4


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 90), st.integers(1, 3), st.integers(1, 12), st.sampled_from(FORMATS), st.sampled_from(SYMMETRIES))
def test_diagonal_plus_low_rank_is_recovered_exactly(n, d, leaf_size, format, symmetry):
    rng = np.random.default_rng(n)
    points = np.round(rng.random((n, d)) ** 3, 2)
    u, v = rng.standard_normal((2, n, 2)) + 1j * rng.standard_normal((2, n, 2))
    A = np.diag(rng.random(n)) + u @ {None: v, "symmetric": u, "hermitian": u.conj()}[symmetry].T
    H = frontal_h.compress(A, points, rank=8, format=format, leaf_size=leaf_size, symmetry=symmetry)
    assert true_error(A, H) < 1e-11
