"""The examples at a small size, with peeling forced, against what is known of their answers."""

import numpy as np
import pytest
from scipy.fft import dstn
from solver_cases import host

from examples import frequency_sweep, own_backend, own_tree, scattering

PEELED = {"subdomain_size": 400, "peel_above": 150}


def test_the_cantilever_tends_to_beam_theory():
    pytest.importorskip("skfem")
    from examples import elasticity

    coarse, fine = elasticity.tip_deflection(3), elasticity.tip_deflection(6, **PEELED)
    assert fine == pytest.approx(elasticity.tip_deflection(6, tol=0), rel=1e-6)
    assert coarse < fine < elasticity.BEAM_THEORY
    assert (4 * fine - coarse) / 3 == pytest.approx(elasticity.BEAM_THEORY, rel=0.07)  # extrapolated in h²


def test_scattered_fields_solve_the_equation_and_are_reciprocal():
    n, sources = 14, 8
    fields, at = scattering.fields(n, sources, **PEELED).reshape(-1, sources), scattering.source_points(n, sources)
    loads = scattering.helmholtz(n, 1.5)[0] @ fields
    np.testing.assert_allclose(loads, np.arange(n**3)[:, None] == at, atol=1e-6)
    np.testing.assert_allclose(fields[at], fields[at].T, atol=1e-5)
    assert abs(fields[at].diagonal()) == pytest.approx(0.27, rel=0.15)  # the lattice's Green's function is 0.253 at 0


def test_the_field_is_drawn(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    scattering.draw(scattering.fields(8, 1)[..., 0], tmp_path / "field.png")
    assert len(np.unique(image.imread(tmp_path / "field.png").reshape(-1, 4), axis=0)) > 200


def test_both_eigensolvers_find_the_modes_of_the_room():
    pytest.importorskip("skfem")
    from examples import vibration

    found = vibration.frequencies(14, 3, **PEELED)
    exact = vibration.SOUND / 2 * np.linalg.norm([[1, 1, 1], [2, 1, 1], [1, 2, 1]] / vibration.ROOM, axis=1)
    np.testing.assert_allclose(found["eigsh"], exact, rtol=0.03)
    np.testing.assert_allclose(found["lobpcg"], found["eigsh"], rtol=1e-6)


def test_the_sweep_agrees_with_a_sine_transform():
    n, wavenumbers = 12, frequency_sweep.RESONANCE * np.array([0.8, 1, 1.2])
    line = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2
    eigenvalues, weights = sum(np.ix_(line, line, line)), dstn(np.ones((n, n, n)), type=1, norm="ortho") ** 2
    exact = [(weights / (eigenvalues - k**2 * (1 + 1j * frequency_sweep.DAMPING))).mean() for k in wavenumbers]
    found = frequency_sweep.response(wavenumbers, n, **PEELED)
    np.testing.assert_allclose(found, exact, rtol=1e-6)
    assert abs(found).argmax() == 1


def test_a_foreign_tree_gains_accuracy_with_the_tolerance():
    loose, tight = own_tree.residual(15, 1e-3), own_tree.residual(15, 1e-8)
    assert 1e-6 < loose < 1e-2 and tight < 1e-6


@pytest.mark.parametrize("name", ["with_factors", "with_solves"])
def test_own_backends_are_exact(name):
    reported, residual = own_backend.residual(getattr(own_backend, name), 10)
    assert reported == name and residual < 1e-12


def test_the_reservoir_raises_the_field_at_long_offsets(tmp_path):
    pytest.importorskip("discretize")
    from examples import marine_survey

    x, fields = marine_survey.survey(800, **PEELED)
    np.testing.assert_allclose(fields["reservoir"], marine_survey.survey(800, tol=0)[1]["reservoir"], rtol=1e-5)
    ratios = abs(fields["reservoir"][:, 0] / fields["no reservoir"][:, 0])
    assert ratios[abs(x - marine_survey.TOWS[0]).argmin()] == pytest.approx(1, abs=0.05) and ratios.max() > 3
    marine_survey.draw(x, fields, tmp_path / "survey.png")
    assert (tmp_path / "survey.png").stat().st_size > 10_000


def test_the_optimized_cantilever_is_that_of_pymotos_own_solver(tmp_path):
    pymoto = host("pymoto")
    from examples import topology

    density, compliance, name = topology.optimize(topology.Frontal(**PEELED), 6, 8)
    theirs = topology.optimize(pymoto.solvers.SolverSparseLU(), 6, 8)
    np.testing.assert_allclose(density, theirs[0], atol=1e-5)
    assert name == "Frontal" and compliance == pytest.approx(theirs[1], rel=1e-5)
    assert density.mean() == pytest.approx(topology.SHARE, rel=0.1) and density.max() > 0.5
    topology.draw(density, tmp_path / "topology.png")
    assert (tmp_path / "topology.png").stat().st_size > 5_000


def test_a_uniform_earth_shows_its_own_resistivity_and_the_ore_lowers_it(tmp_path):
    host("simpeg")
    from examples import resistivity

    survey, uniform = resistivity.simulate(resistivity.Frontal, 25, resistivity.EARTH)
    assert np.median(uniform) == pytest.approx(resistivity.EARTH, rel=0.15)
    apparent = resistivity.simulate(resistivity.Frontal, 25, **PEELED)[1]
    assert 0.3 < (apparent / uniform).min() < 0.8
    resistivity.draw(survey, apparent, tmp_path / "resistivity.png")
    assert (tmp_path / "resistivity.png").stat().st_size > 5_000
