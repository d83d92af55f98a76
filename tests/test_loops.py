"""Sequences of matrices, and many solves that nobody announced."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, grid, random, residual

import frontal_solver as fs
from frontal_solver.adapters._kept import KeptFactors
from frontal_solver.driver import phases

A, POINTS = grid(30)
N, OLD, EYE = A.shape[0], "the factors of an earlier matrix", sp.identity(900)


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Peeling such small fronts costs hundreds of steps, which no short loop would spend."""
    monkeypatch.setattr("frontal_solver.strategy.reuse._PEELING", 0)
    monkeypatch.setattr("frontal_solver.strategy.reuse._NOTICEABLE", 0)


def steps(M, b, **arguments):
    taken = []
    return M.solve(b, callback=taken.append, **arguments), len(taken)


@pytest.mark.parametrize("kind", KINDS)
def test_a_near_matrix_keeps_the_factors_and_is_solved_itself(kind):
    first, points = KINDS[kind]()
    second, b = first + sp.diags_array(0.02 * random(484)), random(484)
    M = fs.factorize(first, points, **PEELED)
    updated = M.update(second)
    assert updated.report.reused == OLD and OLD in str(updated.report) and M.report.reused == ""
    assert residual(second, updated.solve(b), b) <= 1e-8 and residual(first, M.solve(b), b) <= 1e-8
    assert residual(second.conj().T, M.H.update(second.conj().T).solve(b), b) <= 1e-8
    assert residual(second, pickle.loads(pickle.dumps(updated)).solve(b), b) <= 1e-8


def test_a_drifting_sequence_is_factored_now_and_then_on_one_analysis(monkeypatch):
    M, reused = fs.factorize(A, POINTS, **PEELED), []
    monkeypatch.delattr(phases, "dissected")
    for k in range(25):
        matrix, b = A + sp.diags_array(0.02 * k * POINTS[:, 0]), random(N, seed=k)
        reused.append((M := M.update(matrix)).report.reused)
        assert residual(matrix, M.solve(b), b) <= 1e-8
    assert 1 <= reused.count("the analysis") <= 8 and set(reused) == {OLD, "the analysis"}


@pytest.mark.parametrize(
    "other",
    [A - 1.3 * EYE, -A, 1e6 * A, 1j * A, A + 0.5 * sp.triu(A, 1), A @ A + EYE, A + 0.3 * sp.eye_array(N, k=450)],
)
def test_any_other_matrix_of_that_size_is_solved(other, backend):
    b, M = (
        random(N),
        fs.factorize(A, POINTS, backend="builtin" if backend == "cholmod" else backend, tol=1e-4, **PEELED),
    )
    product = (updated := M.update(other)) @ b
    assert residual(other, updated.solve(b), b) <= 1e-8 and np.array_equal(updated @ b, product)


def test_exact_factors_stay_exact_also_from_a_file(tmp_path):
    (M := fs.factorize(A, tol=0)).save(tmp_path / "M.fh")
    for each in M, fs.load(tmp_path / "M.fh"):
        assert residual(1.01 * A, each.update(1.01 * A) @ np.ones(N), np.ones(N)) < 1e-12


def test_a_bad_update_leaves_the_old_factors_usable():
    M, b = fs.factorize(A, POINTS, **PEELED), random(N)
    with pytest.raises(ValueError, match="another size"):
        M.update(grid(5)[0])
    with pytest.raises(ValueError, match="finite"):
        M.update(A * np.nan)
    with pytest.raises(fs.SingularMatrixError, match="row 0 is empty"):
        M.update(sp.diags_array(np.arange(N) * 1.0) @ A)
    assert residual(A, M.solve(b), b) <= 1e-8


def moving_source(k):
    return 1 + np.exp(-20 * ((POINTS - [0.5 + 0.2 * np.cos(k / 30), 0.5]) ** 2).sum(axis=1))


def test_related_loads_take_ever_fewer_steps_and_the_same_calls_give_the_same_bits():
    runs = [
        [steps(M, moving_source(k)) for k in range(40)]
        for M in (fs.factorize(A, POINTS, tol=1e-2, **PEELED) for _ in range(2))
    ]
    assert all(np.array_equal(first[0], second[0]) for first, second in zip(*runs))
    assert all(residual(A, x, moving_source(k)) <= 1e-8 for k, (x, _) in enumerate(runs[0]))
    assert np.mean([taken for _, taken in runs[0][20:]]) <= runs[0][0][1] / 2


@pytest.mark.parametrize(("options", "tightens"), [({}, True), ({"tol": 5e-3}, False), ({"memory_limit": 3e5}, False)])
def test_unrelated_loads_get_tighter_factors_and_the_product_stays(options, tightens):
    M = fs.factorize(A, POINTS, **PEELED, **options)
    tol, product, taken = M.report.tol, M @ np.ones(N), [steps(M, random(N, seed=k))[1] for k in range(15)]
    assert (M.report.tol < tol / 5, taken[-1] < taken[0] - 1) == (tightens, tightens)
    assert np.array_equal(M @ np.ones(N), product)


def test_threads_may_share_it_meanwhile():
    M, loads = fs.factorize(A, POINTS, **PEELED), [moving_source(k) for k in range(30)] + list(random(30, N))
    with ThreadPoolExecutor(4) as pool:
        assert all(residual(A, x, b) <= 1e-8 for x, b in zip(pool.map(M.solve, loads), loads))


def test_an_adapter_does_the_same_by_itself():
    kept, b, reused = KeptFactors(PEELED | {"coords": POINTS}), random(N), []
    for shift in 0, 0.01, -1.3:
        kept.factor(matrix := A + shift * EYE)
        assert residual(matrix, kept.solve(b), b) <= 1e-8
        reused.append(kept.report.reused)
    assert reused[:2] == ["", OLD] and reused[2] != OLD
