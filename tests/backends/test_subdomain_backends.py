"""What the code relies on in each library, and backends of the caller's own."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from solver_cases import KINDS, PEELED, grid, neumann, random, residual, steps_to_solve

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.backends import cholmod, chosen_backend, mkl, pardiso, superlu

A, COORDS = grid()
B = random(A.shape[0])


def only(name):
    """Skips where that backend is missing."""
    return pytest.mark.parametrize("backend", [name], indirect=True)


def plain_lu(block, kind):
    lu = splu(block)
    return fs.Triangles(lu.L, lu.U, row_order=np.argsort(lu.perm_r), column_order=np.argsort(lu.perm_c))


@pytest.mark.parametrize("kind", KINDS)
def test_a_backend_that_returns_triangles(kind):
    assert steps_to_solve(*KINDS[kind](), backend=plain_lu, **PEELED) <= 15


@pytest.mark.parametrize("kind", KINDS)
def test_a_backend_that_returns_an_operator(kind, tmp_path):
    def dense(block, kind):
        return aslinearoperator(np.linalg.inv(block.toarray()))

    matrix, coords = KINDS[kind]()
    M, b = fs.factorize(matrix, coords, backend=dense, tol=1e-9, **PEELED), B + 1j * B[::-1]
    M.save(tmp_path / "M")
    assert M.report.backend == "dense"
    assert all(residual(matrix.T, each.T @ b, b) <= 1e-6 for each in (M, fs.load(tmp_path / "M")))


def solves_of_splu(block, kind):
    return LinearOperator(block.shape, splu(block).solve, dtype=block.dtype)


@pytest.mark.parametrize("own", [solves_of_splu, plain_lu])
def test_factors_that_show_no_signs_still_give_a_definite_m(own):
    matrix, coords = gallery.elasticity(5)
    M = fs.factorize(matrix, coords, tol=0.05, backend=own, subdomain_size=100, peel_above=40)
    assert M.report.kind == "definite" and np.linalg.eigvalsh(M @ np.eye(M.shape[0]))[0] > 0
    assert fs.factorize(A - 0.5 * sp.identity(len(B)), backend=own, **PEELED).report.kind == "hermitian"


EYE, BELOW = np.eye(3), np.eye(3, k=-1)


@pytest.mark.parametrize(
    ("result", "error", "cause"),
    [
        (None, TypeError, "Triangles or a LinearOperator"),
        (splu(sp.csc_array(EYE)), TypeError, "Triangles or a LinearOperator"),
        (LinearOperator((3, 3), lambda x: x), TypeError, "rmatmat"),
        (fs.Triangles(EYE), ValueError, "upper"),
        (fs.Triangles(BELOW, EYE), ValueError, "no diagonal"),
        (fs.Triangles(EYE[::-1], EYE), ValueError, "not lower triangular"),
        (fs.Triangles(EYE, EYE + BELOW), ValueError, "not upper triangular"),
        (fs.Triangles(np.eye(4), EYE), ValueError, "shape"),
        (fs.Triangles(EYE, EYE, pivots=EYE), ValueError, "pivots"),
        (fs.Triangles(EYE, EYE, row_order=[1, 2, 3]), ValueError, "row_order"),
        (fs.Triangles(EYE, np.diag([1.0, 1, 0])), fs.SingularMatrixError, "could not be factored"),
    ],
)
def test_a_backend_that_returns_nonsense_is_told_so(result, error, cause):
    with pytest.raises(error, match=cause):
        fs.factorize(sp.csr_array(2 * EYE + BELOW), backend=lambda block, kind: result)


@pytest.mark.parametrize(
    ("module", "found", "advice"),
    [
        ("sksparse.cholmod", None, "pip install 'scikit-sparse"),
        ("sksparse.cholmod", SimpleNamespace(cho_factor=None), "another interface"),
        ("pypardiso", None, "pip install pypardiso, also if MKL is already there"),
    ],
)
def test_a_missing_backend_says_how_to_install_it(monkeypatch, module, found, advice):
    monkeypatch.setitem(sys.modules, module, found)
    monkeypatch.setattr(cholmod, "version", lambda: "9.0.0")
    monkeypatch.setattr(cholmod, "obstacle", cholmod.obstacle.__wrapped__)
    monkeypatch.setattr(mkl, "obstacle", mkl.obstacle.__wrapped__)
    monkeypatch.setattr(mkl, "function", mkl.function.__wrapped__)
    with pytest.raises(ValueError, match=advice):
        fs.factorize(A, backend="pardiso" if module == "pypardiso" else "cholmod")
    assert residual(A, fs.solve(A, B), B) <= 1e-8


@only("cholmod")
def test_cholmod_refuses_a_small_indefinite_block(backend):
    with pytest.raises(np.linalg.LinAlgError):  # its simplicial mode would go on without pivoting
        cholmod.factor(sp.csc_array([[1.0, 2], [2, 1]]), "definite")


@only("pardiso")
@pytest.mark.parametrize("kind", ["hermitian", "general"])
def test_pardiso_does_not_perturb_in_silence(backend, kind):
    with pytest.raises(np.linalg.LinAlgError):
        pardiso.factor(sp.csc_array(np.ones((3, 3))), kind)


@only("pardiso")
def test_each_pardiso_block_has_its_own_solver_and_transpose(backend):
    blocks = [sp.csc_array(KINDS["general"]()[0]), sp.csc_array(A)]
    inverses = [pardiso.factor(block, "general") for block in blocks]
    for block, inverse in 2 * list(zip(blocks, inverses)):
        assert isinstance(inverse, LinearOperator)
        assert residual(block, inverse @ B, B) <= 1e-12 and residual(block.T, inverse.H @ B, B) <= 1e-12


@pytest.mark.parametrize("backend", ["cholmod", "pardiso", "superlu"], indirect=True)
def test_no_backend_changes_its_block(backend):
    block = sp.csc_array(A)
    chosen_backend(backend, "definite")(block, "definite")
    assert np.array_equal(block.data, A.data) and np.array_equal(block.indices, A.indices)


def test_superlu_keeps_our_order_and_reports_a_singular_block():
    factors = superlu.factor(sp.csc_array(A), "definite")
    assert factors.upper is None and np.array_equal(factors.row_order, np.arange(A.shape[0]))
    with pytest.raises(np.linalg.LinAlgError):
        superlu.factor(sp.csc_array(np.ones((3, 3))), "general")


def test_a_semidefinite_matrix_is_not_called_indefinite(backend):
    assert fs.factorize(sp.block_diag([A, neumann()[0]]), backend=backend, **PEELED).report.kind == "definite"
