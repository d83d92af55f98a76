"""What all the adapters share."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import KINDS, PEELED, air_and_earth, grid, random, residual, staggered_gradient

from frontal_solver import _gallery as gallery
from frontal_solver.adapters._kept import KeptFactors


def factored(A, **options):
    (factors := KeptFactors(PEELED | options)).factor(A)
    return factors


@pytest.mark.parametrize("kind", KINDS)
def test_all_four_sides_come_from_one_factorization(kind, work):
    A, coords = KINDS[kind]()
    factors, b = factored(A, coords=coords), random(A.shape[0]) + 1j
    for transposed, conjugated, side in (0, 0, A), (1, 0, A.T), (1, 1, A.conj().T), (0, 1, A.conj()):
        assert residual(side, factors.solve(b, transposed, conjugated), b) <= 1e-8
    assert len(work.reports) == 1 and factors.report.peeled_fronts > 0


def test_the_analysis_lasts_as_long_as_the_pattern(work):
    (A, _), b = grid(), random(484)
    factors = factored(A)
    factors.factor(2 * A)
    assert work.analyses == 1 and residual(2 * A, factors.solve(b), b) <= 1e-8
    for count, other in enumerate([A @ A, sp.identity(484), grid(20)[0]], 2):
        factors.factor(other)
        assert (
            work.analyses == count and residual(other, factors.solve(b[: other.shape[0]]), b[: other.shape[0]]) <= 1e-8
        )


def test_a_new_solver_takes_the_analysis_of_a_living_one_with_its_options(work):
    A, coords = grid(21)
    solvers = [factored(A, coords=coords), factored(2 * A, coords=coords.copy())]
    assert work.analyses == 1
    solvers.append(factored(A, coords=coords, seed=1))
    assert work.analyses == 2
    solvers.clear()
    factored(A, coords=coords, seed=1)
    assert work.analyses == 3


@pytest.mark.parametrize("imaginary", [0, 1e-9j])
def test_a_stall_tightens_the_factors_for_good(imaginary, work):
    A = gallery.cavity(60, 2, 9.3)[0] * (1 + imaginary)
    factors, b = factored(A, tol=0.5), random(3600)
    assert residual(A.T, factors.solve(b, transposed=True), b) <= 1e-8 and factors.report.tol < 0.5
    made = len(work.reports)
    assert residual(A, factors.solve(b), b) <= 1e-8 and len(work.reports) == made > 1


def test_freed_factors_are_gone_at_once_and_the_matrix_is_not_read_again():
    A, b = grid()[0], random(484)
    factors, original = factored(A), A.copy()
    A.data[:] = np.nan
    assert residual(original, factors.solve(b), b) <= 1e-8
    report = weakref.ref(factors.report)
    gc.disable()
    try:
        factors.free()
        assert report() is None
    finally:
        gc.enable()
    with pytest.raises(RuntimeError, match="holds no factors"):
        factors.solve(b)


def test_a_gradient_is_passed_on():
    A, b, points = air_and_earth()
    factors = factored(A, coords=points, gradient=staggered_gradient())
    assert residual(A, factors.solve(b), b) <= 1e-8 and factors.report.gradients == 512


@pytest.mark.parametrize("options, cause", [({"tolerance": 1}, "no option 'tolerance'"), ({"rtol": -1}, "rtol must")])
def test_bad_options_are_refused_before_any_matrix(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        KeptFactors(options)


def test_no_host_is_imported_unasked():
    hosts = {
        "pymatsolver",
        "pymoto",
        "ngsolve",
        "petsc4py",
        "jax",
        "h5py",
        "torch",
        "felupe",
        "fipy",
        "sfepy",
        "pypardiso",
    }
    code = f"import sys, frontal_solver.adapters._kept; sys.exit(bool({hosts} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
