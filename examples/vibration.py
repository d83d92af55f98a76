"""The lowest modes of the air in a room with soft walls, by `fs.eigsh` and by SciPy's LOBPCG."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import lobpcg
from skfem.models import laplace, mass

import frontal_solver as fs

ROOM = np.array([5.0, 4.0, 3.0])  # m
SOUND = 343.0  # m/s


def room(cells: int) -> tuple[sp.csr_matrix, sp.csr_matrix, np.ndarray]:
    """Stiffness, mass and points."""
    mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, side, cells + 1) for side in ROOM))
    basis = skfem.Basis(mesh, skfem.ElementTetP1())
    K, B, _, free = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    return K, B, basis.doflocs.T[free]


def frequencies(cells: int = 36, modes: int = 4, **options: Any) -> dict[str, np.ndarray]:
    """In hertz, by each method."""
    K, B, coords = room(cells)
    M, guess = fs.factorize(K, coords, **options), np.random.default_rng(0).standard_normal((K.shape[0], modes))
    eigenvalues = {
        "eigsh": fs.eigsh(K, modes, B, sigma=0, tol=1e-8, coords=coords, **options)[0],
        "lobpcg": lobpcg(K, guess, B, M=M, largest=False, tol=1e-5, maxiter=200)[0],  # M also serves SciPy's methods
    }
    return {method: SOUND * np.sqrt(np.sort(values)) / (2 * np.pi) for method, values in eigenvalues.items()}


if __name__ == "__main__":
    for method, hertz in frequencies().items():
        print(f"{method:>6}: {hertz.round(2)} Hz")
