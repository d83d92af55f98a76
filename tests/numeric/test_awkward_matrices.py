"""Matrices that trip sparse solvers: each is solved, or refused with the cause."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.helpers import curl, dot
from solver_cases import (
    KINDS,
    PEELED,
    each_backend_and_mode,  # noqa: F401
    grid,
    neumann,
    random,
    residual,
    steps_to_solve,
    takes,
)

import frontal_solver as fs
from frontal_solver import _gallery as gallery

A, COORDS = grid()
N = A.shape[0]
WALL = COORDS[:, 0] == COORDS[0, 0]
diagonal = sp.diags_array


def refused(matrix, kind, options):
    """Whether the backend does not take this kind of matrix, in which case it must say so."""
    if takes(options["backend"], kind):
        return False
    with pytest.raises(ValueError, match="positive definite matrix, but|real matrices only"):
        fs.factorize(matrix, **options)
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_each_symmetry_is_told_apart(options, kind):
    matrix, coords = KINDS[kind]()
    if not refused(matrix, kind, options):
        report = fs.factorize(matrix, coords, **options).report
        assert report.kind == kind.removeprefix("complex ").replace("indefinite", "hermitian")
        assert (report.peeled_fronts > 0) == ("peel_above" in options)
        assert steps_to_solve(matrix, coords, **options) <= 15


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_symmetric_only_to_rounding(options, dtype):
    matrix = A.astype(dtype)
    matrix.data *= 1 + np.finfo(dtype).eps * random(A.nnz).astype(dtype)
    assert (matrix != matrix.T).nnz > 0
    assert fs.factorize(matrix, COORDS, **options).report.kind == "definite"
    assert steps_to_solve(matrix, COORDS, **options) <= 15


def test_negative_definite(options):
    assert steps_to_solve(-A, COORDS, **options) <= 15


def saddle_point():
    constraints = sp.kron(sp.identity(N // 4), np.array([[1.0, -1, 2, 1]]))
    return sp.block_array([[A, constraints.T], [constraints, None]], format="csr")


def resonant():
    """Each quarter of a 21 by 21 grid resonates. Uneven couplings to the cuts keep the whole from doing so."""
    matrix, coords = grid(21)
    cut = (abs(coords - 0.5) < 1e-9).any(axis=1)
    uneven = sp.csr_array(matrix.multiply(cut[:, None]))
    uneven.data *= 0.2 * random(uneven.nnz)
    return matrix + uneven + uneven.T - (4 - 4 * np.cos(np.pi / 11)) * sp.identity(21**2)


HARD = {
    "unit rows": ("general", lambda: diagonal(1.0 * ~WALL) @ A + diagonal(1.0 * WALL)),
    "one triangle": ("general", lambda: sp.triu(A)),
    "permuted rows": ("general", lambda: A[np.random.default_rng(0).permutation(N)]),
    "zero diagonal": ("indefinite", lambda: sp.csr_array(gallery.strip(22, 20)[0]) - 4 * sp.identity(440)),
    "tiny diagonal": ("indefinite", lambda: gallery.strip(22, 20)[0] - (4 - 1e-12) * sp.identity(440)),
    "skew": ("general", lambda: sp.triu(gallery.strip(22, 20)[0], 1) - sp.tril(gallery.strip(22, 20)[0], -1)),
    "saddle point": ("indefinite", saddle_point),
    "unsymmetric saddle point": ("general", lambda: diagonal(np.r_[np.ones(N), -np.ones(N // 4)]) @ saddle_point()),
    "resonant subdomains": ("indefinite", resonant),
    "positive diagonal yet indefinite": ("indefinite", lambda: A - 0.05 * sp.identity(N)),
    "separate bodies": ("definite", lambda: sp.block_diag([A, grid(9)[0], sp.identity(30), grid(15)[0]])),
    "diagonal": ("definite", lambda: diagonal(np.arange(1.0, 3000))),
    "dense row and column": (
        "definite",
        lambda: sp.block_array([[A, np.full((N, 1), 0.01)], [np.full((1, N), 0.01), np.array([[9.0]])]]),
    ),
    "mean constraint": (
        "indefinite",
        lambda: sp.block_array([[neumann()[0], np.ones((N, 1))], [np.ones((1, N)), None]]),
    ),
    "one unknown": ("definite", lambda: sp.csr_array([[3.0]])),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_matrices(options, name):
    kind, make = HARD[name]
    matrix = sp.csr_array(make())
    if not refused(matrix, kind, options):
        coords = grid(21)[1] if name == "resonant subdomains" else None
        assert steps_to_solve(matrix, coords, random(matrix.shape[0]), **options) <= 30


def test_resonant_subdomains_are_shifted_and_counted():
    assert fs.factorize(resonant(), grid(21)[1], **PEELED).report.perturbed_blocks >= 4


@pytest.mark.parametrize("seed", range(6))
def test_an_exact_factorization_survives_nearly_singular_blocks(seed):
    rng = np.random.default_rng(seed)
    half = sp.csr_array((rng.standard_normal(600), rng.integers(120, size=(2, 600))), shape=(120, 120))
    matrix = half - half.T + 1e-9 * sp.identity(120)  # every block of odd size is singular but for the diagonal
    assert steps_to_solve(matrix, tol=0, subdomain_size=12) <= 10


def test_no_unknowns(options):
    empty = sp.csr_array((0, 0))
    assert fs.solve(empty, np.zeros(0), np.zeros((0, 3)), **options).shape == (0,)
    assert (fs.factorize(empty, **options) @ np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("penalty", [1e9, 1e16, 1e30])
@pytest.mark.parametrize("kind", ["definite", "general"])
def test_a_penalty_does_not_hide_the_interior(options, kind, penalty):
    matrix = KINDS[kind]()[0] + diagonal(penalty * WALL)
    if not refused(matrix, kind, options):
        b, rows = np.where(WALL, penalty * (1 + COORDS[:, 1]), 0.01), 1 / matrix.diagonal()
        x = fs.solve(matrix, b, COORDS, **options)
        assert residual(matrix, x, b) <= 1e-8 and residual(diagonal(rows) @ matrix, x, rows * b) <= 1e-8
        np.testing.assert_allclose(x, np.linalg.solve((diagonal(rows) @ matrix).toarray(), rows * b), atol=1e-6)


def units(layout, n, seed):
    exponents = np.random.default_rng(seed).uniform(-8, 8, n)
    return diagonal(10 ** (exponents if layout == "scattered" else exponents[np.arange(n) * (3 + seed) // n]))


@pytest.mark.parametrize("layout", ["scattered", "by region"])
@pytest.mark.parametrize("alike", [True, False], ids=["alike", "rows and columns apart"])
@pytest.mark.parametrize("name", ["definite", "general", "saddle point"])
def test_mixed_units_cost_few_more_steps(options, name, alike, layout):
    plain = saddle_point() if name == "saddle point" else KINDS[name]()[0]
    n = plain.shape[0]
    rows, columns = units(layout, n, 0), units(layout, n, 0 if alike else 1)
    matrix = rows @ plain @ columns
    if not refused(matrix, name if alike else "general", options):
        b = rows @ (plain @ random(n))
        assert steps_to_solve(matrix, b=b, **options) <= steps_to_solve(plain, **options) + 4
        np.testing.assert_allclose(columns @ fs.solve(matrix, b, **options), random(n), atol=1e-4)


@pytest.mark.parametrize("layout", ["wide regions", "graded rows", "graded columns"])
def test_units_that_change_slowly_over_a_large_grid(layout):
    plain, coords = gallery.convection(90, 2, 30)
    regions = np.array([8.0, -8, 3, -5])[(4 * coords).astype(int)].T
    slope, level = 16 * coords[:, 0] - 8, np.zeros(8100)
    exponents = {"wide regions": regions, "graded rows": (slope, level), "graded columns": (level, slope)}[layout]
    rows, columns = (diagonal(10**each) for each in exponents)
    M, x = fs.factorize(rows @ plain @ columns, coords, subdomain_size=1000, peel_above=50), random(8100)
    assert M.report.precision == "single" and M.report.perturbed_blocks == 0
    assert np.linalg.norm(columns @ (M @ (rows @ (plain @ x))) - x) <= 0.1 * np.linalg.norm(x)


def test_a_subdomain_far_from_normal_is_not_called_singular():
    plain, coords = gallery.convection(12)
    rows, columns = (diagonal(10 ** (10 * axis)) for axis in coords.T[:2])
    matrix, b = rows @ plain @ columns, rows @ (plain @ random(12**3))
    assert residual(matrix, fs.solve(matrix, b, coords, subdomain_size=900, peel_above=50), b) <= 1e-8


def test_neumann_problem(options):
    matrix = neumann()[0]
    b = matrix @ random(N)
    assert residual(matrix, fs.solve(matrix, b, COORDS, **options), b) <= 1e-8
    for outside in (b + 1, b + 1e-4):
        with pytest.raises(fs.SingularMatrixError, match="singular"):
            fs.solve(matrix, outside, COORDS, **options)


@pytest.mark.parametrize("line", ["row", "column"])
def test_an_empty_line_is_named(options, line):
    mask = diagonal(1.0 * (np.arange(N) != 17))
    with pytest.raises(fs.SingularMatrixError, match=f"singular: {line} 17 is empty"):
        fs.solve(mask @ A if line == "row" else A @ mask, np.ones(N), **options)


def test_a_pattern_without_a_full_matching_is_singular():
    with pytest.raises(fs.SingularMatrixError, match="structurally singular"):
        fs.factorize(sp.csr_array([[1.0, 2, 3], [4, 0, 0], [5, 0, 0]]))


@pytest.mark.parametrize("with_coords", [True, False])
def test_stokes_flow_through_peeled_fronts(with_coords):
    matrix, coords = gallery.stokes(5)
    M, steps = fs.factorize(matrix, coords if with_coords else None, subdomain_size=500, peel_above=200), []
    b = random(matrix.shape[0])
    assert residual(matrix, M.solve(b, callback=steps.append), b) <= 1e-8
    assert M.report.peeled_fronts >= 4 and len(steps) <= 30


def test_large_unknowns_do_not_excuse_a_wrong_first_guess_of_small_ones():
    step, identity = diagonal([-1.0, 1], offsets=[0, 1], shape=(10, 11)), sp.identity(10)
    divergence = sp.hstack([sp.kron(step, identity), sp.kron(identity, step)])
    darcy = sp.block_array([[1e12 * sp.identity(220), divergence.T], [divergence, None]], format="csr")
    pressure, well = divergence.T @ np.full(100, 1e7), 1e-7 * (np.arange(100) == 55)
    M, b = fs.factorize(darcy), np.r_[pressure, -well]
    flux, expected = M.solve(b, x0=M.solve(np.r_[pressure, well]))[:220], np.linalg.solve(darcy.toarray(), b)[:220]
    np.testing.assert_allclose(flux, expected, atol=1e-6 * abs(expected).max())


def curl_curl(n, mass):
    """With no mass every gradient is a null vector. A uniform current is in the range."""
    basis = skfem.Basis(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n)] * 3), skfem.ElementTetN0())
    form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) + mass * dot(u, v), dtype=type(mass))
    current = skfem.LinearForm(lambda v, _: v[2]).assemble(basis)
    return skfem.condense(form.assemble(basis), current, D=basis.get_dofs(), expand=False)


@pytest.mark.parametrize("mass", [1e-6, 1e-9, 0.0])
@pytest.mark.parametrize("n, subdomain_size", [(9, 500), (13, None)])
def test_many_tiny_eigenvalues(mass, n, subdomain_size):
    matrix, b = curl_curl(n, mass)
    assert steps_to_solve(matrix, b=b, tol=0, subdomain_size=subdomain_size) <= 3
