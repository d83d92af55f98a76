"""Setbacks say the truth and cost little, and one row or one body does not mislead the strategy."""

import logging
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TreeMesh
from solver_cases import KINDS, PEELED, grid, random, residual

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.adapters._kept import KeptFactors
from frontal_solver.driver import phases
from frontal_solver.numeric.closure import Closure
from frontal_solver.runtime.dask.connection import room_on


@pytest.fixture(scope="module")
def cube():
    A, points = gallery.poisson(30)
    return A, points, fs.factorize(A, points)


def test_two_bodies_take_the_sum_of_their_parts(cube):
    A, points, one = cube
    two = fs.factorize(sp.block_diag([A, A]), np.r_[points, points + 2])
    assert two.report.tol > 1e-3 and two.nbytes < 2.2 * one.nbytes


def test_a_slender_body_beside_a_cube_is_judged_by_itself(cube):
    (A, _, one), line = cube, sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(25_000, 25_000))
    both = fs.factorize(sp.block_diag([A, line]))
    assert both.report.tol > 1e-3 and both.nbytes < 1.3 * (one.nbytes + fs.factorize(line).nbytes)


def test_a_multiplier_leaves_a_cube_compressed(cube):
    (A, points, one), mean = cube, sp.csr_array(np.full((1, 27_000), 1 / 27_000))
    M = fs.factorize(whole := sp.block_array([[A, mean.T], [mean, None]]), np.r_[points, points[:1]])
    assert M.report.tol > 1e-3 and M.nbytes < 1.7 * one.nbytes
    assert residual(whole, M.solve(b := random(27_001)), b) <= 1e-8


def test_an_adapter_analyses_once_for_new_pivots(caplog):
    L, kept = grid(12)[0], KeptFactors({})
    kept.factor(sp.block_array([[1e-9 * L, L], [2 * L, 1e-9 * L]]))
    caplog.set_level(logging.INFO, "frontal_solver")
    for scale in 1.0, 1.1, 1.2:
        kept.factor(scale * sp.block_array([[L, 0.1 * L], [0.2 * L, L]]))
    assert sum(message.startswith("Dissected") for message in caplog.messages) == 1


def test_a_circuit_with_near_shorts_takes_few_steps_and_hears_nothing_of_gradients(caplog):
    links, n, rng, steps = sp.triu(gallery.poisson(28)[0], 1).tocoo(), 28**3, np.random.default_rng(1), []
    incidence = sp.eye_array(n, format="csr")[links.row] - sp.eye_array(n, format="csr")[links.col]
    conductances = np.where(rng.random(links.nnz) < 0.15, 1e8, 10 ** rng.uniform(-2, 0, links.nnz))
    A, b = sp.csr_array(incidence.T @ sp.diags_array(conductances) @ incidence)[1:, 1:], np.arange(n - 1) == n // 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.RoundingWarning)
        x = fs.solve(A, b, callback=steps.append)
    assert (abs(b - A @ x) <= 1e-13 * (abs(A) @ abs(x))).all() and len(steps) <= 20 and "gradient=" not in caplog.text


def test_edge_elements_whose_gradients_are_not_found_hear_of_them(caplog):
    mesh = TreeMesh([np.ones(32)] * 3, diagonal_balance=True)  # hanging nodes have no stars of their own
    mesh.refine_ball([[16, 16, 16]], [6], [5])
    A = mesh.edge_curl.T @ mesh.get_face_inner_product() @ mesh.edge_curl + 1e-4j * mesh.get_edge_inner_product()
    M = fs.factorize(A, mesh.edges, subdomain_size=300, peel_above=200)
    assert M.report.gradients == 0 and "gradient=" in caplog.text


def test_better_factors_go_on_from_the_best_solution(caplog, monkeypatch):
    (A, points), steps, begun = grid(30), [], []
    monkeypatch.setattr("frontal_solver.strategy.tuning.STEPS_BEFORE_TIGHTENING", 4)
    monkeypatch.setattr(
        phases, "factorize", lambda *given, real=phases.factorize: begun.append(len(steps)) or real(*given)
    )
    x = fs.solve(A, b := random(900), points, tol=0.1, callback=steps.append, **PEELED)
    assert residual(A, x, b) <= 1e-8 and "The residual stalled" in caplog.text
    assert steps[begun[1]] < steps[begun[1] - 1] / 10


def test_samples_that_are_not_finite_are_a_breakdown_like_any_other(monkeypatch):
    product = Closure.product
    monkeypatch.setattr(
        Closure,
        "product",
        lambda self, *given, **named: product(self, *given, **named) * (np.nan if self.dtype == "f" else 1),
    )
    assert fs.factorize(*grid(), **PEELED).report.precision == "double"


@pytest.mark.parametrize("options", [{}, PEELED | {"workers": 3}])
def test_numpy_set_to_raise_changes_nothing(options):
    t = np.arange(300.0)
    A = sp.csr_array(np.exp(-((t[:, None] - t) ** 2) / 2) * 10 ** np.random.default_rng(0).uniform(-3, 3, (300, 1)))
    x = fs.solve(A, b := A @ np.ones(300), **options)
    with np.errstate(all="raise"):
        assert np.array_equal(fs.solve(A, b, **options), x)


def test_a_cluster_has_room_for_what_its_workers_hold_before_they_spill():
    assert room_on([{"memory_limit": 10e9}, {"memory_limit": 5e9}]) == 9e9


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_bits_on_any_number_of_workers(kind):
    (A, points), b = KINDS[kind](), random(484)
    found = [fs.solve(A, b, points, workers=count, **PEELED) for count in (1, 2, 7, 32)]
    assert all(np.array_equal(found[0], x) for x in found)


@pytest.mark.parametrize(
    ("problem", "options"), [(gallery.poisson, {"peel_above": 1000}), (gallery.convection, {"tol": 0})]
)
def test_the_same_bits_where_large_fronts_are_shared(problem, options):
    (A, points), b = problem(34), random(34**3)
    for coords in points, None:
        alone, shared = (fs.solve(A, b, coords, workers=count, **options) for count in (1, 16))
        assert np.array_equal(alone, shared)
