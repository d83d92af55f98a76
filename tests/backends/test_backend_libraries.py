"""Pardiso in each of its types, both interfaces of scikit-sparse, and their ways of running out of memory."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, grid, random, residual

import frontal_solver as fs
from frontal_solver.backends import cholmod, pardiso

A, _ = grid()
B = random(A.shape[0], 2)
with_pardiso = pytest.mark.parametrize("backend", ["pardiso"], indirect=True)


def kind_of(matrix):
    if abs(matrix - matrix.conj().T).max() < 1e-12:
        return "definite"  # as far as the caller knows
    return "symmetric" if abs(matrix - matrix.T).max() < 1e-12 else "general"


@with_pardiso
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("name", KINDS)
def test_pardiso_takes_every_type(backend, name, single):
    matrix = sp.csc_array(KINDS[name]()[0])
    block = matrix.astype(matrix.dtype.char.replace("d", "f").replace("D", "F")) if single else matrix
    inverse, b = pardiso.factor(block, kind_of(matrix)), (B + 1j * B[::-1] if matrix.dtype.kind == "c" else B)
    assert inverse.definite == (name in ("definite", "complex definite"))
    for scale in (1.0, 1e-60, 1e60):
        for forward, backward in ((matrix, inverse), (matrix.conj().T, inverse.H)):
            assert residual(forward, backward @ (scale * b), scale * b) <= (1e-4 if single else 1e-10)


@with_pardiso
@pytest.mark.parametrize("kind", ["definite", "symmetric", "general"])
@pytest.mark.parametrize("dtype", "fdFD")
def test_pardiso_reports_a_block_of_zeros_as_singular(backend, kind, dtype):
    with pytest.raises(np.linalg.LinAlgError):
        pardiso.factor(sp.csc_array(np.diag([1, 0, 0]).astype(dtype)), kind)


@with_pardiso
@pytest.mark.parametrize(("code", "error"), [(-2, MemoryError), (-8, MemoryError), (-5, RuntimeError)])
def test_pardiso_s_other_failures_are_not_called_singular(backend, code, error, monkeypatch):
    monkeypatch.setattr(pardiso._Solver, "call", lambda *_: code)
    with pytest.raises(error, match="Pardiso"):
        fs.solve(A, B, backend=backend)


def imitate_scikit_sparse(monkeypatch, **names):
    module = SimpleNamespace(CholmodNotPositiveDefiniteError=ArithmeticError, **names)
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", module)
    monkeypatch.setattr(cholmod, "obstacle", cholmod.obstacle.__wrapped__)


@pytest.mark.parametrize("name", ["CholmodOutOfMemoryError", "CholmodTooLargeError", "CholmodOverflowError"])
def test_cholmod_out_of_memory(name, monkeypatch):
    def cholesky(*arguments, **options):
        raise BufferError

    imitate_scikit_sparse(monkeypatch, cholesky=cholesky, **{name: BufferError})
    with pytest.raises(MemoryError, match="CHOLMOD"):
        fs.solve(A, B, backend="cholmod")


def test_the_interface_of_scikit_sparse_0_5(monkeypatch):
    def cholesky(matrix, *, lower, order, supernodal_mode):
        assert lower and order and supernodal_mode == "supernodal"
        p = np.roll(np.arange(matrix.shape[0]), 1)
        return sp.csc_array(np.linalg.cholesky(matrix.toarray()[np.ix_(p, p)])), p

    imitate_scikit_sparse(monkeypatch, cholesky=cholesky, cho_factor=None)
    assert residual(A, fs.factorize(A, backend="cholmod", tol=0) @ B, B) <= 1e-12


@with_pardiso
def test_pardiso_keeps_single_precision_where_it_is_enough(backend):
    assert pardiso.factor(sp.csc_array(A, dtype="f"), "definite")._solver.dtype == "f"
    line = sp.diags_array([-1, 2, -1], offsets=[-1, 0, 1], shape=(2000, 2000), format="csc", dtype="f")
    assert pardiso.factor(line, "definite")._solver.dtype == "d"
