"""What the tuned defaults achieve, in counts."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import LinearOperator, gmres
from skfem.helpers import curl, dot
from solver_cases import structure_of

import frontal_solver as fs
from frontal_solver import _gallery as gallery


def steps_taken(A, coords, **options):
    M, history = fs.factorize(A, coords, **options), []
    M.solve(np.random.default_rng(0).standard_normal(A.shape[0]), callback=history.append)
    return len(history), M.report


def test_a_large_poisson_problem_goes_through_peeled_fronts():
    A, coords = gallery.poisson(64)
    M, b, applications = fs.factorize(A, coords), np.random.default_rng(0).standard_normal(64**3), []
    counted = LinearOperator(A.shape, lambda r: applications.append(1) or M @ r, dtype=float)
    x, info = gmres(A, b, M=counted, rtol=1e-8)
    assert info == 0 and np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b)
    assert len(applications) <= 25
    assert M.report.peeled_fronts >= 4 and M.report.largest_dense <= 4096
    assert M.nbytes <= 0.2e9


@pytest.mark.parametrize("name", ["helmholtz", "convection", "cavity", "contrast"])
@pytest.mark.parametrize("with_coords", [True, False])
def test_the_gallery_needs_few_steps(name, with_coords):
    A, coords = getattr(gallery, name)(24)
    steps, report = steps_taken(A, coords if with_coords else None, subdomain_size=1500, peel_above=400)
    assert steps <= 30 and report.peeled_fronts >= 4


@pytest.mark.parametrize("with_coords", [True, False])
def test_strong_coupling_along_one_axis_needs_few_steps(with_coords):
    line, n = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40)), 40
    A = sp.kronsum(sp.kronsum(line, 1e-4 * line), 1e-4 * line)
    steps, report = steps_taken(A, np.indices((n, n, n)).reshape(3, -1).T if with_coords else None, peel_above=1000)
    assert steps <= 20 and report.peeled_fronts > 0


@pytest.mark.parametrize("mass", [1, 1e-3, -30])
def test_edge_elements_get_a_tighter_tolerance_or_their_gradients(mass):
    basis = skfem.Basis(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 10)] * 3), skfem.ElementTetN0())
    A = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) + mass * dot(u, v)).assemble(basis)
    steps, report = steps_taken(A, basis.doflocs.T, subdomain_size=1000, peel_above=300)
    assert steps <= 30 and report.peeled_fronts > 0
    assert mass < 0 or (report.tol < 1e-4 if mass == 1 else report.gradients == 1000)


def test_a_plane_is_not_compressed():
    steps, report = steps_taken(*gallery.poisson(300, 2))
    assert (report.tol, report.peeled_fronts, report.precision) == (0, 0, "single")
    assert steps <= 3


@pytest.mark.parametrize("with_coords", [True, False])
def test_nodes_of_three_unknowns_are_found(with_coords):
    A, coords = gallery.elasticity(24)
    assert structure_of(A, coords if with_coords else None).bodies[0].node_size == 3


def test_a_nearly_incompressible_solid_keeps_only_its_separators_in_16_bits():
    A, coords = gallery.elasticity(9, nu=0.4995)
    M, steps = fs.factorize(A, coords, subdomain_size=500), []
    M.solve(np.ones(A.shape[0]), callback=steps.append)
    sizes = {
        (bool(node.children), (front.inverse if hasattr(front, "inverse") else front.forward).steps.values.itemsize)
        for node in M._factors.substitution
        for front in node.fronts
    }
    assert 2.5e-5 < M.report.tol < 1e-4 and len(steps) <= 15
    assert (True, 2) in sizes and (False, 2) not in sizes
