import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, assert_close, grid, host, random, residual

fem = host("felupe")
from frontal_solver.adapters.felupe import Frontal  # noqa: E402


def stretched(n=5, mixed=False, **how):
    """The fields of a rubber cube after two substeps, and its free unknowns."""
    region = fem.RegionHexahedron(fem.Cube(n=n))
    field = fem.FieldsMixed(region, n=3) if mixed else fem.FieldContainer([fem.Field(region, dim=3)])
    rubber = fem.NeoHooke(mu=1, bulk=20)
    solid = fem.SolidBody(fem.ThreeFieldVariation(rubber) if mixed else rubber, field)
    ends = {"fixed": fem.Boundary(field[0], fx=0), "move": fem.Boundary(field[0], fx=1, skip=(0, 1, 1))}
    fem.Job([fem.Step([solid], {ends["move"]: [0.05, 0.1]}, ends)]).evaluate(verbose=False, **how)
    return np.concatenate([each.values.ravel() for each in field.fields]), fem.dof.partition(field, ends)[1]


def test_a_job_has_the_free_points_and_keeps_its_factors(work, points):
    (expected, free), solver = stretched(), Frontal(**PEELED)
    assert_close(stretched(solve=solver)[0], expected)
    assert len(points) == 1 and np.array_equal(points[0], fem.Cube(n=5).points[free // 3])
    assert len(work.reports) == 1 and solver.report.peeled_fronts > 0
    assert solver.report.reused == "the factors of an earlier matrix"


def test_a_pressure_stands_at_the_centre_of_its_cell(points):
    assert_close(stretched(3, mixed=True, solve=Frontal())[0], stretched(3, mixed=True)[0])
    mesh = fem.Cube(n=3)
    assert np.array_equal(points[0][-16:], np.tile(mesh.points[mesh.cells].mean(axis=1), (2, 1)))


def test_one_solver_serves_either_hook_and_any_mesh(points):
    solver = Frontal()
    for n, hook in (3, "solve"), (4, "solve"), (3, "solver"):
        assert_close(stretched(n, **{hook: solver})[0], stretched(n)[0])
    assert points[0] is not None and points[-1] is None


def test_a_matrix_is_factored_again_only_if_it_has_changed(work):
    A, b, solver = sp.csr_matrix(grid()[0]), random(484, 1), Frontal()
    for _ in range(2):
        assert residual(A, solver(A.copy(), sp.csr_matrix(b)), b[:, 0]) <= 1e-8 and len(work.reports) == 1
    A.data *= 2
    assert residual(A, solver(A, b), b[:, 0]) <= 1e-8 and len(work.reports) == 2


def test_nan_gives_nan_so_that_a_substep_can_be_cut_back(caplog):
    A, b, solver = grid()[0], random(484), Frontal()
    assert np.isnan(solver(A * np.nan, b)).all() and "The matrix holds NaN" in caplog.text
    assert np.isnan(solver(A, b * np.inf)).all() and residual(A, solver(A, b), b) <= 1e-8
    with pytest.raises(np.linalg.LinAlgError):
        solver(0 * A, b)
    assert residual(A, solver(A, b), b) <= 1e-8
