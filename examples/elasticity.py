"""A steel cantilever under its own weight, on a tetrahedral mesh from scikit-fem."""

from typing import Any

import numpy as np
import skfem
from skfem.models.elasticity import lame_parameters, linear_elasticity

import frontal_solver as fs

LENGTH, SIDE = 1.0, 0.2  # m
YOUNG, POISSON, WEIGHT = 210e9, 0.3, 7850 * 9.81  # Pa, 1, N/m³
BEAM_THEORY = 1.5 * WEIGHT * LENGTH**4 / (YOUNG * SIDE**2)


def tip_deflection(cells: int = 16, **options: Any) -> float:
    """In metres, with `cells` elements across the beam."""
    across = np.linspace(0, SIDE, cells + 1)
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, LENGTH, 5 * cells + 1), across, across)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
    K = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
    f = skfem.LinearForm(lambda v, _: -WEIGHT * v[2]).assemble(basis)
    K, f, u, free = skfem.condense(K, f, D=basis.get_dofs(lambda x: x[0] == 0))

    u[free] = fs.solve(K, f, basis.doflocs.T[free], **options)

    return float(-u[basis.nodal_dofs[2, mesh.p[0] == LENGTH]].mean())


if __name__ == "__main__":
    print(f"The tip sinks by {tip_deflection() * 1e6:.2f} µm; beam theory gives {BEAM_THEORY * 1e6:.2f} µm.")
