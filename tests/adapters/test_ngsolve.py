import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, assert_close, host, random

ng = host("ngsolve")
from frontal_solver.adapters.ngsolve import register  # noqa: E402

MESH = host("ngsolve.meshes").MakeStructured3DMesh(hexes=False, nx=4)
register("peeled", **PEELED)


def assembled(space, weight=1, flow=0, **storage):
    u, v = space.TnT()
    form = ng.InnerProduct(ng.grad(u), ng.grad(v)) + weight * ng.InnerProduct(u, v)
    return ng.BilinearForm((form + flow * ng.grad(u)[0] * v if flow else form) * ng.dx, **storage).Assemble()


def applied(operator, a):
    b = a.mat.CreateColVector()
    b.FV().NumPy()[:] = random(len(b.FV().NumPy()))
    (x := b.CreateVector()).data = operator * b
    return x.FV().NumPy().copy()


@pytest.mark.parametrize("one_triangle", [False, True])
@pytest.mark.parametrize("kind", [{}, {"complex": True}, {"dim": 3}], ids=["real", "complex", "blocks"])
def test_each_storage_agrees_with_sparse_cholesky(kind, one_triangle):
    space = ng.H1(MESH, order=2, dirichlet="left", **kind)
    a = assembled(space, 5j if "complex" in kind else 1, symmetric=one_triangle, symmetric_storage=one_triangle)
    for free in space.FreeDofs(), None:
        ours = a.mat.Inverse(free, inverse="peeled")
        assert_close(applied(ours, a), applied(a.mat.Inverse(free, inverse="sparsecholesky"), a))
        assert ours.report.peeled_fronts > 0


def test_transposes_agree_with_umfpack(work):
    space = ng.H1(MESH, order=2, dirichlet="left", complex=True)
    a = assembled(space, 5j, flow=8)
    ours, theirs = (a.mat.Inverse(space.FreeDofs(), inverse=name) for name in ("peeled", "umfpack"))
    assert_close(applied(ours, a), applied(theirs, a))
    assert_close(applied(ours.T, a), applied(theirs.T, a))
    assert_close(applied(ours.H, a), applied(theirs.T, a).conj())
    assert len(work.reports) == 1


def test_new_values_reuse_the_analysis_by_update_or_by_a_new_inverse(work):
    space, weight = ng.H1(MESH, order=3, dirichlet="top"), ng.Parameter(1)
    a = assembled(space, weight)
    first = a.mat.Inverse(space.FreeDofs(), inverse="peeled")
    weight.Set(50)
    a.Assemble()
    first.Update()
    for ours in first, a.mat.Inverse(space.FreeDofs(), inverse="peeled"):
        assert_close(applied(ours, a), applied(a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky"), a))
    assert (work.analyses, len(work.reports)) == (1, 3)


def in_numpy(matrix, n):
    unit, column, columns = matrix.CreateColVector(), matrix.CreateColVector(), []
    for row in np.eye(n):
        unit.FV().NumPy()[:] = row
        column.data = matrix * unit
        columns.append(column.FV().NumPy().copy())
    return np.transpose(columns)


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize("kind", [{}, {"complex": True}, {"dim": 3}], ids=["real", "complex", "blocks"])
def test_every_transpose_follows_an_update_that_ends_the_symmetry(kind, fixed):
    space, wind, dim = ng.H1(MESH, dirichlet="left", **kind), ng.Parameter(0), kind.get("dim", 1)
    u, v = space.TnT()
    flow = ng.grad(u)[0] * v if dim == 1 else u[0] * v[1]
    form = ng.InnerProduct(ng.grad(u), ng.grad(v)) + (2j if "complex" in kind else 2) * u * v + wind * flow
    a = ng.BilinearForm(form * ng.dx).Assemble()
    inverse = a.mat.Inverse(space.FreeDofs() if fixed else None, inverse="frontal")
    early, free = inverse.T, np.repeat(list(space.FreeDofs()), dim) | (not fixed)
    for speed in 10, 0, -5:
        wind.Set(speed), a.Assemble(), inverse.Update()
        exact, b = np.zeros_like(A := in_numpy(a.mat, len(free))), random(len(free))
        exact[np.ix_(free, free)] = np.linalg.inv(A[np.ix_(free, free)])
        product = (ng.IdentityMatrix(space.ndof) @ inverse).T
        for ours, side in (inverse, exact), (inverse.T, exact.T), (early, exact.T), (product, exact.T):
            assert_close(applied(ours, a), side @ b)
        assert_close(applied(inverse.H, a), exact.conj().T @ b)
        load, x = a.mat.CreateColVector(), a.mat.CreateColVector()
        load.FV().NumPy()[:] = b
        inverse.MultTrans(1.0, load, x)
        inverse.MultTransAdd(2.0, load, x)
        assert_close(x.FV().NumPy(), 3 * exact.T @ b)


def test_the_points_follow_the_free_unknowns_of_blocks_which_an_update_reads_again():
    space = ng.H1(MESH, dim=3, dirichlet="left")
    a, free = assembled(space), ng.BitArray(space.FreeDofs())
    register("points", coords=MESH.ngmesh.Coordinates())
    ours = a.mat.Inverse(free, inverse="points")
    free[space.ndof - 1] = False
    ours.Update()
    assert_close(applied(ours, a), applied(a.mat.Inverse(free, inverse="sparsecholesky"), a))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_gives_nan_and_leaves_no_trace(bad, caplog):
    space, weight = ng.H1(MESH, dirichlet="left"), ng.Parameter(bad)
    a, free = assembled(space, weight), np.array(list(space.FreeDofs()))
    ours = a.mat.Inverse(space.FreeDofs(), inverse="frontal")
    for side in ours, ours.T:
        assert np.array_equal(np.isnan(applied(side, a)), free)
    assert "matrix holds" in caplog.text and ours.report is None
    weight.Set(1), a.Assemble(), ours.Update()
    (b := a.mat.CreateColVector())[:] = bad
    assert np.array_equal(np.isnan((ours * b).Evaluate().FV().NumPy()), free) and "side holds" in caplog.text
    assert_close(applied(ours, a), applied(a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky"), a))


@pytest.mark.parametrize("one_triangle", [False, True])
def test_a_smoother_that_multiplies_by_the_matrix_of_its_inverse_agrees_with_sparse_cholesky(one_triangle):
    (u, v), results = ng.H1(MESH, order=2).TnT(), []
    for name in "frontal", "sparsecholesky":
        form = (ng.grad(u) * ng.grad(v) + u * v) * ng.dx
        a = ng.BilinearForm(form, symmetric=one_triangle, symmetric_storage=one_triangle)
        cycle = ng.Preconditioner(a, "multigrid", smoother="block", coarsetype="smoothing", ds_order=1, inverse=name)
        results.append(applied(cycle.mat, a.Assemble()))
    assert_close(*results)


def test_an_unsymmetric_pattern_needs_stored_zeros():
    def inverse(rows, columns, values):
        return ng.la.SparseMatrixd.CreateFromCOO(rows, columns, values, 2, 2).Inverse(inverse="frontal")

    with pytest.raises(Exception, match="illegal position"):
        inverse([0, 0, 1], [0, 1, 1], [1.0, 2, 1])
    assert_close(in_numpy(inverse([0, 0, 1, 1], [0, 1, 0, 1], [1.0, 2, 0, 1]), 2), np.array([[1, -2], [0, 1]]))


def test_arrays_are_given_for_all_unknowns():
    space = ng.HCurl(MESH, order=0, dirichlet="left|top")
    u, v = space.TnT()
    a = ng.BilinearForm((ng.curl(u) * ng.curl(v) + 1e-4 * u * v) * ng.dx).Assemble()
    gradient = space.CreateGradient()[0]
    G = sp.csr_array(tuple(map(np.array, gradient.CSR())))
    register("edges", gradient=G, coords=abs(G) @ MESH.ngmesh.Coordinates() / 2, **PEELED)
    ours = a.mat.Inverse(space.FreeDofs(), inverse="edges")
    assert_close(applied(ours, a), applied(a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky"), a))
    assert ours.report.gradients > 0
    register("edges", gradient=G[1:])
    with pytest.raises(ValueError, match=f"a row for each of all {space.ndof} unknowns"):
        a.mat.Inverse(space.FreeDofs(), inverse="edges")


SCRIPT = """
from ngsolve import *
import frontal_solver.adapters.ngsolve
space = H1(Mesh(unit_square.GenerateMesh(maxh=0.2)), order=2, dirichlet="left")
u, v = space.TnT()
with TaskManager():
    a, f, x = BilinearForm(grad(u) * grad(v) * dx), LinearForm(v * dx).Assemble(), GridFunction(space)
    coarse = Preconditioner(a, "bddc", inverse="frontal")
    inverse = a.Assemble().mat.Inverse(space.FreeDofs(), inverse="frontal")
    x.vec.data = inverse * f.vec
    print(Integrate(x, space.mesh), InnerProduct(solvers.CG(a.mat, f.vec, coarse.mat, printrates=False), f.vec))
"""


def test_importing_is_enough_and_the_process_ends_cleanly():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([1 / 3, 1 / 3])
