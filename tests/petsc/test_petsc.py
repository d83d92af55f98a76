"""Run by `make test-petsc`, since petsc4py comes from conda-forge."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from solver_cases import PEELED, assert_close, grid, random

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver import driver
from frontal_solver.adapters.petsc import Frontal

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
    monkeypatch.delattr(driver, "build_structure")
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


SPREAD = """
from petsc4py import PETSc
from frontal_solver.adapters.petsc import Frontal
P = PETSc.Mat().createConstantDiagonal((4, 4), 2.0)
pc = PETSc.PC().createPython(Frontal())
pc.setOperators(P)
try:
    pc.setUp()
except Exception as error:
    print(error, error.__cause__, error.__context__)
"""


def test_a_matrix_on_two_processes_is_refused():
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-c", SPREAD]
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_btl": "self,sm"}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | allowed, timeout=120)
    assert "spread over 2 MPI processes" in done.stdout + done.stderr
