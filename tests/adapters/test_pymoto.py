import numpy as np
import pytest
from solver_cases import PEELED, assert_close, complex_general, host, random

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
