"""CHOLMOD and Pardiso under peeled fronts, through each way of using a factorization."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, assert_close, grid, random, residual

import frontal_solver as fs
from frontal_solver.driver import phases

DEFINITE = [(backend, kind) for backend in ("cholmod", "pardiso") for kind in ("definite", "complex definite")]
HERMITIAN = [*DEFINITE, ("pardiso", "indefinite")]
ALL = [*HERMITIAN, ("pardiso", "complex symmetric"), ("pardiso", "general")]
N, EYE, B = 484, sp.identity(484), random(484)


def over(cases):
    return pytest.mark.parametrize(("backend", "kind"), cases, indirect=["backend"])


@pytest.fixture
def reports(monkeypatch):
    """Of each factorization."""
    made = []

    def factorize(*arguments, real=phases.factorize):
        made.append((factors := real(*arguments)).report)
        return factors

    monkeypatch.setattr(phases, "factorize", factorize)
    return made


def peeled_by(backend, *reports):
    return bool(reports) and all(report.backend == backend and report.peeled_fronts > 0 for report in reports)


def factored(backend, kind, **options):
    A, points = KINDS[kind]()
    M = fs.factorize(A, points, backend=backend, **PEELED | options)
    assert peeled_by(backend, M.report)
    return A, M


@over(ALL)
def test_updates_keep_the_factors_and_then_the_backend(backend, kind, reports):
    A, M = factored(backend, kind)
    near = M.update(1.01 * A)
    assert residual(1.01 * A, near.solve(B), B) <= 1e-8 and len(reports) == 1
    far = near.update(100 * A)
    assert residual(100 * A.T, far.T.solve(B), B) <= 1e-8 and far.report.reused == "the analysis"
    assert len(reports) == 2 and peeled_by(backend, *reports) and residual(A, M.solve(B), B) <= 1e-8


@over([("cholmod", "definite")])
def test_cholmod_refuses_an_update_that_is_not_definite(backend, kind):
    A, M = factored(backend, kind)
    with pytest.raises(ValueError, match="needs a positive definite matrix.*backend='auto'"):
        M.update(A - 3.1 * EYE).solve(B)
    assert residual(A, M.solve(B), B) <= 1e-8


@over(ALL)
def test_many_sources_at_once(backend, kind):
    (A, M), sources = factored(backend, kind, expected_solves=40), sp.eye_array(N, 40, format="csc")
    assert_close(M.solve(sources, rows=slice(0, N, 7)), np.linalg.solve(A.toarray(), sources.toarray())[::7])
    assert peeled_by(backend, M.report)


@over([("cholmod", "definite"), ("pardiso", "definite")])
def test_many_solves_in_turn_get_tighter_factors_from_the_backend(backend, kind, reports, monkeypatch):
    for name in "_PEELING", "_NOTICEABLE":  # as if the matrix were large enough for that to pay
        monkeypatch.setattr(f"frontal_solver.strategy.reuse.{name}", 0)
    A, M = factored(backend, kind)
    for b in random(20, N):
        assert residual(A, M.solve(b), b) <= 1e-8
        if len(reports) > 1:
            break
    assert len(reports) == 2 and reports[1].tol < reports[0].tol and peeled_by(backend, *reports)


@over(HERMITIAN)
def test_modes(backend, kind, reports):
    A, points = KINDS[kind]()
    values, vectors = fs.eigsh(A, 3, sigma=0, coords=points, backend=backend, **PEELED)
    assert_close(values, np.sort(sorted(np.linalg.eigvalsh(A.toarray()), key=abs)[:3]), 1e-9)
    assert_close(A @ vectors, vectors * values)
    assert peeled_by(backend, *reports)


@over([("cholmod", "definite")])
def test_cholmod_refuses_a_shift_far_inside_the_spectrum(backend, kind):
    with pytest.raises(ValueError, match="needs a positive definite matrix.*backend='auto'"):
        fs.eigsh(grid()[0], 3, sigma=1.1, backend=backend, **PEELED)


@over(ALL)
@pytest.mark.parametrize(("tol", "error"), [(None, 1e-10), (1e-7, 1e-5)])
def test_substructures(backend, kind, tol, error):
    (A, points), dense = KINDS[kind](), KINDS[kind]()[0].toarray()
    S = fs.schur_complement(A, np.arange(44), coords=points, backend=backend, tol=tol, **PEELED)
    expected = dense[:44, :44] - dense[:44, 44:] @ np.linalg.solve(dense[44:, 44:], dense[44:, :44])
    assert_close(S.toarray(), expected, error)
    assert residual(A, S.expand(np.linalg.solve(expected, S.condense(B)), B), B) <= 1e-9
    assert S.report.backend == backend and (S.report.peeled_fronts > 0) == (tol is not None)


@over(ALL)
def test_determinants(backend, kind):
    A, M = factored(backend, kind)
    (sign, logarithm), expected = M.slogdet(), np.linalg.slogdet(A.toarray())
    assert abs(sign - expected[0]) <= 1e-2 and abs(logarithm - expected[1]) <= 1e-6 * max(N, abs(expected[1]))


@over(HERMITIAN)
def test_inertia(backend, kind):
    A, M = factored(backend, kind)
    negative = (np.linalg.eigvalsh(A.toarray()) < 0).sum()
    assert M.inertia() == (N - negative, negative, 0) and residual(A, M.solve(B), B) <= 1e-8


@over(DEFINITE)
def test_samples_are_white_under_a_root_of_the_matrix(backend, kind):
    A, M = factored(backend, kind)
    x = M.sample(40, rng=0)
    white = np.linalg.cholesky(A.toarray()).conj().T @ x
    assert abs(white.conj().T @ white / N - np.eye(40)).max() < 0.25 and abs(np.mean(abs(white) ** 2) - 1) < 0.04


@over([("pardiso", "indefinite"), ("pardiso", "general")])
def test_samples_of_another_matrix_are_refused(backend, kind):
    with pytest.raises(ValueError, match="not positive definite|needs a real symmetric or Hermitian"):
        factored(backend, kind)[1].sample()


@over([("cholmod", "complex definite"), ("pardiso", "general")])
def test_the_drop_in_names(backend, kind, reports):
    A, points = KINDS[kind]()
    A, options = sp.csc_array(A), PEELED | {"coords": points, "backend": backend}
    assert residual(A, fs.spsolve(A, B, **options), B) <= 1e-12
    assert residual(A, fs.factorized(A, **options)(B), B) <= 1e-12
    assert residual(A.conj().T, fs.splu(A, **options).solve(B, "H"), B) <= 1e-12
    assert len(reports) == 3 and peeled_by(backend, *reports)
