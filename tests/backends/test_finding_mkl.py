"""MKL is the one that pypardiso loads."""

import ctypes
import sys

import pytest
from solver_cases import PEELED, grid, random, residual

import frontal_solver as fs
from frontal_solver.backends import mkl

pytestmark = pytest.mark.parametrize("backend", ["pardiso"], indirect=True)


def test_both_share_one_library_and_keep_their_own_factors(backend):
    pypardiso, A, b = sys.modules["pypardiso"], grid()[0], random(484)
    addresses = {
        ctypes.cast(each, ctypes.c_void_p).value
        for each in (mkl.function("pardiso_64"), pypardiso.ps.libmkl.pardiso_64)
    }
    assert len(addresses) == 1 and pypardiso.ps.libmkl.pardiso_64.restype is ctypes.c_int
    M, theirs = fs.factorize(A, backend=backend, **PEELED), pypardiso.factorized(2 * A)
    assert residual(A, M.solve(b), b) <= 1e-8 and residual(2 * A, theirs(b), b) <= 1e-8


def test_a_library_that_does_not_load_is_named(backend, monkeypatch, tmp_path):
    monkeypatch.setenv("PYPARDISO_MKL_RT", str(tmp_path / "missing.so"))
    for name in [name for name in sys.modules if name.startswith("pypardiso")]:
        monkeypatch.delitem(sys.modules, name)
    for name in "obstacle", "function":
        monkeypatch.setattr(mkl, name, getattr(mkl, name).__wrapped__)
    with pytest.raises(ValueError, match=r"could not load MKL \(.*missing\.so.*set PYPARDISO_MKL_RT"):
        fs.factorize(grid()[0], backend=backend)
