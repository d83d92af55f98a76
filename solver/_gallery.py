"""Model problems for the tests, the docs and the benchmarks.

Each returns `(A, coords)`: a CSR matrix, and one point per unknown. Grids are numbered with the last axis fastest.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

Problem = tuple[sp.csr_matrix, np.ndarray]


def poisson(n: int, d: int = 3) -> Problem:
    """Positive definite. The (2d + 1)-point Laplacian on n^d points between Dirichlet walls."""
    shape = (n,) * d
    return _laplacian(shape), _points(shape)


def strip(n: int, width: int = 51) -> Problem:
    """Positive definite. The five-point Laplacian on n by `width` points."""
    return _laplacian((n, width)), _points((n, width))


def contrast(n: int, d: int = 3, ratio: float = 1e6, share: float = 0.15, seed: int = 0) -> Problem:
    """Positive definite. Diffusion where random islands, `share` of the volume, conduct `ratio` times better."""
    field = gaussian_filter(np.random.default_rng(seed).standard_normal((n + 2,) * d), 2.0)
    conductivity = np.where(field > np.quantile(field, 1 - share), ratio**0.5, ratio**-0.5)
    return sp.csr_matrix(sum(_diffusion(conductivity, axis) for axis in range(d))), _points((n,) * d)


def helmholtz(n: int, d: int = 3, points_per_wavelength: float = 16) -> Problem:
    """Complex symmetric, indefinite. Waves between first-order absorbing walls."""
    shape, kh = (n,) * d, 2 * np.pi / points_per_wavelength
    diagonal = np.full(n, 2, complex)
    diagonal[[0, -1]] = 1 - 1j * kh
    line = _tridiagonal(n, -1, diagonal, -1)
    return _shifted(sum(_on_axis(line, shape, axis) for axis in range(d)), kh**2), _points(shape)


def cavity(n: int, d: int = 3, wavelengths: float = 2.1) -> Problem:
    """Real symmetric, indefinite. Waves between reflecting walls that are `wavelengths` apart."""
    A, coords = poisson(n, d)
    return _shifted(A, (2 * np.pi * wavelengths / (n + 1)) ** 2), coords


def convection(n: int, d: int = 3, peclet: float = 500.0) -> Problem:
    """Unsymmetric. Central differences for diffusion in a vortex that drifts along its axis."""
    A, coords = poisson(n, d)
    x, y = np.pi * coords[:, :2].T
    wind = [np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), *[np.full(n**d, 0.2)] * (d - 2)]
    slope = _tridiagonal(n, -0.5, 0.0, 0.5)
    transport = sum(sp.diags(speed) @ _on_axis(slope, (n,) * d, axis) for axis, speed in enumerate(wind))
    return (A + peclet / (n + 1) * transport).tocsr(), coords


def elasticity(n: int, nu: float = 0.49) -> Problem:
    """Positive definite. A cube of n^3 trilinear bricks, clamped on one face; three unknowns a node."""
    lam, mu = nu / ((1 + nu) * (1 - 2 * nu)), 1 / (2 * (1 + nu))
    shear = mu * sum(_brick_gradients(n, axis, axis) for axis in range(3))
    A = sp.kron(shear, sp.identity(3), "csr")
    for i, j in product(range(3), repeat=2):
        block = lam * _brick_gradients(n, i, j) + mu * _brick_gradients(n, j, i)
        A += sp.kron(block, sp.coo_matrix(([1.0], ([i], [j])), (3, 3)), "csr")
    nodes = _points((n + 1,) * 3)[(n + 1) ** 2 :]
    return _without_roundoff(A, 1e-13), np.repeat(nodes, 3, axis=0)


def meshed(path: str | PathLike[str], refinements: int, physics: str = "heat") -> Problem:
    """Positive definite. Linear tetrahedra for `"heat"` or `"elastic"`, on a body that is held at one end.

    `path` is an .npz file with `points`, (nodes, 3), and `tets`, (cells, 4), counted from 0. Needs scikit-fem.
    """
    if physics not in ("heat", "elastic"):
        raise ValueError(f"physics must be 'heat' or 'elastic', not {physics!r}")
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity
    from skfem.models.poisson import laplace

    with np.load(path) as file:
        mesh = skfem.MeshTet(file["points"].T.copy(), file["tets"].T.copy()).refined(refinements)
    element, form = skfem.ElementTetP1(), laplace
    if physics == "elastic":
        element, form = skfem.ElementVector(element), linear_elasticity(*lame_parameters(1.0, 0.3))
    basis = skfem.Basis(mesh, element, intorder=1)
    coords = basis.doflocs.T
    lengthwise = coords[:, np.argmax(np.ptp(coords, axis=0))]
    free = lengthwise > lengthwise.min() + 0.02 * np.ptp(lengthwise)
    return form.assemble(basis).tocsr()[free][:, free], coords[free]


def stokes(n: int) -> Problem:
    """Real symmetric saddle point. Taylor-Hood flow in a cube of 6 n^3 tetrahedra. Needs scikit-fem.

    Five faces are walls. The face x = 1 is an outflow, which fixes the pressure's constant. The 6n (2n - 1)^2
    velocities come first, three a node, then the (n + 1)^3 pressures: n = 23 gives 293,274 unknowns.
    """
    import skfem
    from skfem.models.poisson import laplace

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    velocity, pressure = (skfem.Basis(mesh, e, intorder=2) for e in (skfem.ElementTetP2(), skfem.ElementTetP1()))
    x, y, z = velocity.doflocs
    free = np.min([x, y, z, 1 - y, 1 - z], axis=0) > 0.25 / n
    viscous = sp.kron(laplace.assemble(velocity)[free][:, free], sp.identity(3), "csr")
    divergence: sp.csr_matrix = sum(
        sp.kron(_derivative(velocity, pressure, axis)[:, free], sp.eye(1, 3, axis), "csr") for axis in range(3)
    )
    A = sp.bmat([[viscous, -divergence.T], [-divergence, None]], "csr")
    coords = np.vstack([np.repeat(velocity.doflocs.T[free], 3, axis=0), pressure.doflocs.T])
    return _without_roundoff((A + A.T) / 2, 1e-13 / n), coords


def _points(shape: Sequence[int]) -> np.ndarray:
    """The interior points of a grid whose longest side spans the unit interval."""
    points = np.empty((*shape, len(shape)))
    for axis, index in enumerate(np.indices(shape, sparse=True)):
        points[..., axis] = (index + 1) / (max(shape) + 1)
    return points.reshape(-1, len(shape))


def _tridiagonal(n: int, below: float, diagonal: float | np.ndarray, above: float) -> sp.csr_matrix:
    bands = [below * np.ones(n - 1), diagonal * np.ones(n), above * np.ones(n - 1)]
    return sp.diags(bands, [-1, 0, 1], (n, n), "csr")


def _kronecker(factors: Sequence[sp.spmatrix]) -> sp.csr_matrix:
    return reduce(lambda left, right: sp.kron(left, right, "csr"), factors).tocsr()


def _on_axis(line: sp.spmatrix, shape: Sequence[int], axis: int) -> sp.csr_matrix:
    """Apply `line` to every grid line along `axis`."""
    return _kronecker([line if k == axis else sp.identity(n) for k, n in enumerate(shape)])


def _laplacian(shape: Sequence[int]) -> sp.csr_matrix:
    return sum(_on_axis(_tridiagonal(n, -1, 2, -1), shape, axis) for axis, n in enumerate(shape))


def _shifted(A: sp.csr_matrix, shift: float) -> sp.csr_matrix:
    return A - shift * sp.identity(A.shape[0], format="csr")


def _diffusion(conductivity: np.ndarray, axis: int) -> sp.spmatrix:
    """Flux along one axis. `conductivity` includes the walls; an edge takes the harmonic mean of its ends."""
    n, d = len(conductivity) - 2, conductivity.ndim
    before, after = (
        conductivity[tuple(end if k == axis else slice(1, -1) for k in range(d))]
        for end in (slice(None, -1), slice(1, None))
    )
    difference = _on_axis(sp.eye(n + 1, n) - sp.eye(n + 1, n, -1), (n,) * d, axis)
    return difference.T @ sp.diags((2 * before * after / (before + after)).ravel()) @ difference


def _brick_gradients(n: int, i: int, j: int) -> sp.csr_matrix:
    """∫ ∂_i φ ∂_j ψ over n^3 unit bricks, without the nodes of the face x = 0."""
    cells = np.r_[1, np.full(n - 1, 2.0), 1]  # how many touch each node of a line
    mixed = _tridiagonal(n + 1, 0.5, np.r_[-0.5, np.zeros(n - 1), 0.5], -0.5)
    by_derivatives = {
        (False, False): _tridiagonal(n + 1, 1 / 6, cells / 3, 1 / 6),
        (True, False): mixed,
        (False, True): mixed.T.tocsr(),
        (True, True): _tridiagonal(n + 1, -1, cells, -1),
    }
    x, y, z = (by_derivatives[axis == i, axis == j] for axis in range(3))
    return _kronecker([x[1:, 1:], y, z])


def _derivative(trial: Any, test: Any, axis: int) -> sp.csr_matrix:
    """∫ q ∂u/∂x_axis, between two scikit-fem bases."""
    import skfem

    return skfem.BilinearForm(lambda u, q, _: u.grad[axis] * q).assemble(trial, test)


def _without_roundoff(A: sp.csr_matrix, below: float) -> sp.csr_matrix:
    """Drop entries that cancel in exact arithmetic, since they would only add fill."""
    A.data[np.abs(A.data) < below] = 0
    A.eliminate_zeros()
    return A
