"""`spsolve`, `splu` and `factorized`, beside SciPy's own."""

import inspect
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse import linalg
from solver_cases import KINDS, PEELED, assert_close, grid, neumann, random, residual

import frontal_solver as fs
from frontal_solver import _gallery as gallery

SMALL = sp.csc_array([[4, 1, 0], [0, 0, 2], [1, 3, 5]])
LOADS = np.array([[1, 0], [2, 0], [0, 3]])
GAPPED = sp.csc_array(np.diag([1.0, 0, 1]))


def outcome(call, library):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(library)
        except (ValueError, TypeError, RuntimeError) as error:
            result = next(kind for kind in (ValueError, TypeError, RuntimeError) if isinstance(error, kind))
    return result, [each.category for each in caught]


def assert_as_scipy(call):
    (ours, our_warnings), (theirs, their_warnings) = outcome(call, fs), outcome(call, linalg)
    assert type(ours) is type(theirs) and set(our_warnings) == set(their_warnings)
    if isinstance(theirs, type):
        assert ours is theirs
    else:
        ours, theirs = (each.toarray() if sp.issparse(each) else each for each in (ours, theirs))
        np.testing.assert_allclose(ours, theirs, atol=20 * np.finfo(theirs.dtype).eps, strict=True)


@pytest.mark.parametrize("name", ["spsolve", "splu", "factorized"])
def test_scipy_s_arguments_come_first(name):
    ours, theirs = (list(inspect.signature(getattr(each, name)).parameters.values()) for each in (fs, linalg))
    assert [(each.name, each.default) for each in ours[: len(theirs)]] == [(each.name, each.default) for each in theirs]


@pytest.mark.parametrize("form", [sp.csc_array, sp.csr_matrix, sp.lil_array, lambda A: A.toarray()])
def test_every_form_gives_scipy_s_result_and_warnings(form):
    A = form(SMALL)
    for b in LOADS, LOADS[:, 0], LOADS[:, :1], [1, 2, 3], sp.csc_array(LOADS), sp.csr_matrix(LOADS[:, :1]):
        assert_as_scipy(lambda library, b=b: library.spsolve(A, b, "COLAMD", False))
    assert_as_scipy(lambda library: library.spsolve(A, sp.coo_array(LOADS)))
    assert_as_scipy(lambda library: library.splu(A, "NATURAL", 0.1, 1, 4, {"Equil": False}).solve(LOADS[:, :1]))
    assert_as_scipy(lambda library: library.factorized(A)(LOADS))


@pytest.mark.parametrize("matrix", "blfdFD")
def test_types_are_promoted_and_refused_as_by_scipy(matrix):
    for load in "lfdFD":
        A, b = SMALL.astype(matrix), LOADS.astype(load)
        assert_as_scipy(lambda library, A=A, b=b: library.spsolve(A, b))
        assert_as_scipy(lambda library, A=A, b=b: library.splu(A).solve(b, "H"))


@pytest.mark.parametrize(
    "call",
    [
        lambda library: library.spsolve(GAPPED, LOADS),
        lambda library: library.spsolve(GAPPED, sp.csc_array(LOADS)),
        lambda library: library.spsolve(sp.csc_array(np.ones((3, 3))), [1, 2, 3]),
        lambda library: library.spsolve(SMALL * np.nan, LOADS),
        lambda library: library.spsolve(SMALL, np.c_[LOADS, np.full(3, np.nan)]),
        lambda library: library.spsolve(SMALL[:2], LOADS[:2]),
        lambda library: library.spsolve(SMALL, LOADS[:2]),
        lambda library: library.splu(GAPPED),
        lambda library: library.splu(SMALL[:2]),
        lambda library: library.splu(SMALL).solve(LOADS[:2]),
        lambda library: library.splu(SMALL).solve(LOADS[..., None]),
        lambda library: library.splu(SMALL).solve(LOADS, "X"),
        lambda library: library.splu(SMALL).solve(np.full(3, np.nan)),
    ],
)
def test_failures_are_scipy_s(call):
    assert_as_scipy(call)


def test_a_load_outside_the_range_is_reported_at_the_caller_s_line():
    A = sp.csc_array(neumann()[0])
    with pytest.warns(linalg.MatrixRankWarning, match="Matrix is exactly singular.*outside its range") as caught:
        assert np.isnan(fs.spsolve(A, np.ones(484))).all()
    assert caught[0].filename == __file__
    solve, b = fs.factorized(A), A @ random(484)
    with pytest.raises(RuntimeError, match="Factor is exactly singular"):
        solve(np.ones(484))
    assert residual(A, solve(b), b) <= 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_compressed_factors_give_a_direct_solver_s_residual_on_every_side(kind):
    A, coords = KINDS[kind]()
    lu, b = fs.splu(sp.csc_array(A), coords=coords, **PEELED), random(484, 2)
    for trans, side in ("N", A), ("T", A.T), ("H", A.conj().T):
        assert residual(side, lu.solve(b, trans), b) <= 1e-12
    assert lu.shape == A.shape and lu.report.peeled_fronts > 0


def test_rtol_loosens_it_and_a_stall_tightens_the_factors():
    (A, _), b = grid(), random(484)
    assert 1e-12 < residual(A, fs.spsolve(A, b, rtol=1e-3, tol=0.1, **PEELED), b) <= 1e-3
    A, b = sp.csc_array(gallery.cavity(60, 2, 9.3)[0]), random(3600)
    lu = fs.splu(A, tol=0.5, **PEELED)
    assert residual(A, lu.solve(b), b) <= 1e-12 and lu.report.tol < 0.5


@pytest.mark.filterwarnings("error")
def test_nothing_is_said_where_rounding_forbids_only_the_aim():
    A, b = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(3000, 3000), format="csr"), 5 + random(3000)
    assert 1e-12 < residual(A, x := fs.spsolve(A, b), b) <= 1e-8
    assert_close(x, linalg.spsolve(A, b), 1e-9)


def test_a_sparse_inverse_stays_sparse():
    A = sp.csc_array(sp.block_diag(100 * [SMALL]))
    inverse = fs.spsolve(A, sp.identity(300, format="csc"))
    assert inverse.nnz <= 900 and abs(A @ inverse - sp.identity(300)).max() <= 1e-14


def test_duplicates_are_summed_in_a_copy():
    A = sp.csc_array(([1.0, 2, 3, 4], [1, 0, 0, 1], [0, 3, 4]))
    assert_close(fs.spsolve(A, [5, 5]), np.ones(2), 1e-14)
    assert A.indices.tolist() == [1, 0, 0, 1] and A.data.tolist() == [1, 2, 3, 4]


def test_factors_do_not_follow_later_changes_to_the_matrix():
    A, b = sp.csc_array(grid()[0]), random(484)
    solve = fs.factorized(A, **PEELED)
    A.data *= 2
    assert residual(A / 2, solve(b), b) <= 1e-12


def test_what_is_not_offered_says_so():
    for name in "L", "U", "perm_r", "perm_c", "nnz":
        with pytest.raises(AttributeError, match=f"{name} is not offered.*Use SciPy's splu"):
            getattr(fs.splu(SMALL), name)
    with pytest.raises(TypeError, match="pass points as coords="):
        fs.spsolve(SMALL, LOADS, np.eye(3))
    with pytest.raises(TypeError, match="type object are not solved; convert"):
        fs.spsolve(SMALL, LOADS.astype(object))
    with pytest.raises(TypeError, match="no option 'drop_tol'"):
        fs.splu(SMALL, drop_tol=0.1)
