import gc

import numpy as np
import pytest
from solver_cases import PEELED, assert_close, host

fipy = host("fipy")
from frontal_solver.adapters.fipy import Frontal  # noqa: E402

MESH = fipy.Grid2D(nx=22, ny=22)
CENTRES = MESH.cellCenters.value.T


def heated(value=1.0):
    variable = fipy.CellVariable(MESH, hasOld=True)
    variable.constrain(value, MESH.facesLeft)
    return variable


def stepped(solver, conductivities):
    """Equations that take turns."""
    variables = [heated() for _ in conductivities]
    equations = [fipy.TransientTerm() == fipy.DiffusionTerm(k(u)) for k, u in zip(conductivities, variables)]
    for _ in range(3):
        for equation, variable in zip(equations, variables):
            variable.updateOld()
            equation.sweep(variable, solver=solver, dt=10.0)
    return np.array([variable.value for variable in variables])


def test_sweeps_have_the_centres_and_keep_their_factors(work, points):
    solver, nonlinear = Frontal(**PEELED), [lambda u: 1 + 0.1 * u.faceValue]
    assert_close(stepped(solver, nonlinear), stepped(fipy.LinearLUSolver(tolerance=1e-12), nonlinear))
    assert len(work.reports) == 1 and np.array_equal(points[0], CENTRES) and solver.report.peeled_fronts > 0
    assert solver.convergence.status_code == 0 and solver.convergence.residual < 1e-7


def test_each_variable_keeps_its_own_exact_factors_while_it_lives(work):
    solver, constant = Frontal(), [lambda u: 1.0, lambda u: 50.0]
    assert_close(stepped(solver, constant), stepped(fipy.LinearLUSolver(tolerance=1e-12), constant))
    assert len(work.reports) == 2
    solver.var = solver.matrix = None
    gc.collect()
    stepped(solver, constant[:1])
    assert len(solver._kept) == 1


def test_coupled_variables_each_have_the_centres(points):
    def solved(solver):
        u, v = heated(), heated(2.0)
        first = fipy.TransientTerm(var=u) == fipy.DiffusionTerm(1.0, var=u) + fipy.DiffusionTerm(0.3, var=v)
        (first & (fipy.TransientTerm(var=v) == fipy.DiffusionTerm(2.0, var=v))).solve(solver=solver, dt=5.0)
        return np.r_[u.value, v.value]

    assert_close(solved(Frontal()), solved(fipy.LinearLUSolver(tolerance=1e-12)))
    assert np.array_equal(points[0], np.r_[CENTRES, CENTRES])


def test_nan_is_a_divergence_and_fipy_s_own_options_are_refused():
    variable = heated(np.nan)
    with pytest.warns(fipy.solvers.convergence.DivergenceWarning):
        fipy.DiffusionTerm().solve(variable, solver=Frontal())
    assert np.isnan(variable.value).all()
    with pytest.raises(TypeError, match="no option 'tolerance'.*rtol"):
        Frontal(tolerance=1e-5)
