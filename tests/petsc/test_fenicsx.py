"""FEniCSx against MUMPS. `make test-petsc` runs this on 1, 2 and 4 ranks."""

import re
from pathlib import Path

import numpy as np
import pytest
import ufl
from basix.ufl import element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from rank_cases import WORLD, report_of, spied
from solver_cases import assert_close

from examples import fenicsx_beam as beam
from frontal_solver.driver import phases
from frontal_solver.numeric.cluster import grouping

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
FORCED = beam.FRONTAL | {"pc_frontal_subdomain_size": 150, "pc_frontal_peel_above": 40}


@pytest.fixture(params=[{}, {"pc_frontal_group_size": 1}], ids=["one machine", "a machine a rank"])
def ours(request, monkeypatch):
    monkeypatch.setattr(grouping, "_LEAST_ROWS", 100)
    return FORCED | request.param


def values_of(u):
    owned = u.function_space.dofmap.index_map.size_local * u.function_space.dofmap.index_map_bs
    return np.concatenate(WORLD.allgather(u.x.array[:owned]))


def test_the_example_agrees_with_mumps_and_with_beam_theory(ours):
    problem, theirs = beam.cantilever(2, ours), beam.cantilever(2, MUMPS)
    assert beam.tip_deflection(problem) == pytest.approx(beam.BEAM_THEORY, rel=0.05)
    assert_close(values_of(problem.u), values_of(theirs.solve()))
    assert report_of(problem.solver).kind == "definite" and report_of(problem.solver).peeled_fronts > 0


def test_the_manuals_program_runs_and_its_points_are_used(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "mpi.md").read_text(encoding="utf-8")
    program, with_points = re.findall(r"```python\n(.*?)```", page, re.S)
    exec(program, names := {})
    without, calls = values_of(names["solution"]), spied(monkeypatch, phases, "dissected")
    assert without.max() == pytest.approx(0.0562, rel=0.03)  # the centre of the cube, by its Fourier series
    exec(with_points, names)
    assert_close(values_of(names["problem"].solve()), without)
    V = names["V"]
    points = np.vstack(WORLD.allgather(V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]))
    assert [np.array_equal(arguments[1], points) for arguments, _ in calls] == [True] * (WORLD.rank == 0)


def stretched_rubber(options):
    cube = mesh.create_unit_cube(WORLD, 5, 5, 5)
    u = fem.Function(V := fem.functionspace(cube, ("Lagrange", 1, (3,))))
    F = ufl.Identity(3) + ufl.grad(u)
    energy = (ufl.tr(F.T * F) / 2 - ufl.ln(ufl.det(F)) + 2 * ufl.ln(ufl.det(F)) ** 2 - 0.8 * u[0]) * ufl.dx(degree=1)
    wall = fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)
    problem = NonlinearProblem(
        ufl.derivative(energy, u),
        u,
        bcs=[wall],
        petsc_options_prefix="rubber_",
        petsc_options=options | {"snes_rtol": 1e-10, "snes_error_if_not_converged": True},
    )
    problem.solve()
    return values_of(u), problem


def test_newtons_method_takes_the_steps_of_mumps_with_fewer_factorizations(ours, monkeypatch):
    analyses, factorizations = spied(monkeypatch, phases, "dissected"), spied(monkeypatch, phases, "_eliminated")
    (u, problem), (expected, theirs) = stretched_rubber(ours), stretched_rubber(MUMPS)
    assert_close(u, expected, 1e-8)
    assert (steps := problem.solver.getIterationNumber()) == theirs.solver.getIterationNumber() > 2
    assert WORLD.allreduce(len(analyses)) == 1 and WORLD.allreduce(len(factorizations)) < steps


def channel_flow(options, kind):
    """Stokes flow on Taylor-Hood elements, with a free outlet."""
    square = mesh.create_unit_square(WORLD, 8, 8)
    V, Q = (fem.functionspace(square, element("Lagrange", "triangle", k, shape=s)) for k, s in ((2, (2,)), (1, ())))
    (u, p), (v, q) = ((role(V), role(Q)) for role in (ufl.TrialFunction, ufl.TestFunction))
    walls = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0) | np.isclose(x[1] * (1 - x[1]), 0))
    (inflow := fem.Function(V)).interpolate(lambda x: np.stack([x[1] * (1 - x[1]), 0 * x[0]]))
    problem = LinearProblem(
        [
            [ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, -ufl.inner(p, ufl.div(v)) * ufl.dx],
            [-ufl.inner(ufl.div(u), q) * ufl.dx, None],
        ],
        [ufl.ZeroBaseForm((v,)), ufl.ZeroBaseForm((q,))],
        bcs=[fem.dirichletbc(inflow, walls)],
        kind=kind,
        petsc_options_prefix="channel_",
        petsc_options=options | {"ksp_error_if_not_converged": True},
    )
    return np.concatenate([values_of(field) for field in problem.solve()]), values_of(inflow)


@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_a_mixed_problem_agrees_with_mumps_and_with_poiseuille(kind, ours):
    fields, poiseuille = channel_flow(ours, kind)
    assert_close(fields, channel_flow(MUMPS, "mpi")[0])
    assert_close(fields[: len(poiseuille)], poiseuille)
