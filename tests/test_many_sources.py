"""Many right-hand sides: tighter factors, sparse columns, and only the receivers' rows."""

import threading
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, grid, random, residual

import frontal_solver as fs
from frontal_solver._gallery import poisson
from frontal_solver.factors.substitution import LocalSubstitution

A, POINTS = grid()
N = A.shape[0]


def sources(n, count):
    return sp.csc_array((np.ones(count), (np.arange(count) * 7 % n, np.arange(count))), shape=(n, count))


@pytest.fixture(scope="module")
def M():
    return fs.factorize(A, POINTS, **PEELED)


@pytest.mark.parametrize("tol", [1e-1, 1e-5, 0])
@pytest.mark.parametrize("kind", KINDS)
def test_blocks_meet_the_whole_stopping_rule(kind, tol):
    A, points = KINDS[kind]()
    M, B = fs.factorize(A, points, tol=tol, **PEELED), sources(N, 37) * (1 + 2j)
    for operator, matrix in (M, A), (M.T, A.T), (M.H, A.conj().T):
        x, loads = operator.solve(B), B.toarray()
        assert residual(matrix, x, loads) <= 1e-8
        assert (abs(loads - matrix @ x) <= 2e-6 * (abs(matrix) @ abs(x) + abs(loads))).all()


@pytest.mark.parametrize("size", [0, 1e-250, 1e-30, 1e30, 1e250])
def test_a_column_of_any_size_may_be_among_others(M, size):
    B, scales = random(N, 6), np.array([1, 1, size, 1, 1, 1])
    np.testing.assert_allclose(M.solve(B * scales), M.solve(B) * scales, atol=1e-5 * max(size, 1))
    np.testing.assert_allclose(M.solve(B * scales)[:, 2], M.solve(B)[:, 2] * size, atol=1e-5 * size)


def test_more_solves_get_tighter_factors_and_fewer_steps():
    (A, points), tols, counts = poisson(14), [], []
    for solves in 1, 4, 64, 10_000:
        M, steps = fs.factorize(A, points, expected_solves=solves, subdomain_size=300, peel_above=150), []
        M.solve(random(14**3), callback=steps.append)
        tols.append(M.report.tol), counts.append(len(steps))
    assert tols[0] == tols[1] > tols[2] > tols[3] and counts[0] > counts[3]
    assert "10,000 solves are expected" in str(M.report)
    assert fs.factorize(A, points, expected_solves=999, tol=0.02, **PEELED).report.tol == 0.02


def test_solve_counts_the_columns_unless_memory_is_short(caplog):
    caplog.set_level("INFO", "frontal_solver")
    fs.solve(A, sources(N, 300), POINTS, rows=[0], **PEELED)
    assert caplog.text.count("300 solves are expected") == 1
    fs.solve(A, sources(N, 300), POINTS, rows=[0], memory_limit=50_000, **PEELED)
    assert caplog.text.count("300 solves are expected") == 1


@pytest.mark.parametrize("rows", [[5, 3, 5, -1], np.arange(N) % 9 == 0, slice(2, 40, 3), []], ids=lambda _: "")
def test_rows_index_the_solution(M, rows):
    for b in sources(N, 40), random(N), random(N, 0):
        assert np.array_equal(M.solve(b, rows=rows), M.solve(b)[rows])


@pytest.mark.parametrize(
    "rows, kind",
    [([N], ValueError), ([-N - 1], ValueError), ([0.5], TypeError), ([[1]], TypeError), ([True], TypeError)],
)
def test_other_rows_are_refused(M, rows, kind):
    with pytest.raises(kind, match="rows"):
        M.solve(random(N), rows=rows)


@pytest.mark.parametrize("value, kind", [(0, ValueError), (2.5, TypeError)])
def test_expected_solves_is_a_count(value, kind):
    with pytest.raises(kind, match="expected_solves"):
        fs.factorize(A, expected_solves=value)


def test_sparse_columns_are_checked_and_left_alone(M):
    B = sp.csc_array(([1.0, 2, 3], [4, 4, 1], [0, 3]), shape=(N, 1))
    assert np.array_equal(M.solve(B), M.solve(B.toarray())) and B.indices.tolist() == [4, 4, 1]
    with pytest.raises(ValueError, match=r"b\[4, 0\] is inf"):
        M.solve(B * np.inf)
    with pytest.raises(ValueError, match="shape"):
        M.solve(B.T)


def test_a_survey_never_holds_its_whole_solution():
    (A, points), count = grid(50), 2000
    M, B = fs.factorize(A, points, workers=1), sources(2500, count)
    M.solve(B[:, :40], rows=[0])
    tracemalloc.start()
    try:
        x, peak = M.solve(B, rows=[3, 9]), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2500 * count * 8 / 6
    np.testing.assert_allclose(x[1], B.T @ M.solve(np.arange(2500) == 9), atol=1e-12)  # reciprocity


def test_the_first_sweep_skips_what_the_sources_do_not_touch(monkeypatch):
    (A, points), flops, run = grid(50), [], LocalSubstitution.run
    M = fs.factorize(A, points, tol=0, subdomain_size=100)
    monkeypatch.setattr(LocalSubstitution, "run", lambda *arguments: flops.extend(run(*arguments)))
    M @ np.eye(2500, 8), M @ random(2500, 8)
    up, down, dense_up, dense_down = flops
    assert up < dense_up / 3 and down <= dense_down


def test_the_callback_stays_on_its_thread_and_the_result_ignores_the_workers():
    threads, B = set(), random(N, 100)
    x = fs.factorize(A, POINTS, workers=3, **PEELED).solve(B, callback=lambda _: threads.add(threading.get_ident()))
    assert threads == {threading.get_ident()}
    assert np.array_equal(x, fs.factorize(A, POINTS, workers=1, **PEELED).solve(B))


def test_a_survey_shows_its_progress(M, capsys):
    M.solve(sources(N, 70), rows=[0])
    assert capsys.readouterr().err == ""
    M.solve(sources(N, 70), rows=[0], progress=True)
    assert "solving 100%" in capsys.readouterr().err


def test_a_column_whose_squares_underflow_is_not_taken_for_zero():
    M, B = fs.factorize(A * 1e-20, POINTS, tol=1e-5, **PEELED), np.ones((N, 5)) * [1, 1, 1, 1, 1e-300]
    x = M.solve(B)
    np.testing.assert_allclose(x[:, 4], x[:, 0] * 1e-300, rtol=1e-6)
