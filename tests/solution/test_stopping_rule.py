"""Small unknowns, weak directions, and answers that are as good as rounding allows."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh
from solver_cases import PEELED, air_and_earth, grid, neumann, random, residual

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.solution.matrix import Matrix

pytestmark = pytest.mark.filterwarnings(
    "error::frontal_solver.RoundingWarning", "error::frontal_solver.ComponentwiseWarning"
)
each_mode = pytest.mark.parametrize("options", [{}, PEELED], ids=["default", "peeled"])


def junction(height):
    """Drift and diffusion, whose equilibrium density is the exponential of the potential."""
    A, points = grid(30)
    potential, edges = height * np.tanh(10 * (points[:, 0] - 0.5)), sp.coo_array(A - 4 * sp.identity(900))
    rates = sp.csr_array((abs(edges.data) * np.exp((potential[edges.row] - potential[edges.col]) / 2), edges.coords))
    flow, inner = sp.csr_array(sp.diags_array(rates.sum(axis=0)) - rates), abs(points[:, 0] - 0.5) < 0.45
    return (
        flow[inner][:, inner],
        -flow[inner][:, ~inner] @ np.exp(potential[~inner]),
        points[inner],
        np.exp(potential[inner]),
    )


@each_mode
@pytest.mark.parametrize("height", [5, 16, 30])
def test_densities_over_many_decades_are_each_right(options, height):
    A, b, points, density = junction(height)
    x = fs.factorize(A, points, **options).solve(np.c_[b, 0 * b, -b])
    np.testing.assert_allclose(x, np.c_[density, 0 * b, -density], rtol=1e-3)


def decaying():
    A, points = grid(30)
    return sp.csr_array(A + 1e4 * sp.identity(900)), 1.0 * (np.arange(900) == 0), points


def test_solve_factors_exactly_where_that_is_cheap_and_iterating_is_not():
    A, b, points = decaying()
    x = fs.solve(A, b, points, tol=0.5, **PEELED)
    assert (abs(b - A @ x) <= 1e-6 * (abs(A) @ abs(x) + b)).all() and 0 < x.min() < 1e-200


def test_rows_that_stay_unsettled_are_counted(monkeypatch):
    monkeypatch.setattr("frontal_solver.strategy.tuning.MOST_STEPS", 2)
    A, b, points = decaying()
    with pytest.warns(fs.ComponentwiseWarning, match="rows") as caught:
        x = fs.factorize(A, points, tol=0.5, **PEELED).solve(b)
    assert residual(A, x, b) <= 1e-8 and caught[0].filename == __file__
    assert caught[0].message.rows == np.sum(abs(b - A @ x) > 1e-6 * (abs(A) @ abs(x) + b)) > 0


@each_mode
def test_a_fluid_at_rest_is_exactly_at_rest(options):
    A, points = gallery.stokes(3)
    pressure = np.where(A.diagonal() == 0, 1 + points[:, 2], 0)
    x = fs.solve(A, A @ pressure, points, **options)
    assert not x[pressure == 0].any() and np.allclose(x, pressure)


@pytest.mark.parametrize("options", [{}, {"subdomain_size": 300, "peel_above": 100}, {"subdomain_size": 300, "tol": 0}])
def test_the_field_in_the_air_is_right(options):
    A, b, points = air_and_earth()
    expected = np.linalg.solve(A.toarray(), b)
    assert np.linalg.norm(fs.solve(A, b, points, **options) - expected) <= 1e-3 * np.linalg.norm(expected)


def test_a_loose_factorization_does_not_hide_the_air():
    A, b, points = air_and_earth(earth=1.0)
    with pytest.warns(fs.ComponentwiseWarning, match="nearly singular"):
        x = fs.factorize(A, points, tol=1e-3, subdomain_size=300, peel_above=100).solve(b)
    assert residual(A, x, b) <= 1e-8


def beam(n):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    return sp.csr_array(0.7 * line @ line)


@pytest.mark.parametrize("options", [{}, {"subdomain_size": 100}])
def test_an_answer_as_good_as_rounding_allows_is_returned_unless_rtol_is_given(options):
    A, b, nodes = beam(1000), np.ones(1000), np.arange(1.0, 1001)
    with pytest.warns(fs.RoundingWarning, match="residual is") as caught:
        x = fs.solve(A, b, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert 1e-8 < caught[0].message.residual == pytest.approx(residual(A, x, b), rel=0.5)
    np.testing.assert_allclose(x, nodes * (1001 - nodes) * (1001**2 + 1 + nodes * (1001 - nodes)) / 24 / 0.7, rtol=1e-4)
    with pytest.raises(fs.ConvergenceError, match="raise rtol"):
        fs.solve(A, b, rtol=1e-8, **options)


@each_mode
def test_unit_rows_beside_rows_so_large_that_no_residual_is_below_b(options):
    A, points = grid()
    wall = points[:, 0] == points[0, 0]
    matrix, b = sp.diags_array(1.0 * ~wall) @ A + sp.diags_array(1.0 * wall), wall * np.sin(7 * points[:, 1])
    with pytest.warns(fs.RoundingWarning):
        x = fs.solve(sp.diags_array(np.where(wall, 1, 1e18)) @ matrix, b, points, **options)
    np.testing.assert_allclose(x, np.linalg.solve(matrix.toarray(), b), atol=1e-9)


@each_mode
def test_shift_and_invert_beside_an_eigenvalue(options):
    A, points = neumann()
    M = fs.factorize(A + 1e-10 * sp.identity(484), points, **options)
    with pytest.warns(fs.RoundingWarning):
        found = eigsh(A, 5, sigma=-1e-10, OPinv=LinearOperator(A.shape, M.solve, dtype=float), v0=random(484))[0]
    np.testing.assert_allclose(np.sort(found)[1:], np.linalg.eigvalsh(A.toarray())[1:5], rtol=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("mirror", [None, "symmetric", "hermitian"])
def test_products_and_the_precise_residual(mirror, transposed):
    dense, x = random(9, 9, 2) @ [1, 1j] * (random(9, 9, seed=1) > 0), random(9, 2, 2, seed=2) @ [1, 1j]
    dense = {None: dense, "symmetric": dense + dense.T, "hermitian": dense + dense.conj().T}[mirror]
    A = Matrix.copy_of(sp.csr_array(dense), mirror)
    A, dense = (A.transpose(), dense.T) if transposed else (A, dense)
    b, exact = dense @ x, np.vectorize(Fraction)
    np.testing.assert_allclose(A.times(x), b)
    np.testing.assert_allclose(A.magnitudes_times(abs(x)), (abs(dense.real) + abs(dense.imag)) @ abs(x))
    left = exact(b.real) - exact(dense.real) @ exact(x.real) + exact(dense.imag) @ exact(x.imag)
    np.testing.assert_allclose(A.precise_residual(b, x).real, left.astype(float), rtol=1e-10)


def test_entries_that_should_have_cancelled_cost_no_steps():
    A, points = gallery.stokes(3)
    pressure, steps = np.where(A.diagonal() == 0, 1.0, 0), []
    b, fine = A @ pressure, fs.factorize(A, points, **PEELED)
    b[abs(b) < 1e-14] = 0
    x = fine.solve(b, callback=steps.append)
    assert not x[pressure == 0].any() and sum(step <= 1e-8 for step in steps) <= 2


def test_the_callback_is_told_the_small_residuals_of_later_rounds():
    (A, b, points, _), steps = junction(16), []
    fs.factorize(A, points, **PEELED).solve(b, callback=steps.append)
    reached = np.flatnonzero(np.array(steps) <= 1e-8)[0]
    assert len(steps) > reached + 1 and max(steps[reached:]) <= 1e-7


def free_truss(shape=(17, 6, 6)):
    """Bars between all neighbours, and no support: six motions cost nothing."""
    nodes = np.indices(shape).reshape(3, -1).T * [6.0, 2, 2]
    first, second = np.nonzero(np.triu((abs(nodes[:, None] - nodes) <= [6, 2, 2]).all(axis=2), 1))
    along = nodes[second] - nodes[first]
    values = np.c_[along, -along] / np.linalg.norm(along, axis=1, keepdims=True)
    columns = np.c_[3 * first[:, None] + [0, 1, 2], 3 * second[:, None] + [0, 1, 2]]
    strain = sp.csr_array((values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 6)))
    return sp.csr_array(strain.T @ strain), nodes.repeat(3, axis=0)


@pytest.mark.parametrize("seed", range(4))
def test_modes_that_compression_hides_are_found_for_every_load(seed):
    K, points = free_truss()
    A, steps = K + 1e-10 * sp.identity(len(points)), []
    M, exact = fs.factorize(A, points, subdomain_size=300, peel_above=100), fs.factorize(A, tol=0)
    loads = random(2, len(points), seed=seed)
    for b in loads[0], A @ loads[1]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.RoundingWarning)
            x, expected = M.solve(b, callback=steps.append), exact.solve(b)
        assert np.linalg.norm(x - expected) <= 1e-4 * np.linalg.norm(expected)
    assert len(steps) <= 320


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_weak_modes_that_conjugate_gradients_keep_losing_are_left_to_gmres(seed):
    K, points = free_truss((20, 5, 6))
    A, x = K + 1e-10 * sp.identity(len(points)), random(2, len(points))[1]
    M = fs.factorize(A, points, subdomain_size=300, peel_above=100, seed=seed)
    assert np.linalg.norm(M.solve(A @ x) - x) <= 1e-4 * np.linalg.norm(x)


@pytest.mark.parametrize("shift", [1e-7, 1e-11])
@pytest.mark.parametrize("seed", [2, 3])
def test_no_stall_is_declared_while_gmres_can_still_find_the_weak_modes(shift, seed):
    K, points = free_truss()
    A = K + shift * sp.identity(len(points))
    M, exact = fs.factorize(A, points, subdomain_size=300, peel_above=100, seed=seed), fs.factorize(A, tol=0)
    for b in *random(4, len(points), seed=seed), A @ random(2, len(points))[1]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.RoundingWarning)
            x, expected = M.solve(b), exact.solve(b)
        assert np.linalg.norm(x - expected) <= 1e-4 * np.linalg.norm(expected)


def test_nothing_is_probed_for_an_answer_that_is_right_to_rounding(monkeypatch):
    probes, (A, points) = [], grid()
    monkeypatch.setattr("frontal_solver.solution.inverse.least_singular_value", lambda _: probes.append(1) or 1.0)
    M, x = fs.factorize(A, points, **PEELED), np.arange(484.0)
    M.solve(A @ x, x0=x)
    assert not probes
    M.solve(A @ x), M.T.T.solve(random(484))
    assert len(probes) == 1
