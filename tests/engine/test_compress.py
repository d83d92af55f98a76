"""What `compress` promises for awkward operators and bad arguments."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from engine_cases import FORMATS, Counted, dense, kernel_matrix, point_set, true_error
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import frontal_h
from frontal_h import AccuracyWarning, compress, compression, relative_error

pytestmark = pytest.mark.filterwarnings("error")
N = 900
LINE = point_set("line", N)
GENERAL, SYMMETRIC = kernel_matrix(LINE), kernel_matrix(LINE, "symmetric")


def operator(forward, adjoint=None, n=N):
    return LinearOperator((n, n), matvec=forward, matmat=forward, rmatvec=adjoint, rmatmat=adjoint, dtype=float)


@pytest.fixture
def too_large_to_copy(monkeypatch):
    monkeypatch.setattr(compression, "_DENSE_BYTES", 0)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("scale, dtype", [(1e-30, "f8"), (1e30, "f8"), (1e-30, "f4"), (1e30, "f4")])
def test_any_scale(scale, dtype, format):
    A = (GENERAL * scale).astype(dtype)
    H = compress(A, LINE, tol=1e-4, format=format)
    assert H.report.method == "peeled" and true_error(A, H) <= 3e-4
    assert relative_error(A, H) == pytest.approx(true_error(A, H), rel=0.2)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("rank", [None, 5])
def test_zero_identity_and_one_point(format, rank):
    for A, points in ((np.zeros((N, N)), LINE), (np.eye(N, dtype=int), LINE), (np.array([[3.0]]), [[0.5, 2]])):
        H = compress(sp.csr_array(A), points, rank=rank, format=format)
        assert (dense(H) == A).all() and relative_error(A, H) == 0


def test_a_matvec_gets_vectors():
    weights = 1 + LINE[:, 0]
    op = LinearOperator((N, N), matvec=lambda x: SYMMETRIC @ x + weights * x, dtype=float)
    H, A = compress(op, LINE, symmetry="symmetric"), SYMMETRIC + np.diag(weights)
    assert true_error(A, H) <= 3e-6
    assert relative_error(op, H) == pytest.approx(true_error(A, H), rel=0.2)


def test_an_operator_may_overwrite_its_argument():
    def in_place(x):
        x[:] = SYMMETRIC @ x
        return x

    assert true_error(SYMMETRIC, compress(operator(in_place), LINE, symmetry="symmetric")) <= 3e-6


def test_the_seed_fixes_the_result():
    first, again, other = (dense(compress(GENERAL, LINE, seed=seed)) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_columns_are_taken_where_they_are_fewer_and_still_compressed():
    points = point_set("square", N)
    A = kernel_matrix(points)
    H = compress(op := Counted(A), points, leaf_size=30)
    assert H.report.method == "columns" and "columns" in str(H.report)
    assert H.samples == op.forward + op.backward == N + 2
    assert H.nbytes < 0.7 * A.nbytes and true_error(A, H) <= 3e-6
    assert compress(A, points, rank=20, leaf_size=30).report.method == "peeled"


@pytest.mark.parametrize("format", FORMATS)
def test_a_small_incompressible_operator_is_kept_dense(format):
    A = np.random.default_rng(0).standard_normal((N, N))
    H = compress(A, LINE, format=format)
    assert H.report.method == "dense" and H.samples <= 2 * N + 2 and (dense(H) == A).all()


@pytest.mark.parametrize("format", ["h1", "h2"])
def test_a_large_incompressible_operator_warns_early(too_large_to_copy, format, monkeypatch):
    monkeypatch.setattr(compression, "_HIGHEST_RANK", 48)
    n = 8000
    shuffle = sp.eye_array(n, format="csr")[np.random.default_rng(0).permutation(n)]
    with pytest.warns(AccuracyWarning, match="ranks above"):
        H = compress(shuffle, np.arange(n), format=format)
    assert H.samples < n / 2 and H.nbytes < 8 * n * n / 8 and H.report.error > 0.5


@pytest.mark.parametrize("leaf_size, method", [(32, "peeled"), (N, "dense")])
@pytest.mark.parametrize("format", FORMATS)
def test_noise_is_reported_and_not_chased(format, leaf_size, method):
    rng = np.random.default_rng(0)
    op = operator(lambda x: SYMMETRIC @ x + 1e-6 * np.linalg.norm(x, axis=0) * rng.standard_normal(x.shape))
    with pytest.warns(AccuracyWarning, match="noisy") as caught:
        H = compress(op, LINE, tol=1e-10, format=format, symmetry="symmetric", leaf_size=leaf_size)
    reached = float(re.search(r"error of (\S+),", str(caught[0].message))[1])
    assert H.report.method == method and H.samples <= N + 1
    assert reached / 3 < true_error(SYMMETRIC, H) < min(3 * reached, 1e-2)


def test_a_tolerance_below_rounding_warns():
    with pytest.warns(AccuracyWarning, match="float32"):
        H = compress(GENERAL.astype("f4"), LINE, tol=1e-10)
    assert true_error(GENERAL, H) < 1e-5


LIES = [
    (operator(GENERAL.__matmul__, GENERAL.__matmul__), None, "adjoint does not match"),
    (operator(GENERAL.__matmul__, lambda x: 0 * x), None, "adjoint does not match"),
    (operator(GENERAL.__matmul__), "symmetric", "not symmetric"),
]


@pytest.mark.parametrize("op, symmetry, cause", LIES)
@pytest.mark.parametrize("format", ["h1", "h2"])
def test_a_wrong_adjoint_or_symmetry_warns(too_large_to_copy, format, op, symmetry, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        compress(op, LINE, tol=1e-4, format=format, symmetry=symmetry)


@pytest.mark.parametrize("op, symmetry, cause", LIES)
def test_columns_do_not_depend_on_the_adjoint_or_symmetry(op, symmetry, cause):
    H = compress(op, LINE, leaf_size=450, symmetry=symmetry, tol=1e-9)
    assert H.report.method != "peeled" and true_error(GENERAL, H) <= 3e-9


def test_a_missed_tolerance_is_tightened(too_large_to_copy, monkeypatch):
    monkeypatch.setattr(compression, "_FIRST_SHARE", 30)
    H = compress(GENERAL, LINE)
    assert H.samples > 1.5 * sum(level.samples for level in H.report.levels) and true_error(GENERAL, H) <= 3e-6


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": float("nan")}, ValueError, "tol"),
        ({"rank": 0}, ValueError, "rank"),
        ({"rank": 2.5}, ValueError, "rank"),
        ({"format": "hss"}, ValueError, "uniform-h1"),
        ({"symmetry": True}, ValueError, "symmetry"),
        ({"leaf_size": 0}, ValueError, "leaf_size"),
        ({"colouring": "greedy"}, ValueError, "colouring"),
        ({"points": np.arange(5)}, ValueError, "5 points"),
        ({"points": [0, 1, np.nan, 3]}, ValueError, r"points\[2\]"),
        ({"points": np.arange(4) * 1j}, TypeError, "real"),
        ({"op": np.ones((4, 3))}, ValueError, "square"),
        ({"op": np.sin}, TypeError, "LinearOperator"),
        ({"op": np.full((4, 4), np.nan)}, ValueError, "NaN"),
        ({"op": operator(lambda x: x, n=4)}, TypeError, "adjoint"),
        ({"op": operator(lambda x: 1j * x, n=4), "symmetry": "symmetric"}, TypeError, "complex"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        compress(**{"op": np.eye(4), "points": np.arange(4)} | arguments)


def test_report():
    H = compress(GENERAL, LINE, rank=6, leaf_size=120)
    report, last = H.report, H.report.levels[-1]
    assert (last.boxes, last.far_blocks, last.near_blocks, last.far_colours, last.near_colours) == (8, 18, 22, 6, 3)
    assert last.max_rank == 6 and 0 < report.net_seconds < report.seconds
    assert report.error == pytest.approx(true_error(GENERAL, H), rel=0.3)
    assert str(report).splitlines()[5].split()[:6] == ["3", "8", "18", "22", "6", "3"]
    assert report._repr_html_().count("<tr>") == 5


def test_table():
    table = frontal_h.Table("a < b", ["name", "count"], [["x", np.int64(12345)], [None, 0.12345]], ["note"])
    assert str(table) == "a < b\nname   count\n   x  12,345\n       0.123\nnote"
    assert "<caption>a &lt; b</caption>" in table._repr_html_()


def running_sums(reuses_output=False):
    """Right only for vectors of shape (n,): a column of shape (n, 1) comes back unchanged."""
    out = np.empty(N) if reuses_output else None
    return LinearOperator(
        (N, N), lambda x: np.cumsum(x, axis=-1, out=out), lambda x: np.cumsum(x[::-1], axis=-1)[::-1], dtype=float
    )


class BlocksOneWay(LinearOperator):
    def _matmat(self, x):
        return np.cumsum(x, axis=0)

    def _rmatvec(self, x):
        return np.cumsum(x[::-1], axis=-1)[::-1]


SUMS = np.tri(N)
AWKWARD_OPERATORS = {
    "scaled": (2 * running_sums(), 2 * SUMS),
    "transposed": (running_sums().T, SUMS.T),
    "sum": (running_sums() + aslinearoperator(GENERAL), SUMS + GENERAL),
    "product": (aslinearoperator(SUMS) @ running_sums().H, SUMS @ SUMS.T),
    "blocks one way": (BlocksOneWay(float, (N, N)), SUMS),
    "blocks the other way": (BlocksOneWay(float, (N, N)).H, SUMS.T),
    "reused output": (running_sums(reuses_output=True), SUMS),
    "big-endian": (SUMS.astype(">f8"), SUMS),
}


@pytest.mark.parametrize("name", AWKWARD_OPERATORS)
def test_operators_are_read_as_their_vector_products_define_them(name):
    op, matrix = AWKWARD_OPERATORS[name]
    assert true_error(matrix, compress(op, LINE)) <= 3e-6
