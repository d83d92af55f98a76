"""M against the dense inverse: convergence in tol, definiteness, repeatability and self-correction."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from solver_cases import KINDS, PEELED, grid, hermitian, neumann, random, residual, takes

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.solution.iteration import iterate
from frontal_solver.solution.matrix import Matrix
from frontal_solver.solution.system import System


@pytest.mark.parametrize("kind", KINDS)
def test_m_tends_to_the_dense_inverse(backend, kind):
    if not takes(backend, kind):
        return
    A, coords = KINDS[kind]()
    inverse, errors = np.linalg.inv(A.toarray()), []
    for tol in (1e-2, 1e-4, 1e-7, 1e-10, 0):
        M = fs.factorize(A, coords, tol=tol, backend=backend, **PEELED)
        assert (M.report.peeled_fronts > 0) == (tol > 0) and M.report.backend == backend
        errors.append(np.linalg.norm(M @ np.eye(len(inverse)) - inverse) / np.linalg.norm(inverse))
        assert errors[-1] <= max(300 * tol, 1e-11)
    assert errors[0] > errors[1] > errors[2]


DEFINITE = {
    "contrast": lambda: gallery.contrast(9),
    "elasticity": lambda: gallery.elasticity(5),
    "plate": lambda: (grid(26)[0] @ grid(26)[0], grid(26)[1]),
    "complex plate": lambda: (hermitian(26)[0] @ hermitian(26)[0], grid(26)[1]),
}


@pytest.mark.parametrize("tol", [0.9, 0.1, 1e-2, 1e-4])
@pytest.mark.parametrize("name", DEFINITE)
def test_m_is_positive_definite_at_any_tol(name, tol):
    A, coords = DEFINITE[name]()
    M, roots = fs.factorize(A, coords, tol=tol, **PEELED), np.sqrt(A.diagonal().real)
    dense = roots[:, None] * (M @ np.diag(roots))
    assert M.report.kind == "definite" and M.report.peeled_fronts > 0
    assert np.linalg.norm(dense - dense.conj().T) <= 1e-12 * np.linalg.norm(dense)
    assert np.linalg.eigvalsh(dense)[0] > 0
    b = A @ random(A.shape[0])
    assert residual(A, cg(A, b, M=M, rtol=1e-8)[0], b) <= 2e-8


def test_negative_pivots_from_compression_are_mended():
    A, coords = DEFINITE["plate"]()
    M = fs.factorize(A, coords, tol=0.1, **PEELED)
    assert any(getattr(node.fronts[0], "negative", None) is not None for node in M._factors.substitution)
    b = random(A.shape[0])
    np.testing.assert_allclose(M.T @ b, M @ b, atol=1e-10 * abs(M @ b).max())


@pytest.mark.parametrize("kind", ["definite", "general"])
def test_the_seed_alone_decides_the_result(backend, kind):
    if not takes(backend, kind):
        return
    A, coords = gallery.poisson(70, 2) if kind == "definite" else gallery.convection(70, 2, 30)
    options, b = {"subdomain_size": 1500, "peel_above": 50, "backend": backend}, random(A.shape[0], 16)
    first, *same, other = (
        fs.factorize(A, coords, workers=workers, seed=seed, **options) @ b
        for workers, seed in ((1, 5), (1, 5), (3, 5), (1, 6))
    )
    assert all(np.array_equal(first, x) for x in same) and not np.array_equal(first, other)


def waves():
    A, coords = gallery.cavity(60, 2, wavelengths=9.3)
    return A, coords, random(A.shape[0]), {"tol": 0.9, **PEELED}


def test_solve_tightens_the_tolerance_and_says_why(caplog):
    A, coords, b, options = waves()
    assert residual(A, fs.solve(A, b, coords, **options), b) <= 1e-8
    assert "stalled" in caplog.text and "factorizing again with tol=0.009" in caplog.text


def test_m_solve_raises_with_its_best_and_stays_as_it_is():
    A, coords, b, options = waves()
    M = fs.factorize(A, coords, **options)
    before = M @ b
    with pytest.raises(fs.ConvergenceError, match="tol=0.009") as caught:
        M.solve(b)
    assert caught.value.residual == pytest.approx(residual(A, caught.value.x, b)) and caught.value.residual <= 1
    assert np.array_equal(M @ b, before)


@pytest.mark.parametrize("options", [{}, PEELED])
def test_an_rtol_below_rounding_fails_at_once(options, caplog):
    (A, coords), steps = grid(), []
    with pytest.raises(fs.ConvergenceError, match="raise rtol") as caught:
        fs.solve(A, random(A.shape[0]), coords, rtol=1e-30, callback=steps.append, **options)
    assert caught.value.residual < 1e-14 and len(steps) <= 60 and not caplog.text


@pytest.mark.parametrize("options", [{}, PEELED])
@pytest.mark.parametrize("kind", ["definite", "general"])
def test_a_nearly_singular_matrix_is_not_called_singular(kind, options):
    A = neumann()[0] + 1e-10 * sp.identity(484)
    A = A if kind == "definite" else sp.diags_array(2 + np.cos(np.arange(484))) @ A
    b = 1 + random(484)
    with pytest.raises(fs.ConvergenceError, match="raise rtol"):
        fs.solve(A, b, rtol=1e-8, **options)
    assert residual(A, fs.solve(A, b, rtol=1e-4, **options), b) <= 1e-4


def test_progress_that_shows_only_in_the_scaled_norm_is_kept():
    A, scales = sp.csr_array([[1.0, 0], [0, 1]]), np.array([1, 1e-12])
    noise = np.random.default_rng(0)

    def noisy_inverse(r, **_):
        return r + 1e-5 * abs(r[0]) * noise.standard_normal(r.shape) / scales[:, None]

    system = System(Matrix.copy_of(A, None), noisy_inverse, False, False, scales, 1 / scales, np.ones(2))
    assert iterate(system, np.ones((2, 1)), None, 1e-8, None, 100).converged.all()
