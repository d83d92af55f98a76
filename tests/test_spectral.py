"""Modes, inertia, determinants and samples, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg
from solver_cases import KINDS, PEELED, grid, hermitian, neumann, random, takes

import frontal_solver as fs
from frontal_solver import _gallery as gallery

MODES = {"whole": {}, "exact": {"tol": 0, "subdomain_size": 60}, "peeled": PEELED}
each_mode = pytest.mark.parametrize("mode", MODES)
A, POINTS = grid()
N, MASS = 484, sp.csr_array(sp.identity(484) - A / 12)


@each_mode
@pytest.mark.parametrize("kind", KINDS)
def test_the_determinant(kind, mode, backend):
    matrix, points = KINDS[kind]()
    if takes(backend, kind):
        M, (sign, size) = (
            fs.factorize(matrix, points, backend=backend, **MODES[mode]),
            np.linalg.slogdet(matrix.toarray()),
        )
        error = 1e-6 * max(N, abs(size)) if mode == "peeled" else 1e-9
        assert M.slogdet() == pytest.approx((sign, size), abs=error) and M.H.slogdet()[0] == pytest.approx(
            np.conj(sign), abs=error
        )


@each_mode
@pytest.mark.parametrize("seed", range(3))
def test_the_sign_follows_exchanges_and_delays(mode, seed):
    matrix = sp.csr_array((random(A.nnz, seed=seed) * (A.data != 4), A.indices, A.indptr))
    for each in matrix, matrix + matrix.T, -A[:-1, :-1], A[np.random.default_rng(seed).permutation(N)]:
        expected = np.linalg.slogdet(each.toarray())
        assert fs.factorize(each, **MODES[mode]).slogdet() == pytest.approx(tuple(expected), abs=1e-3)


@each_mode
@pytest.mark.parametrize("shift", [0, 0.3, 3.9, 9])
@pytest.mark.parametrize("make", [grid, hermitian])
def test_the_inertia(make, shift, mode, backend):
    matrix = make()[0] - shift * sp.identity(N)
    negative = int((np.linalg.eigvalsh(matrix.toarray()) < 0).sum())
    if backend != "cholmod" or shift == 0:
        assert fs.factorize(matrix, POINTS, backend=backend, **MODES[mode]).inertia() == (N - negative, negative, 0)


def test_an_eigenvalue_that_compression_hides_is_counted():
    matrix = A - (np.linalg.eigvalsh(A.toarray())[0] + 1e-7) * sp.identity(N)
    assert fs.factorize(matrix, POINTS, tol=0.1, **PEELED).inertia().negative == 1
    assert fs.factorize(A, POINTS, **PEELED).update(matrix).inertia().negative == 1


class Units(np.random.Generator):
    """Its noise is the identity, so that the samples are a square root of the covariance."""

    def __init__(self):
        super().__init__(np.random.PCG64(0))
        self.row = self.column = 0

    def standard_normal(self, shape):
        block, self.row = np.eye(*shape, self.row - self.column), self.row + shape[0]
        if self.row == N:
            self.row, self.column = 0, self.column + shape[1]
        return block


@each_mode
def test_samples_have_the_covariance(mode, backend):
    root = fs.factorize(A, POINTS, backend=backend, **MODES[mode]).sample(N, rng=Units(), rtol=1e-6)
    assert abs(root.T @ A @ root - np.eye(N)).max() < (2e-5 if mode == "peeled" else 1e-10)


def test_samples_are_near_exact_ones_by_default():
    root = fs.factorize(A, POINTS, **PEELED).sample(N, rng=Units())
    assert abs(root.T @ A @ root - np.eye(N)).max() < 1e-3


def test_complex_samples_and_their_shapes():
    M = fs.factorize(matrix := hermitian()[0], POINTS, **PEELED)
    x = M.sample(200, rng=0)
    assert (x.conj() * (matrix @ x)).mean() == pytest.approx(1, abs=0.02) and abs((x * x).mean()) < 0.02
    assert M.sample(rng=1).shape == (N,) and M.sample(0).shape == (N, 0)


def test_what_has_no_answer_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        (M := fs.factorize(A - sp.identity(N), POINTS, **PEELED)).sample(3)
    assert np.allclose(M.solve(A @ np.ones(N) - 1), 1)
    with pytest.raises(ValueError, match="symmetric or Hermitian"):
        fs.factorize(KINDS["general"]()[0]).inertia()
    with pytest.raises(fs.SingularMatrixError, match="shift it"):
        (singular := fs.factorize(neumann()[0], POINTS, **PEELED)).inertia()
    assert singular.slogdet() == (0, -np.inf)


def nearest(K, M, sigma, k):
    values = scipy.linalg.eigh(K.toarray(), M.toarray(), eigvals_only=True)
    return np.sort(values[np.argsort(abs(values - sigma))[:k]])


@pytest.mark.parametrize("options", [{}, PEELED], ids=["whole", "peeled"])
@pytest.mark.parametrize(("make", "sigma"), [(grid, 0), (neumann, -1e-3), (hermitian, 0), (grid, 1.01), (hermitian, 2)])
def test_modes_with_their_repetitions(make, sigma, options):
    values, vectors = fs.eigsh(K := make()[0], 8, MASS, sigma=sigma, coords=POINTS, **options)
    np.testing.assert_allclose(values, nearest(K, MASS, sigma, 8), rtol=1e-9, atol=1e-12)
    assert abs(K @ vectors - MASS @ vectors * values).max() < 1e-6
    np.testing.assert_allclose(vectors.conj().T @ MASS @ vectors, np.eye(8), atol=1e-7)


def test_a_cube_has_sixfold_modes(backend):
    K, points = gallery.poisson(9)
    values = fs.eigsh(K, 17, which="SM", coords=points, return_eigenvectors=False, backend=backend, **PEELED)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(K.toarray())[:17], rtol=1e-9)


@pytest.mark.parametrize("n", [4, 22])
@pytest.mark.parametrize(
    ("mode", "which", "sigma"),
    [
        ("buckling", "LM", 0.01),
        ("buckling", "LM", 0.7),
        ("cayley", "LM", 0.5),
        ("normal", "LA", 1.0),
        ("normal", "SA", 2.1),
    ],
)
def test_scipys_other_modes(n, mode, which, sigma):
    K = grid(n)[0] + sp.diags_array(0.1 * abs(random(n * n)))
    M = sp.diags_array(random(n * n, seed=1) + 0.5 if mode == "buckling" else 1 + abs(random(n * n, seed=1))).tocsr()
    arguments = {"sigma": sigma, "which": which, "mode": mode, "return_eigenvectors": False}
    np.testing.assert_allclose(fs.eigsh(K, 3, M, **arguments), np.sort(linalg.eigsh(K, 3, M, **arguments)), rtol=1e-8)


def test_massless_unknowns():
    M = sp.diags_array(np.arange(N) % 2 * 1.0).tocsr()
    np.testing.assert_allclose(fs.eigsh(A, 5, M, sigma=0)[0], np.sort(linalg.eigsh(A, 5, M, sigma=0)[0]), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, PEELED], ids=["whole", "peeled"])
def test_bad_pencils_are_refused(options):
    for mass in -MASS, A - sp.identity(N):
        with pytest.raises(ValueError, match="M is not positive definite"):
            fs.eigsh(A, 3, mass, sigma=0, **options)
    for K, sigma in (neumann()[0], 0), (A, np.linalg.eigvalsh(A.toarray())[3]):
        with pytest.raises(fs.SingularMatrixError, match="is an eigenvalue"):
            fs.eigsh(K, 3, sigma=sigma, **options)
    with pytest.raises(ValueError, match="not symmetric"):
        fs.eigsh(sp.triu(A), 3, sigma=0)
    with pytest.raises(linalg.ArpackNoConvergence, match="maxiter"):
        fs.eigsh(A, 3, sigma=0, maxiter=1, **options)
