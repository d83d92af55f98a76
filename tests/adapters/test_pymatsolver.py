import numpy as np
import pytest
from solver_cases import PEELED, assert_close, complex_general, grid, host, random

pymatsolver = host("pymatsolver")
from frontal_solver.adapters.pymatsolver import Frontal  # noqa: E402


@pytest.mark.parametrize("dense", [False, True])
def test_each_side_and_shape_agrees_with_superlu(dense, work):
    A, coords = complex_general()
    ours = Frontal(A.toarray() if dense else A, coords=coords, **PEELED)
    for b in random(484), random(484, 1), random(2, 484, 3) * 1j:
        for side, matrix in (ours, A), (ours.T, A.T), (ours.conj(), A.conj()), (ours.T.conj().T, A.conj()):
            assert_close(side @ b, pymatsolver.SolverLU(matrix.tocsc()) @ (b + 0j))
    assert_close(random(484) @ ours @ A, random(484) + 0j)
    assert len(work.reports) == 1 and ours.report.peeled_fronts > 0


def test_new_values_and_cleaning(work):
    (A, _), b = complex_general(), random(484)
    solver = Frontal(A, check_accuracy=True, **PEELED)
    x, transposed = solver * b, solver.T
    solver.factor(2 * A)
    assert_close(2 * A.T @ (transposed * b), b + 0j)
    transposed.factor(A.T)
    solver.clean()
    assert solver.report is None and transposed.report is None
    assert_close(solver * b, x)
    assert work.analyses == 1


def test_twins_follow_a_matrix_of_another_type_and_symmetry():
    (A, _), b = complex_general(), random(484) + 1j
    solver = Frontal(grid()[0], check_accuracy=True)
    twins = (solver, A), (solver.T, A.T), (solver.conj(), A.conj()), (solver.conjugate().T, A.conj().T)
    assert solver.is_symmetric and solver.is_hermitian
    solver.factor(A)
    for twin, matrix in twins:
        assert_close(matrix @ (twin * b), b)
        assert twin.dtype == complex and twin.check_accuracy and not (twin.is_symmetric or twin.is_hermitian)


def test_factor_reads_a_matrix_again_that_was_changed_in_place(work):
    A, b = grid()[0], random(484)
    solver = Frontal(A)
    x = solver * b
    solver.factor()
    assert len(work.reports) == 1
    A.data *= 2
    assert_close(solver * b, x)
    solver.factor()
    assert_close(solver * b, x / 2)


def test_the_first_sources_set_the_tolerance():
    solver = Frontal(grid()[0], **PEELED)
    solver * random(484, 300)
    assert solver.report.reason == "300 solves are expected"


def test_options_for_another_mesh_are_left_out_and_unknown_ones_are_named(caplog):
    (A, coords), b = grid(), random(484)
    assert_close(A @ (Frontal(A, coords=coords[:100], is_symmetric=True, is_positive_definite=True) * b), b)
    assert "does not fit a matrix of 484 rows" in caplog.text
    with pytest.warns(UserWarning, match="tolerance"):
        Frontal(A, tolerance=1)


def test_a_resistivity_survey_and_its_adjoint_in_simpeg(work):
    simpeg, discretize = host("simpeg"), host("discretize")
    dc, mesh = host("simpeg.electromagnetics.static.resistivity"), discretize.TensorMesh([9, 9, 8], "CCN")
    line = np.c_[np.linspace(-0.3, 0.3, 4), np.zeros((4, 2))]
    survey = dc.Survey([dc.sources.Dipole([dc.receivers.Dipole(line[:-1], line[1:])], [-0.4, 0, 0], [0.4, 0, 0])])
    model, results = 0.3 * random(mesh.n_cells), []
    for solver, options in (Frontal, {"coords": mesh.nodes, **PEELED}), (pymatsolver.SolverLU, {}):
        simulation = dc.Simulation3DNodal(
            mesh, survey=survey, sigmaMap=simpeg.maps.ExpMap(), solver=solver, solver_opts=options
        )
        results.append([simulation.dpred(model), simulation.Jtvec(2 * model, np.arange(3.0))])
    for ours, theirs in zip(*results):
        assert_close(ours, theirs)
    assert work.analyses == 1 and len(work.reports) == 2 and work.reports[0].peeled_fronts > 0
