"""The Neumann-to-Dirichlet operator T = S (I/2 + D*)⁻¹, a product that is never formed.

With the paper's signs T belongs to the region outside the contour. The black box works by FFTs.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg import matmul_toeplitz
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .contour import Contour, star
from .double_layer import kernel
from .measure import Row, compare_formats
from .smooth import coarse_size, interpolation, smooth_kernel

TITLE = "Neumann-to-Dirichlet operator, through FFTs (r = 20, m = 200)"
SIZES = {"quick": (800, 1200), "full": (800, 3200, 12800, 51200)}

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


def _on_a_circle(n: int) -> np.ndarray:
    """log |x − y| from the first of n points on the unit circle, with 0 for itself."""
    return np.r_[0, np.log(2 * np.sin(np.pi * np.arange(1, n) / n))]


def _speeds(contour: Contour) -> np.ndarray:
    return contour.weights * len(contour.nodes) / (2 * np.pi)


def single_layer(n: int) -> LinearOperator:
    """The logarithm is that of a circle, which is a convolution, and a smooth rest. A band corrects the weights."""
    contour, coarse, rows = star(n), star(m := coarse_size(n)), np.arange(n)
    rest = np.log(abs(coarse.differences())) - _on_a_circle(m)[abs(rows[:m, None] - rows[:m])]
    np.fill_diagonal(rest, np.log(_speeds(coarse)))
    band = sp.diags_array(-np.log(_speeds(contour)))
    for step, correction in enumerate(KAPUR_ROKHLIN, 1):
        logs = np.log(abs(contour.nodes - np.roll(contour.nodes, -step)))
        ahead = sp.csr_array((correction * logs, (rows, (rows + step) % n)), shape=(n, n))
        band = band + ahead + ahead.T

    def convolve(x: np.ndarray) -> np.ndarray:
        return matmul_toeplitz(_on_a_circle(n), x)

    circle = LinearOperator((n, n), convolve, convolve, convolve, float, convolve)
    weights = aslinearoperator(sp.diags_array(-contour.weights / (2 * np.pi)))
    return (circle + smooth_kernel(rest, n) + aslinearoperator(band)) @ weights


def neumann_to_dirichlet(n: int) -> LinearOperator:
    """D* = U V has the rank of the coarse grid, so Woodbury's formula inverts I/2 + D*."""
    m, weights = coarse_size(n), aslinearoperator(sp.diags_array(star(n).weights / (2 * np.pi)))
    U, V = interpolation(n) @ aslinearoperator(-kernel(star(m)).T), interpolation(n).T @ weights
    core = aslinearoperator(np.linalg.inv(np.eye(m) / 2 + V @ U @ np.eye(m)))
    return single_layer(n) @ (2 * (aslinearoperator(sp.eye_array(n)) - U @ core @ V))


def quadrature_error(T: LinearOperator, contour: Contour) -> float:
    """The relative error of T on a known solution, the field of a dipole inside the contour."""
    offsets = contour.nodes - (0.2 + 0.1j)
    values, inward_derivatives = (1 / offsets).real, (contour.normals / offsets**2).real
    return float(abs(T @ inward_derivatives - values).max() / abs(values).max())


def run(sizes: Iterable[int]) -> Iterator[Row]:
    for n in sizes:
        contour = star(n)
        T = neumann_to_dirichlet(n)
        check = {"quadrature_error": quadrature_error(T, contour)}
        yield from (row | check for row in compare_formats(T, contour.points, rank=20, leaf_size=200))
