"""Matrices that are spread over ranks. `make test-petsc` runs this on 1, 2 and 4."""

import gc
import signal
import time
import weakref
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from rank_cases import (
    OURS,
    WORLD,
    attempt,
    own_rows,
    refill,
    report_of,
    several_ranks,
    solved,
    solver,
    spied,
    spread,
    vector,
)
from scipy.sparse.linalg import spsolve
from slepc4py import SLEPc
from solver_cases import KINDS, assert_close, grid, neumann, random

from frontal_kernels.workers import checkpoint
from frontal_solver import _gallery as gallery
from frontal_solver.adapters import _gathered, petsc
from frontal_solver.adapters._kept import KeptFactors
from frontal_solver.adapters.petsc import Frontal
from frontal_solver.driver import phases
from frontal_solver.numeric.cluster import grouping, worker
from frontal_solver.runtime.mpi import post

FORCED = "-pc_frontal_subdomain_size 100 -pc_frontal_peel_above 20"
APART = "-pc_frontal_group_size 1"
(HEAT, POINTS), FLOW, B = grid(), sp.csr_array(gallery.convection(22, 2, 30)[0]), random(484)
LAST, FAILED, PC_FAILED = WORLD.size - 1, PETSc.PC.FailedReason, -11
each_layout = pytest.mark.parametrize("layout", ["", APART], ids=["one machine", "a machine a rank"])
first_or_last = pytest.mark.parametrize("rank", sorted({0, LAST}))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """So that a few hundred unknowns are enough for several machines."""
    monkeypatch.setattr(grouping, "_LEAST_ROWS", 100)


def stored_as(A, kind):
    """Also the matrix in the order of the result's rows."""
    if kind == "nest":
        halves = np.arange(200), np.arange(200, 484)
        order = np.concatenate(WORLD.allgather(np.concatenate([half[own_rows(len(half))] for half in halves])))
        return PETSc.Mat().createNest([[spread(A[i][:, j]) for j in halves] for i in halves]), A[order][:, order]
    P = spread(A, block=2 if "baij" in kind else 1)
    P.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
    return P.convert(kind), A


@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "dense", "nest"])
@pytest.mark.parametrize("method", ["preonly", "gmres -ksp_rtol 1e-10"])
def test_each_storage_agrees_with_scipy(kind, method):
    P, A = stored_as(HEAT if kind == "sbaij" else FLOW, kind)
    ksp = solver(P, FORCED, method)
    assert_close(solved(ksp, B), spsolve(A, B))
    assert_close(solved(ksp, B, transposed=True), spsolve(A.T, B))
    assert report_of(ksp).peeled_fronts > 0 and report_of(ksp).unknowns == 484 and kind in P.getType()


@each_layout
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "complex" not in kind or PETSc.ScalarType is np.complex128])
def test_each_kind_of_matrix_agrees_with_scipy(kind, layout):
    ksp = solver(spread(A := sp.csr_array(KINDS[kind]()[0])), f"{FORCED} {layout}")
    assert_close(solved(ksp, B), spsolve(A, B))
    assert_close(solved(ksp, B, transposed=True), spsolve(A.T, B))


@several_ranks
@each_layout
@first_or_last
def test_a_rank_may_own_no_rows(rank, layout):
    for A in HEAT, FLOW:
        ksp = solver(spread(A, idle=rank), f"{FORCED} {layout}")
        ksp.pc.setPythonContext(Frontal(coords=POINTS[own_rows(484, idle=rank)]))
        assert_close(solved(ksp, B), spsolve(A, B))


@each_layout
def test_sub_communicators_solve_their_own_systems(layout):
    half, A = WORLD.Split(WORLD.rank % 2), (HEAT, FLOW)[WORLD.rank % 2]
    ksp = solver(P := spread(A, half), f"{FORCED} {layout}")
    for load in [B, B[::-1]][: 1 + WORLD.rank % 2]:  # they do not keep in step
        assert_close(solved(ksp, load), spsolve(A, load))
    ksp.destroy(), P.destroy(), half.Free()


@several_ranks
@pytest.mark.parametrize("A, travelling", [(HEAT, (HEAT.nnz + 484) // 2), (FLOW, FLOW.nnz)], ids=["heat", "flow"])
def test_one_triangle_travels_and_later_only_values(A, travelling, monkeypatch):
    calls, ksp = spied(monkeypatch, _gathered, "entries_of"), solver(P := spread(A))
    for scale in 1, 3:
        refill(P, scale * A)
        assert_close(solved(ksp, B), spsolve(A, B) / scale)
    assert [WORLD.allreduce(len(values)) for _, (values, _) in calls] == [travelling] * 2
    assert [pattern is None for _, (_, pattern) in calls] == [False, True]


@each_layout
def test_the_symmetry_and_the_pattern_may_change_in_one_corner(layout):
    ksp = solver(P := spread(HEAT), f"{FORCED} {layout}")
    P.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # which is soon untrue
    P.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    skew, far = (sp.csr_array(([-0.5], ([483], [column])), shape=HEAT.shape) for column in (482, 0))
    for A in HEAT, HEAT + skew, HEAT, HEAT + far, HEAT + far + far.T:
        refill(P, A)
        assert_close(A @ solved(ksp, B), B, 1e-8)


@each_layout
@pytest.mark.parametrize("method", ["preonly", "cg -ksp_rtol 1e-10"])
def test_factors_serve_nearby_matrices_and_the_analysis_far_ones(method, layout, monkeypatch):
    solved(ksp := solver(P := spread(HEAT), f"{FORCED} {layout} -pc_frontal_tol 1e-3", method), B)
    monkeypatch.delattr(phases, "dissected")
    for shift, reused in (1e-3, "the factors of an earlier matrix"), (100, "the analysis"):
        refill(P, A := HEAT + shift * HEAT[0, 0] * sp.eye_array(484))
        assert_close(solved(ksp, B), spsolve(A, B))
        assert report_of(ksp).reused == reused


def test_a_krylov_method_is_not_left_with_stale_factors_that_are_too_poor():
    solved(ksp := solver(P := spread(HEAT), f"{FORCED} -pc_frontal_tol 1e-6", "gmres -ksp_rtol 1e-10"), B)
    refill(P, A := HEAT - 0.3 * HEAT[0, 0] * sp.eye_array(484))  # as large, but indefinite
    assert_close(solved(ksp, B), spsolve(A, B))
    assert ksp.getIterationNumber() < 10 and report_of(ksp).reused == "the analysis"


@each_layout
def test_the_block_size_the_near_null_space_and_the_points_arrive(layout, monkeypatch):
    coupling = np.array([[2.0, 1, 1], [1, 2, 0], [1, 0, 2]])
    A, load = sp.csr_array(sp.kron(HEAT, sp.csr_array(coupling), format="csr")), random(3 * 484)
    calls, P, mode = spied(monkeypatch, KeptFactors, "factor"), spread(A, block=3), POINTS[:, 0].repeat(3)
    mode = (mode - mode.mean()) / np.linalg.norm(mode - mode.mean())
    P.setNearNullSpace(PETSc.NullSpace().create(constant=True, vectors=[vector(P, mode)]))
    ksp, ghosts = solver(P, f"{FORCED} {layout}"), np.zeros((5 * (WORLD.size > 1), 2))
    ksp.pc.setPythonContext(Frontal(coords=np.vstack([POINTS[own_rows(484)], ghosts])))
    assert_close(solved(ksp, load), spsolve(A, load))
    assert len(calls) == (WORLD.rank == 0)
    for (kept, gathered), _ in calls:
        assert gathered.nnz == 9 * HEAT.nnz > A.nnz and (gathered != A).nnz == 0
        assert np.array_equal(kept.options["coords"], POINTS)
        assert np.array_equal(kept.options["near_null"], np.c_[mode, np.ones(3 * 484)])


@each_layout
def test_shift_and_invert_finds_the_eigenvalues_near_the_shift(layout):
    exact = np.linalg.eigvalsh(HEAT.toarray() / 2)
    eps, prefix, shift = SLEPc.EPS().create(), f"modes{len(layout)}_", 0.4 * exact[0] + 0.6 * exact[1]
    flags = f" -st_ksp_type preonly {OURS} {FORCED} {layout}".replace(" -pc_", " -st_pc_")
    flags += f" -eps_gen_hermitian -eps_nev 1 -st_type sinvert -eps_target {shift}"
    PETSc.Options().insertString(flags.replace(" -", f" -{prefix}"))
    eps.setOptionsPrefix(prefix)
    eps.setOperators(spread(HEAT), spread(2 * sp.eye_array(484)))
    eps.setFromOptions()
    eps.solve()
    assert eps.getEigenvalue(0).real == pytest.approx(exact[1], rel=1e-7) and eps.computeError(0) < 1e-6
    assert report_of(eps.getST().getKSP()).peeled_fronts > 0


@several_ranks
@pytest.mark.parametrize("size", sorted({1, WORLD.size // 2 or 1}))
@pytest.mark.parametrize("A", [HEAT, FLOW], ids=["heat", "flow"])
def test_each_group_keeps_its_share_of_the_factors_and_frees_it(A, size, monkeypatch):
    held, make = weakref.WeakSet(), worker.Held
    monkeypatch.setattr(worker, "Held", lambda *fields: held.add(each := make(*fields)) or each)
    ksp, counts = solver(P := spread(A), f"{FORCED} -pc_frontal_group_size {size}"), []
    for scale in 1, 10, 100:
        refill(P, scale * A)
        assert_close(solved(ksp, B), spsolve(A, B) / scale)
        assert_close(solved(ksp, B, transposed=True), spsolve(A.T, B) / scale)
        counts.append(len(held))
    shares = np.array(WORLD.allgather(sum(record.nbytes for each in held for record in each.records)))
    assert np.array_equal(np.flatnonzero(shares), np.arange(0, WORLD.size, size))
    assert shares.max() < 0.7 * shares.sum() and counts == counts[:1] * 3
    ksp.reset()
    assert not held


@several_ranks
def test_the_groups_may_change_between_solves():
    ksp = solver(spread(FLOW), FORCED)
    for size in 1, WORLD.size, 1:
        PETSc.Options(ksp.getOptionsPrefix())["pc_frontal_group_size"] = size
        ksp.setFromOptions()
        assert_close(FLOW @ solved(ksp, B), B, 1e-8)


def with_last_row_times(factor):
    return sp.csr_array((FLOW.data * np.where(FLOW.tocoo().row == 483, factor, 1), FLOW.indices, FLOW.indptr))


FAULTS = {  # matrix, load and failed reason
    "empty row": (with_last_row_times(0), B, FAILED.FACTOR_NUMERIC_ZEROPIVOT),
    "no solution": (neumann()[0], B, FAILED.FACTOR_NUMERIC_ZEROPIVOT),
    "NaN matrix": (with_last_row_times(np.nan), B, FAILED.FACTOR_OTHER),
    "NaN load": (FLOW, np.r_[B[1:], np.nan], FAILED.FACTOR_OTHER),
}


@each_layout
@pytest.mark.parametrize("method, strict", [("preonly", False), ("preonly", True), ("gmres", False)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_is_the_failed_reason_of_every_rank(fault, method, strict, layout):
    A, load, reason = FAULTS[fault]
    exact = "-pc_frontal_subdomain_size 100 -pc_frontal_tol 0"  # with loose factors GMRES gives up by itself
    ksp = solver(P := spread(A), f"{exact} {layout} -ksp_error_if_not_converged {strict}", method)
    with pytest.raises(PETSc.Error) if strict else nullcontext():
        assert not np.isfinite(attempt(ksp, load)).any()
    assert (ksp.getConvergedReason(), ksp.pc.getFailedReason()) == (PC_FAILED, reason)
    refill(P, FLOW)
    assert_close(solved(ksp, B), spsolve(FLOW, B))


def run_out_of_memory(*_, **__):
    raise MemoryError("No room.")


def go_wrong(*_, **__):
    raise OSError("A fault.")


def interrupted(*_, **__):
    signal.raise_signal(signal.SIGINT)
    endless()


def endless(*_, **__):
    """Work that only the other ranks can end."""
    for _ in range(10_000):
        checkpoint()
        time.sleep(0.002)
    WORLD.Abort(1)


def cause_of(error):
    return error.__cause__ or error.__context__ if isinstance(error, PETSc.Error) else error


PLACES = {  # where the work of one rank fails
    "reading rows": (_gathered, "entries_of"),
    "eliminating": (worker, "eliminate_fronts"),
    "sweeping": (worker, "_run"),
}


@several_ranks
@first_or_last
@pytest.mark.parametrize("place", PLACES)
def test_a_lack_of_memory_on_one_rank_is_the_failed_reason_of_all(place, rank, monkeypatch):
    ksp = solver(P := spread(FLOW), f"{FORCED} {APART}")
    with monkeypatch.context() as patch:
        if WORLD.rank == rank:
            patch.setattr(*PLACES[place], run_out_of_memory)
        assert not np.isfinite(attempt(ksp, B)).any()
    assert (ksp.getConvergedReason(), ksp.pc.getFailedReason()) == (PC_FAILED, FAILED.FACTOR_OUTMEMORY)
    refill(P, FLOW)
    assert_close(FLOW @ solved(ksp, B), B, 1e-8)


@several_ranks
@first_or_last
@pytest.mark.parametrize("place", PLACES)
def test_a_failure_keeps_none_of_the_callers_variables(place, rank, monkeypatch):
    def caller():
        variable = np.zeros(1)
        assert not np.isfinite(attempt(solver(spread(FLOW), f"{FORCED} {APART}"), B)).any()
        return weakref.ref(variable)

    if WORLD.rank == rank:
        monkeypatch.setattr(*PLACES[place], run_out_of_memory)
    monkeypatch.setattr(petsc, "log_failure", lambda *_: None)  # pytest keeps what is logged
    gc.disable()
    try:
        assert caller()() is None
    finally:
        gc.enable()


@each_layout
def test_a_memory_limit_is_kept(layout):
    attempt(ksp := solver(spread(FLOW), f"{layout} -pc_frontal_memory_limit 1"), B)
    assert (ksp.getConvergedReason(), ksp.pc.getFailedReason()) == (PC_FAILED, FAILED.FACTOR_OUTMEMORY)


@several_ranks
@first_or_last
@pytest.mark.parametrize("fault, raised", [(go_wrong, OSError), (interrupted, KeyboardInterrupt)])
def test_an_error_or_ctrl_c_on_one_machine_stops_the_work_of_all(fault, raised, rank, monkeypatch):
    ksp = solver(spread(FLOW), f"{FORCED} {APART}")
    with monkeypatch.context() as patch, pytest.raises((PETSc.Error, raised)) as caught:
        patch.setattr(worker, "eliminate_fronts", fault if WORLD.rank == rank else endless)
        ksp.setUp()
    assert isinstance(cause_of(caught.value), raised)
    assert_close(FLOW @ solved(ksp, B), B, 1e-8)


@several_ranks
def test_ctrl_c_on_a_sleeping_rank_stops_the_one_that_works(monkeypatch):
    ksp, wait = solver(spread(FLOW), FORCED), post.Post.wait

    def working(*_):
        WORLD.send("working", LAST)
        endless()

    def sleeping(self, until):
        def until_or_interrupt():
            if WORLD.iprobe(0) and WORLD.recv(source=0):
                signal.raise_signal(signal.SIGINT)
            return until()

        return wait(self, until_or_interrupt)

    with monkeypatch.context() as patch, pytest.raises((PETSc.Error, KeyboardInterrupt)) as caught:
        patch.setattr(KeptFactors, "factor", working)
        patch.setattr(post.Post, "wait", sleeping)
        ksp.setUp()
    assert isinstance(cause_of(caught.value), KeyboardInterrupt)
    assert_close(FLOW @ solved(ksp, B), B, 1e-8)


@several_ranks
def test_waiting_ranks_sleep(monkeypatch):
    ksp, factor = solver(spread(FLOW), FORCED), KeptFactors.factor
    monkeypatch.setattr(KeptFactors, "factor", lambda *arguments: time.sleep(1) or factor(*arguments))
    naps = spied(monkeypatch, time, "sleep")
    ksp.setUp()
    assert WORLD.rank == 0 or any(length == post._LONGEST_NAP for (length,), _ in naps)


@pytest.mark.parametrize(
    "options, flags, message",
    [
        ({"coords": POINTS[:7]}, "", "coords has"),
        ({"near_null": np.ones(7)}, "", "near_null has"),
        ({}, "-pc_frontal_group_size 0", "group_size must be"),
        ({}, "-pc_frontal_backend none", "backend"),
    ],
)
def test_a_bad_option_on_one_rank_is_raised_on_all(options, flags, message):
    ksp = solver(spread(FLOW), flags * (WORLD.rank == LAST))
    good = {"coords": POINTS[own_rows(484)], "near_null": B[own_rows(484)]}
    ksp.pc.setPythonContext(Frontal(**good | (options if WORLD.rank == LAST else {})))
    with pytest.raises(PETSc.Error) as caught:
        ksp.setUp()
    assert isinstance(error := cause_of(caught.value), ValueError) and message in str(error)


@several_ranks
def test_ranks_that_ask_for_different_solves_are_told():
    (ksp := solver(P := spread(FLOW))).setUp()
    with pytest.raises(PETSc.Error) as caught:
        (ksp.pc.apply if WORLD.rank else ksp.pc.applyTranspose)(vector(P, B), vector(P, B))
    assert "different steps" in str(cause_of(caught.value))


@several_ranks
def test_our_communicator_is_shared_and_ends_with_the_hosts(monkeypatch):
    closed, comm = spied(monkeypatch, post.Post, "close"), WORLD.Dup()
    P = spread(FLOW, comm)
    for ksp in solver(P), solver(P):
        assert_close(FLOW @ solved(ksp, B), B, 1e-8)
        ksp.destroy()
    P.destroy(), PETSc.garbage_cleanup(comm), comm.Free()
    assert [bool(each._comm) for (each,), _ in closed] == [False]


@several_ranks
def test_a_message_may_be_many_chunks(monkeypatch):
    monkeypatch.setattr(post, "_CHUNK", 1000)
    monkeypatch.setattr(post, "_WORTH_NO_COPY", 100)
    assert_close(HEAT @ solved(solver(spread(HEAT), f"{FORCED} {APART}"), B), B, 1e-8)
