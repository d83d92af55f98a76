"""The lowest modes of the air in a room with soft walls, by shift-invert Lanczos and by LOBPCG."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg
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
    M = fs.factorize(K, coords, **options)
    guess = np.random.default_rng(0).standard_normal((K.shape[0], modes))

    # Lanczos needs an accurate inverse, which is M.solve. LOBPCG needs only a preconditioner, which is M.
    inverse = LinearOperator(K.shape, lambda b: M.solve(b, rtol=1e-10), dtype=K.dtype)
    eigenvalues = {
        "eigsh": eigsh(K, modes, B, sigma=0, OPinv=inverse, v0=guess[:, 0], tol=1e-8)[0],
        "lobpcg": lobpcg(K, guess, B, M=M, largest=False, tol=1e-5, maxiter=200)[0],
    }
    return {method: SOUND * np.sqrt(np.sort(values)) / (2 * np.pi) for method, values in eigenvalues.items()}


if __name__ == "__main__":
    for method, hertz in frequencies().items():
        print(f"{method:>6}: {hertz.round(2)} Hz")
