"""The forms in which matrices, vectors and coordinates arrive."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, each_backend_and_mode, grid, random, residual, steps_to_solve  # noqa: F401

import frontal_solver as fs

A, COORDS = grid()
N = A.shape[0]
B = random(N)


def forms():
    yield from (A.asformat(name) for name in ("csc", "coo", "dia", "lil", "dok"))
    yield sp.bsr_matrix(A, blocksize=(2, 2))  # stores zeros
    yield sp.csr_array((A.data, A.indices.astype(np.int64), A.indptr.astype(np.int64)))
    backwards = np.concatenate([np.arange(start, stop)[::-1] for start, stop in zip(A.indptr, A.indptr[1:])])
    unsorted = sp.csr_array((A.data[backwards], A.indices[backwards], A.indptr.copy()))
    duplicated = sp.csr_array((A.data.repeat(2) / 2, A.indices.repeat(2), 2 * A.indptr))
    for matrix in (unsorted, duplicated, sp.csc_array((duplicated.data, duplicated.indices, duplicated.indptr))):
        for array in (matrix.data, matrix.indices, matrix.indptr):
            array.flags.writeable = False
        yield matrix


def test_every_format_gives_the_same_answer_and_is_left_unchanged(options):
    expected = np.linalg.solve(A.toarray(), B)
    for matrix in forms():
        before = copy.deepcopy(matrix)
        np.testing.assert_allclose(fs.solve(matrix, B, COORDS, rtol=1e-12, **options), expected, atol=1e-9)
        for name in {"data", "indices", "indptr"} & vars(matrix).keys():
            assert np.array_equal(getattr(matrix, name), getattr(before, name))


def test_the_factorization_does_not_follow_later_changes_to_the_matrix():
    matrix = A.copy()
    M = fs.factorize(matrix)
    matrix.data *= 2
    assert residual(A, M.solve(B), B) <= 1e-8


def test_x_has_the_shape_of_b(options):
    M, block = fs.factorize(A, COORDS, **options), random(N, 6)
    block.flags.writeable = False
    for b in (block[:, 2], block[:, :1], np.asfortranarray(block), block[::-1, ::2], B.tolist(), B + 1j * B[::-1]):
        x = M.solve(b)
        assert x.shape == np.shape(b) and x.dtype == np.asarray(b).dtype
        assert residual(A, x, np.asarray(b)) <= 1e-8
    assert residual(A, M.solve(A[:, :3]), A[:, :3].toarray()) <= 1e-8
    for shape in ((N,), (N, 2), (N, 0)):
        assert np.array_equal(M.solve(np.zeros(shape)), np.zeros(shape))
        assert np.array_equal(M @ np.zeros(shape), np.zeros(shape))


@pytest.mark.parametrize("shape", [(N,), (N, 6)])
def test_read_only_vectors_pass_the_coarse_space(shape):
    M, b = fs.factorize(A, COORDS, near_null=np.ones(N), **PEELED), random(*shape)
    expected = M @ b
    b.flags.writeable = False
    assert np.array_equal(M @ b, expected)
    assert residual(A, M.solve(b), b) <= 1e-8


def test_each_column_meets_rtol_whatever_its_size():
    sizes = np.array([1e-200, 1, 1e200])
    x = fs.solve(A, np.c_[random(N, 3) * sizes, np.zeros(N)], COORDS, **PEELED)
    assert residual(A, x[:, :3] / sizes, random(N, 3)) <= 1e-8 and not x[:, 3].any()


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_matrix_of_extreme_size(size):
    assert residual(A, fs.solve(A * size, B, COORDS, **PEELED) * size, B) <= 1e-8


@pytest.mark.parametrize("dtype", [np.float32, np.int8, np.int64])
def test_narrow_types_are_promoted(options, dtype):
    b = np.arange(N)
    x = fs.solve(A.astype(dtype), b, COORDS, **options)
    assert x.dtype == float and residual(A, x, b) <= 1e-8


def test_a_first_guess_is_used_and_left_unchanged():
    M, steps = fs.factorize(A, COORDS, **PEELED), []
    x0 = M.solve(B, rtol=1e-10)
    x0.flags.writeable = False
    assert np.array_equal(M.solve(B, x0=x0, callback=steps.append), x0) and not steps
    assert residual(A, M.solve(B, x0=1e6 * B), B) <= 1e-8


COORDINATES = {
    "coincident": np.zeros((N, 3)),
    "partly coincident": COORDS.round(1),
    "in a plane": COORDS @ random(2, 3),
    "offset": COORDS + 1e7,
    "graded": 1e6**COORDS,
    "unrelated": random(N, 3),
    "transposed": COORDS.T,
    "one axis": COORDS[:, 0],
    "by node": COORDS[::2],
    "integers": (23 * COORDS).round().astype(np.uint8),
    "none": None,
}


@pytest.mark.parametrize("name", COORDINATES)
def test_awkward_coordinates(options, name):
    assert steps_to_solve(A, COORDINATES[name], **options) <= 15


def test_useless_coordinates_give_way_to_the_graph():
    with_them, without = (fs.factorize(A, coords, **PEELED) for coords in (random(N, 3), None))
    assert np.array_equal(with_them @ B, without @ B)


def spoiled(array, where, value):
    array = array.copy()
    array[where] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": spoiled(A, (5, 6), np.nan)}, ValueError, r"A\[5, 6\] is nan"),
        ({"A": A[:, :-1]}, ValueError, r"\(484, 483\)"),
        ({"A": A.toarray()}, TypeError, "csr_array"),
        ({"b": spoiled(B, 7, np.inf)}, ValueError, r"b\[7\] is inf"),
        ({"b": B[:-1]}, ValueError, r"\(483,\).*\(484, 484\)"),
        ({"b": ["a"] * N}, TypeError, "numbers"),
        ({"x0": random(N, 2)}, ValueError, "x0 has shape"),
        ({"coords": spoiled(COORDS, (3, 1), np.nan)}, ValueError, r"coords\[3, 1\] is nan"),
        ({"coords": COORDS[:-1]}, ValueError, r"\(483, 2\)"),
        ({"coords": COORDS * 1j}, TypeError, "real"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"workers": 0}, ValueError, "workers"),
        ({"subdomain_size": 2.5}, TypeError, "subdomain_size"),
        ({"backend": "umfpack"}, ValueError, "superlu"),
        ({"tolerance": 1e-3}, TypeError, "no option 'tolerance'"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(monkeypatch, arguments, error, message):
    monkeypatch.delattr("frontal_solver.driver.loops.examined")
    with pytest.raises(error, match=message):
        fs.solve(**{"A": A, "b": B} | arguments)


@pytest.mark.parametrize(("scale", "size", "reached"), [(1e200, 1e-200, 1), (1, 1e-320, 1e-6), (1e-200, 1e200, np.inf)])
def test_a_solution_outside_the_range_of_doubles_is_refused(scale, size, reached):
    with pytest.raises(fs.ConvergenceError, match="rescale") as caught:
        fs.solve(scale * A, np.c_[np.zeros(A.shape[0]), np.full(A.shape[0], size)])
    assert caught.value.residual >= reached
