import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, assert_close, complex_general, grid, host, random, residual

from frontal_solver.adapters._kept import KeptFactors

pymoto = host("pymoto")
from frontal_solver.adapters.pymoto import Frontal  # noqa: E402


@pytest.mark.parametrize("dense", [False, True])
def test_each_side_agrees_with_superlu(dense, work):
    A, b = complex_general()[0].tocsc(), random(484, 2) + 1j
    ours, theirs = Frontal(A.toarray() if dense else A, **PEELED), pymoto.solvers.SolverSparseLU(A)
    for trans in "NTH":
        assert_close(ours.solve(b, trans=trans), theirs.solve(b, trans=trans))
    assert_close(ours.solve(b[:, 0], x0=b), theirs.solve(b[:, 0]))
    assert len(work.reports) == 1 and ours.report.peeled_fronts > 0
    with pytest.raises(TypeError, match="trans must be"):
        ours.solve(b, trans="C")
    ours.clean()
    assert ours.report is None


def adjoint_of(module, load):
    module.sig_in[1].reset()
    module.sig_out[0].sensitivity = load
    module.sensitivity()
    return module.sig_in[1].sensitivity


def linear_solve(A, b, **options):
    module = pymoto.LinSolve(solver=Frontal(**options))
    module(pymoto.Signal("A", A), pymoto.Signal("b", b))
    return module


@pytest.mark.parametrize("rtol, change", [(None, 5e-8), (1e-12, 5e-8), (1e-12, 3e-12)])
def test_rtol_holds_for_a_load_that_is_nearly_the_last(rtol, change):
    A, b = sp.csc_matrix(grid()[0]), random(484)
    near = b + change * random(484, seed=1)
    assert residual(A, adjoint_of(linear_solve(A, b, rtol=rtol), near), near) <= (rtol or 1e-8)


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_sensitivities_follow_a_matrix_that_stops_being_symmetric(scale):
    A, b = sp.csc_matrix(scale * grid()[0]), random(484)
    module = linear_solve(A, b)
    module.sig_in[0].state = A = A + 0.5 * sp.tril(A, -1)
    module.response()
    assert residual(A, module.sig_out[0].state, b) <= 1e-8 and residual(A.T, adjoint_of(module, b), b) <= 1e-8
    assert module.solver.solver.report.unknowns == 484


def test_a_combination_of_the_last_loads_starts_from_their_solutions(monkeypatch):
    A, b, guesses, real = grid()[0], random(484, 2), [], KeptFactors.solve
    monkeypatch.setattr(KeptFactors, "solve", lambda *arguments: guesses.append(arguments[-1]) or real(*arguments))
    solver = Frontal(A)
    solver.solve(b)[:] = np.nan
    for load in b @ [2, -1], random(484, seed=1):
        assert residual(A, solver.solve(load, trans="T"), load) <= 1e-8
    solver.update(2 * A).solve(b)
    assert [guess is not None for guess in guesses] == [False, True, False, False]
    assert residual(A, guesses[1], b @ [2, -1]) <= 1e-8


def compliances_and_sensitivities(solver):
    domain = pymoto.VoxelDomain(8, 4, 4)
    clamped, load = domain.get_dofnumber(domain.nodes[0].ravel(), ndof=3).ravel(), np.zeros(3 * domain.nnodes)
    density, load[-1], results = pymoto.Signal("x", np.ones(domain.nel)), 1, []
    with pymoto.Network() as network:
        stiffness = pymoto.AssembleStiffness(domain, bc=clamped)(density)
        compliance = pymoto.EinSum("i,i->")(pymoto.LinSolve(solver=solver)(stiffness, load), load)
    for seed in range(2):
        density.state = np.exp(random(domain.nel, seed=seed))
        network.reset()
        network.response()
        compliance.sensitivity = 1.0
        network.sensitivity()
        results += [compliance.state, *density.sensitivity]
    return np.array(results)


def test_design_steps_share_one_analysis(work):
    ours = compliances_and_sensitivities(Frontal(**PEELED))
    assert_close(ours, compliances_and_sensitivities(pymoto.solvers.SolverSparseLU()))
    assert work.analyses == 1 and len(work.reports) == 3 and work.reports[-1].peeled_fronts > 0
