"""A steel cantilever in FEniCSx 0.10, in which only `petsc_options` names the solver.

mpirun -n 4 python examples/fenicsx_beam.py
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

FRONTAL = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "frontal_solver.adapters.petsc.Frontal"}

LENGTH, SIDE = 1.0, 0.2  # m
YOUNG, POISSON, WEIGHT = 210e9, 0.3, 7850 * 9.81  # Pa, 1, N/m³
BEAM_THEORY = 1.5 * WEIGHT * LENGTH**4 / (YOUNG * SIDE**2)


def cantilever(cells: int, petsc_options: dict[str, Any]) -> LinearProblem:
    """Under its own weight, with `cells` quadratic elements across."""
    beam = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [LENGTH, SIDE, SIDE]], [5 * cells, cells, cells])
    V = fem.functionspace(beam, ("Lagrange", 2, (3,)))
    wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))

    mu, lam = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(3)
    return LinearProblem(
        ufl.inner(stress, ufl.grad(v)) * ufl.dx,
        ufl.inner(ufl.as_vector([0, 0, -WEIGHT]), v) * ufl.dx,
        bcs=[fem.dirichletbc(np.zeros(3), wall, V)],
        petsc_options_prefix="beam_",
        petsc_options=petsc_options | {"ksp_error_if_not_converged": True},
    )


def tip_deflection(problem: LinearProblem) -> float:
    """In metres."""
    return MPI.COMM_WORLD.allreduce(np.max(-problem.solve().x.array[2::3], initial=0), MPI.MAX)


if __name__ == "__main__":
    sinking = tip_deflection(cantilever(6, FRONTAL))
    if MPI.COMM_WORLD.rank == 0:
        print(f"The tip sinks by {sinking * 1e6:.2f} µm; beam theory gives {BEAM_THEORY * 1e6:.2f} µm.")
