"""The Neumann-to-Dirichlet operator T = S (I/2 + D*)⁻¹, a product that is never formed.

With the paper's signs T belongs to the region outside the contour. The black box is a dense S and a dense LU.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import circulant, lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator

from .contour import Contour, star
from .measure import Row, compare_formats

TITLE = "Neumann-to-Dirichlet operator, dense black box (r = 20, m = 200)"
SIZES = {"quick": (800, 1200), "full": (800, 1600, 3200, 6400)}

# Sixth-order corrections to the trapezoidal weights, 1 to 6 nodes from a logarithmic singularity.
KAPUR_ROKHLIN = np.array(
    [
        4.967362978287758,
        -16.20501504859126,
        25.85153761832639,
        -22.22599466791883,
        9.930104998037539,
        -1.817995878141594,
    ]
)


def single_layer(contour: Contour) -> np.ndarray:
    factors = np.r_[0, 1 + KAPUR_ROKHLIN, np.ones(len(contour.nodes) - 13), 1 + KAPUR_ROKHLIN[::-1]]
    return np.log(abs(contour.differences())) * circulant(factors) * (-contour.weights / (2 * np.pi))


def adjoint_double_layer(contour: Contour) -> np.ndarray:
    kernel = (contour.normals[:, None] / contour.differences()).real  # n(x)·(x − y) / |x − y|²
    np.fill_diagonal(kernel, contour.curvatures / 2)
    return kernel * (contour.weights / (2 * np.pi))


def neumann_to_dirichlet(contour: Contour) -> LinearOperator:
    S = single_layer(contour)
    lu = lu_factor(np.eye(len(S)) / 2 + adjoint_double_layer(contour))

    def forward(x: np.ndarray) -> np.ndarray:
        return S @ lu_solve(lu, x, check_finite=False)

    def adjoint(x: np.ndarray) -> np.ndarray:
        return lu_solve(lu, S.T @ x, trans=1, check_finite=False)

    return LinearOperator(S.shape, matvec=forward, matmat=forward, rmatvec=adjoint, rmatmat=adjoint, dtype=float)


def quadrature_error(T: LinearOperator, contour: Contour) -> float:
    """The relative error of T on a known solution, the field of a dipole inside the contour."""
    offsets = contour.nodes - (0.2 + 0.1j)
    values, inward_derivatives = (1 / offsets).real, (contour.normals / offsets**2).real
    return float(abs(T @ inward_derivatives - values).max() / abs(values).max())


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        contour = star(n)
        T = neumann_to_dirichlet(contour)
        check = {"quadrature_error": quadrature_error(T, contour)}
        yield from (row | check for row in compare_formats(T, contour.points, rank=20, leaf_size=200))
