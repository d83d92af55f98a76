"""One contract for every method of a front, against dense algebra: its factors, its update, and its adjoint."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import grid, random

from frontal_solver.backends import superlu
from frontal_solver.driver.phases import analyse
from frontal_solver.errors import Breakdown
from frontal_solver.factors.substitution import BACKWARD, FORWARD
from frontal_solver.factors.transformation import Transformation
from frontal_solver.numeric.tree import MatrixFronts, eliminate_fronts
from frontal_solver.options import Options
from frontal_solver.preprocess.scaling import Scaling
from frontal_solver.preprocess.survey import survey
from frontal_solver.preprocess.values import Values
from frontal_solver.strategy.methods import BACKEND, BLOCK_LOW_RANK, DENSE, MULTIFRONTAL, PEELED, Method, Settings

SIDE = 18
PATTERN, POINTS = grid(SIDE)
INTERIOR = SIDE * (SIDE - 2)  # the last two lines are the boundary of the root, which is the front that is judged
METHODS = [
    (DENSE, DENSE),
    *((name, update) for name in (MULTIFRONTAL, BACKEND, BLOCK_LOW_RANK) for update in (DENSE, PEELED)),
]
# A real symmetric matrix counts as Hermitian.
KINDS = [*product(["definite", "hermitian", "general"], "fdFD"), *product(["symmetric"], "FD")]


def matrix_of(kind, letter, diagonal):
    values = random(PATTERN.nnz, 2) @ [1, 1j if letter in "FD" else 0] / 8
    A = sp.csr_array((values * (PATTERN.data < 0), PATTERN.indices, PATTERN.indptr))
    A = A if kind == "general" else A + (A.T if kind == "symmetric" else A.conj().T)
    signs = np.where((random(SIDE**2, seed=1) > 0) | (kind == "definite"), 1, -1)
    return sp.csr_array(A + sp.diags_array(diagonal * signs))


def eliminated(A, factorization, update, settings):
    """The root's result, and the matrix in the order of elimination."""
    is_subdomain, ones = factorization in (MULTIFRONTAL, BACKEND), np.ones(SIDE**2)
    values, options = (
        Values(A, survey(A), Scaling(ones, ones)),
        Options(subdomain_size=999 if is_subdomain else 150, peel_above=0),
    )
    symbolic = analyse(values, POINTS, options, False, np.arange(INTERIOR, SIDE**2)).symbolic
    own, tree = Method(MULTIFRONTAL, DENSE, settings), symbolic.tree
    methods = [Method(DENSE, DENSE, settings) if front.children else own for front in tree.fronts[:-1]]
    done = eliminate_fronts(
        MatrixFronts(symbolic, values), tree.fronts, [*methods, Method(factorization, update, settings, own)], {}
    )
    assert done.records[-1].method == f"{factorization} → {update}"
    rows = tree.order[np.r_[:INTERIOR, tree.fronts[-1].boundary]]
    return done, A.toarray()[np.ix_(rows, rows)]


def check(done, F, settings, error):
    """Solving through the factors and a dense inverse of the update must invert F, and likewise for Fᵀ."""
    n, formed, factors, delayed = INTERIOR, done.update.formed, done.substitution, done.update.delayed
    update = formed.toarray(settings.hermitian) if formed else 0
    if (peeled := done.update.peeled) is not None:
        update = update + peeled.program @ np.eye(len(F) - n)
    top = update.astype(F.dtype)
    top[delayed:, delayed:] += F[n:, n:]
    schur = top[delayed:, delayed:] - top[delayed:, :delayed] @ np.linalg.solve(
        top[:delayed, :delayed], top[:delayed, delayed:]
    )
    expected = F[n:, n:] - F[n:, :n] @ np.linalg.solve(F[:n, :n], F[:n, n:])
    assert np.linalg.norm(schur - expected, 2) <= error * np.linalg.norm(expected, 2)
    for transposed in False, True:
        loads, passed, sides = np.eye(len(F), dtype=F.dtype), factors.passed_slots(), Transformation.identity(n)
        work, x = np.empty((factors.slots, len(F)), F.dtype), np.empty_like(loads)
        factors.run(loads, x, sides, work, FORWARD, transposed, False)
        work[passed[delayed:]] += loads[n:]
        work[passed] = np.linalg.solve(top.T if transposed else top, work[passed])
        x[n:] = work[passed[delayed:]]
        factors.run(loads, x, sides, work, BACKWARD, transposed, False)
        assert np.linalg.norm((F.T if transposed else F) - np.linalg.inv(x), 2) <= error * np.linalg.norm(
            F, 2
        )  # F − L U


def settings_for(kind, letter, tol, factorization=None):
    backend = superlu.factor if factorization == BACKEND else None
    return Settings(tol, "", np.dtype(letter), kind, tile_tol=tol, backend=backend, leaf_size=2)


@pytest.mark.parametrize(("kind", "letter"), KINDS)
@pytest.mark.parametrize(("factorization", "update"), METHODS)
def test_the_factors_the_update_and_the_adjoint(factorization, update, kind, letter):
    settings = settings_for(kind, letter, 1e-6 if letter in "fF" else 1e-12, factorization)
    check(*eliminated(matrix_of(kind, letter, 2.0), factorization, update, settings), settings, 30 * settings.tol)


@pytest.mark.parametrize(("kind", "letter"), [each for each in KINDS if each[0] != "definite" and each[1] in "dD"])
@pytest.mark.parametrize("factorization", [MULTIFRONTAL, DENSE])
def test_exact_methods_delay_what_they_cannot_pivot(factorization, kind, letter):
    A, weights = matrix_of(kind, letter, 1e-3), sp.diags_array(np.where(np.arange(SIDE**2) < INTERIOR, 1.0, 30))
    done, F = eliminated(
        sp.csr_array(weights @ A @ weights), factorization, DENSE, settings := settings_for(kind, letter, 0.0)
    )
    assert done.update.delayed > 0 and not any(record.perturbed for record in done.records)
    check(done, F, settings, 1e-9)


@pytest.mark.parametrize("kind", ["hermitian", "general"])
@pytest.mark.parametrize(("factorization", "update"), [each for each in METHODS if each[0] != BACKEND])
def test_static_methods_exchange_rows_and_delay_none(factorization, update, kind):
    done, F = eliminated(matrix_of(kind, "d", 1e-2), factorization, update, settings := settings_for(kind, "d", 1e-12))
    assert done.update.delayed == 0
    check(done, F, settings, 1e-7)


@pytest.mark.parametrize(("factorization", "update"), [each for each in METHODS if each[0] != BACKEND])
def test_numbers_that_are_not_finite_are_a_breakdown(factorization, update):
    A = matrix_of("general", "d", 2.0)
    A.data[A.indptr[INTERIOR - SIDE] : A.indptr[INTERIOR]] = np.nan
    with pytest.raises(Breakdown):
        eliminated(A, factorization, update, settings_for("general", "d", 1e-8))
