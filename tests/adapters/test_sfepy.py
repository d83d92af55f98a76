import sys

import numpy as np
import pytest
from solver_cases import PEELED, assert_close, grid, host, random, residual

with np.printoptions():  # importing SfePy changes them
    host("sfepy")
    from sfepy.base.conf import ProblemConf
    from sfepy.discrete import Problem
    from sfepy.discrete.fem.meshio import UserMeshIO
    from sfepy.mesh.mesh_generators import gen_block_mesh

    from frontal_solver.adapters.sfepy import Frontal


def solved(solver, active_only=True):
    """Three steps in time for a vector field on a cube, with one component held on a face."""
    mesh = gen_block_mesh([1, 1, 1], [6, 6, 6], [0.5, 0.5, 0.5], verbose=False)
    description = {
        "filename_mesh": UserMeshIO(lambda _, mode: mesh),
        "regions": {"All": "all", "Left": ("vertices in x < 0.01", "facet")},
        "fields": {"flow": ("real", 3, "All", 1)},
        "variables": {"u": ("unknown field", "flow", 0, 1), "v": ("test field", "flow", "u")},
        "ebcs": {"held": ("Left", {"u.1": 1.0})},
        "equations": {"balance": "dw_dot.2.All(v, du/dt) + dw_div_grad.2.All(v, u) = 0"},
        "solvers": {
            "ls": solver,
            "newton": ("nls.newton", {"i_max": 1}),
            "ts": ("ts.simple", {"t0": 0, "t1": 0.3, "n_step": 4, "verbose": False}),
        },
        "options": {"active_only": active_only},
    }
    problem = Problem.from_conf(ProblemConf.from_dict(description, sys.modules[__name__]))
    return problem.solve(save_results=False)().copy(), problem


@pytest.mark.parametrize("active_only", [True, False])
def test_time_steps_have_the_points_and_one_factorization(active_only, work, points):
    x, problem = solved(("ls.frontal", PEELED | {"use_presolve": True}), active_only)
    assert_close(x, solved(("ls.scipy_direct", {}), active_only)[0], 1e-10)
    everywhere = problem.domain.mesh.coors.repeat(3, axis=0)
    held = (everywhere[:, 0] < 0.01) & (np.arange(648) % 3 == 1) & active_only
    assert np.array_equal(points[0], everywhere[~held]) and len(work.reports) == 1
    assert problem.get_ls().report.peeled_fronts > 0


def test_a_solver_made_by_hand_takes_the_points_of_its_context(points):
    problem = solved(("ls.scipy_direct", {}))[1]
    A, b = problem.mtx_a, random(612)
    assert residual(A, Frontal({}, context=problem)(b, mtx=A), b) <= 1e-12 and points[0].shape == (612, 3)


def test_a_copy_has_its_own_factors_and_clear_frees_them(work):
    A, b, status = grid()[0], random(484), {}
    solver = Frontal({}, mtx=A, status=status)
    other = solver.copy()
    for _ in range(2):
        assert residual(A, solver(b), b) <= 1e-12 and residual(2 * A, other(b, mtx=2 * A), b) <= 1e-12
    assert len(work.reports) == 2 and "n_iter" in status
    solver.clear()
    assert solver.report is None and other.report is not None and residual(A, solver(b), b) <= 1e-12


def test_options_come_in_either_way_and_are_checked():
    A, b = grid()[0], random(484)
    assert 1e-12 < residual(A, Frontal({"tol": 0.1} | PEELED, rtol=1e-3)(b, mtx=A), b) <= 1e-3
    with pytest.raises(TypeError, match="no option 'eps_r'"):
        Frontal({"eps_r": 1e-3})
