"""On one rank. Run by `make test-petsc`, since petsc4py comes from conda-forge."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from solver_cases import PEELED, assert_close, grid, random

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.adapters.petsc import Frontal
from frontal_solver.driver import phases

OURS = "-pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal"
FORCED = "-pc_frontal_subdomain_size 100 -pc_frontal_peel_above 20"
FLOW, B = sp.csr_array(gallery.convection(22, 2, 30)[0]), random(484)


def matrix(A, kind="aij"):
    P = PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data), comm=PETSc.COMM_SELF)
    P.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
    return PETSc.Mat().createNest([[P]], comm=PETSc.COMM_SELF) if kind == "nest" else P.convert(kind)


def solver(P, flags):
    ksp, database = PETSc.KSP().create(PETSc.COMM_SELF), PETSc.Options()
    for name in database.getAll():  # `clear` leaves the global database as it is
        database.delValue(name)
    database.insertString(f" {flags}".replace(" -", " -own_"))
    ksp.setOptionsPrefix("own_")
    ksp.setOperators(P)
    ksp.setFromOptions()
    return ksp


def solved(ksp, transposed=False):
    b = PETSc.Vec().createWithArray(B.astype(PETSc.ScalarType), comm=PETSc.COMM_SELF)
    (ksp.solveTranspose if transposed else ksp.solve)(b, x := b.duplicate())
    assert ksp.getConvergedReason() > 0
    return x.array.copy()


@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "dense", "nest"])
@pytest.mark.parametrize("method", ["preonly", "gmres -ksp_rtol 1e-10"])
def test_each_storage_agrees_with_lu(kind, method):
    A = grid()[0] if kind == "sbaij" else FLOW
    ours = solver(P := matrix(A, kind), f"{OURS} {FORCED} -ksp_type {method}")
    for transposed in False, True:
        assert_close(solved(ours, transposed), solved(solver(matrix(A), "-ksp_type preonly -pc_type lu"), transposed))
    assert ours.pc.getPythonContext().report.peeled_fronts > 0 and kind in P.getType()


def test_inside_a_krylov_method_it_is_linear_so_the_reported_residual_is_true():
    ksp = solver(matrix(A := grid()[0]), f"{OURS} {FORCED} -ksp_type cg -ksp_rtol 1e-13")
    assert_close(A @ solved(ksp), B, 1e-12)
    assert 1 < ksp.getIterationNumber() < 12


def test_new_values_reuse_the_analysis_and_a_reset_frees_the_factors(monkeypatch):
    ksp = solver(P := matrix(FLOW), f"{OURS} {FORCED} -ksp_type preonly -pc_frontal_tol 1e-3 -pc_frontal_progress 0")
    x, context = solved(ksp), ksp.pc.getPythonContext()
    monkeypatch.delattr(phases, "dissected")
    P.scale(2)
    assert_close(solved(ksp), x / 2)
    assert context.report.tol == 1e-3
    ksp.reset()
    assert context.report is None


def test_arrays_and_the_near_null_space_are_passed_on(tmp_path):
    A, coords = grid()
    (P := matrix(A)).setNearNullSpace(PETSc.NullSpace().create(constant=True, comm=PETSc.COMM_SELF))
    ksp = solver(P, "-ksp_type preonly -pc_type python")
    ksp.pc.setPythonContext(Frontal(coords=coords, **PEELED))
    ksp.setUp()
    ksp.pc.view(viewer := PETSc.Viewer().createASCII(str(tmp_path / "view"), comm=PETSc.COMM_SELF))
    viewer.destroy()
    assert "484 unknowns" in (tmp_path / "view").read_text()
    ksp.setType("richardson")
    ksp.setTolerances(max_it=1)
    ksp.setNormType(PETSc.KSP.NormType.NONE)
    assert_close(solved(ksp), fs.factorize(A, coords, near_null=np.ones(484), **PEELED) @ B, 1e-12)


def test_what_petsc_saves_is_read(tmp_path):
    for kind in "aij", "dense":
        viewer = PETSc.Viewer().createBinary(path := str(tmp_path / kind), "w", comm=PETSc.COMM_SELF)
        viewer.pushFormat(PETSc.Viewer.Format.NATIVE)
        (P := matrix(FLOW, kind)).view(viewer)
        P.getDiagonal().view(viewer)
        viewer.destroy()
        assert (fs.read_matrix(path) != FLOW).nnz == 0


def test_flags_outlast_their_removal_a_reset_and_a_new_context():
    ksp = solver(P := matrix(FLOW), f"{OURS} {FORCED} -ksp_type preonly -pc_frontal_tol 1e-3")
    solver(P, "")  # which removes them
    for change in ksp.setFromOptions, ksp.reset, lambda: ksp.pc.setPythonContext(Frontal(coords=grid()[1])):
        change()
        ksp.setOperators(P)
        assert_close(FLOW @ solved(ksp), B)
        assert ksp.pc.getPythonContext().report.tol == 1e-3


@pytest.mark.parametrize("new_context", [False, True])
def test_later_flags_count_without_a_new_matrix(new_context):
    solved(ksp := solver(P := matrix(FLOW), f"{OURS} {FORCED} -ksp_type preonly -pc_frontal_tol 1e-3"))
    solver(P, f"-pc_frontal_tol 1e-4 {OURS if new_context else ''}".strip())
    ksp.setFromOptions()
    assert_close(FLOW @ solved(ksp), B)
    assert ksp.pc.getPythonContext().report.tol == 1e-4


def vector(values):
    return PETSc.Vec().createWithArray(np.array(values, PETSc.ScalarType), comm=PETSc.COMM_SELF)


def refill(P, values):
    P.setValuesCSR(FLOW.indptr, FLOW.indices, values)
    P.assemble()


ROWS, FAILED, PC_FAILED = FLOW.tocoo().row, PETSc.PC.FailedReason, -11
FLOATING = FLOW.data - (ROWS == FLOW.indices) * FLOW.sum(axis=1)[ROWS]
FAULTS = {  # values, load, failed reason and logged cause
    "empty row": (FLOW.data * (ROWS != 5), B, FAILED.FACTOR_NUMERIC_ZEROPIVOT, "singular"),
    "no solution": (FLOATING, B, FAILED.FACTOR_NUMERIC_ZEROPIVOT, "singular"),
    "NaN matrix": (np.where(ROWS == 5, np.nan, FLOW.data), B, FAILED.FACTOR_OTHER, "matrix holds NaN"),
    "infinite matrix": (np.where(ROWS == 5, np.inf, FLOW.data), B, FAILED.FACTOR_OTHER, "matrix holds infinity"),
    "NaN load": (None, np.r_[np.nan, B[1:]], FAILED.FACTOR_OTHER, "side holds NaN"),
}


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("method", ["preonly", "gmres"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_is_told_as_lu_tells_it_and_the_next_solve_is_right(fault, method, strict, caplog):
    values, load, reason, cause = FAULTS[fault]
    ksp = solver(P := matrix(FLOW), f"{OURS} -ksp_type {method} -ksp_error_if_not_converged {strict}")
    b, x = vector(B), vector(B)
    for _ in range(3):  # PETSc counts the solves that never ended
        b.array[:] = load
        if values is not None:
            refill(P, values)
        with pytest.raises(PETSc.Error) if strict else nullcontext():
            ksp.solve(b, x)
        assert (ksp.getConvergedReason(), ksp.pc.getFailedReason()) == (PC_FAILED, reason) and cause in caplog.text
        assert not np.isfinite(x.array_r).any()
        b.array[:] = B
        if values is not None:
            refill(P, FLOW.data)
        ksp.solve(b, x)
        assert ksp.getConvergedReason() > 0 and not ksp.pc.getFailedReason()
        assert_close(FLOW @ x.array_r, B)


@pytest.mark.parametrize(
    "flag, reason, cause",
    [("rtol 1e-30", FAILED.FACTOR_OTHER, "stalled"), ("memory_limit 1", FAILED.FACTOR_OUTMEMORY, "MemoryError")],
)
def test_a_stall_and_a_lack_of_memory_are_failures(flag, reason, cause, caplog):
    (ksp := solver(matrix(FLOW), f"{OURS} -ksp_type preonly -pc_frontal_{flag}")).solve(vector(B), vector(B))
    assert (ksp.getConvergedReason(), ksp.pc.getFailedReason()) == (PC_FAILED, reason) and cause in caplog.text


def test_a_petsc4py_without_failed_reasons_raises(monkeypatch):
    monkeypatch.setattr("frontal_solver.adapters.petsc._HAS_REASONS", False)
    with pytest.raises(PETSc.Error):
        solver(matrix(0 * FLOW), OURS).setUp()


@pytest.mark.parametrize("method", ["preonly", "gmres"])
def test_a_singular_system_with_a_solution_is_no_failure(method):
    refill(P := matrix(FLOW), FLOATING)
    load = sp.csr_array((FLOATING, FLOW.indices, FLOW.indptr)) @ B
    (ksp := solver(P, f"{OURS} -ksp_type {method}")).solve(vector(load), x := vector(B))
    P.mult(x, product := vector(B))
    assert ksp.getConvergedReason() > 0
    assert_close(product.array, load)


@pytest.mark.parametrize("method", ["preonly", "gmres"])
def test_a_time_step_with_a_singular_jacobian_is_cut(method):
    """Backward Euler for u' = u, whose Jacobian 1 / dt - 1 vanishes at the first step."""

    def jacobian(ts, t, u, rate, shift, J, P):
        P.setDiagonal(vector(np.full(3, shift - 1)))
        P.assemble()

    J = matrix(sp.eye_array(3, format="csr"))
    solver(J, f"{OURS} -ksp_type {method} -ts_type beuler -ts_adapt_type basic -ts_max_snes_failures 5")
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setOptionsPrefix("own_")
    ts.setIFunction(lambda ts, t, u, rate, F: F.waxpy(-1, u, rate), vector(np.zeros(3)))
    ts.setIJacobian(jacobian, J)
    ts.setTimeStep(1), ts.setMaxSteps(1), ts.setFromOptions()
    ts.solve(u := vector(np.ones(3)))
    assert ts.getSNESFailures() == 1 and 0 < ts.getTime() < 1
    assert_close(u.array, np.full(3, 1 / (1 - ts.getTime())))


@pytest.mark.parametrize("strict", [False, True])
def test_a_fenicsx_problem_is_solved_after_a_failure(strict):
    fem, ufl, mesh = (pytest.importorskip(name) for name in ("dolfinx.fem", "ufl", "dolfinx.mesh"))
    square = mesh.create_unit_square(PETSc.COMM_SELF.tompi4py(), 4, 4)
    space, weight = fem.functionspace(square, ("Lagrange", 1)), fem.Constant(square, 0.0)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    flags = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": OURS.split()[-1]}
    problem = pytest.importorskip("dolfinx.fem.petsc").LinearProblem(
        weight * u * v * ufl.dx,
        v * ufl.dx,
        petsc_options_prefix=f"fenicsx{strict:d}_",
        petsc_options=flags | {"ksp_error_if_not_converged": strict},
    )
    for _ in range(2):
        weight.value = 0
        with pytest.raises(PETSc.Error) if strict else nullcontext():
            problem.solve()
        assert problem.solver.getConvergedReason() == PC_FAILED
        weight.value = 2
        assert_close(problem.solve().x.array, np.full(25, 0.5))
