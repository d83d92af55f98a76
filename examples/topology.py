"""The stiffest cantilever that fills a fifth of a box, by topology optimization in pyMOTO."""

import time
from typing import Any

import numpy as np
import pymoto as pym

from frontal_solver.adapters.pymoto import Frontal

SHARE = 0.2  # of the box that may be solid


def optimize(solver: Any, cells: int = 28, steps: int = 20) -> tuple[np.ndarray, float, str]:
    """The densities, their compliance, and the name of the solver. `None` lets pyMOTO choose one."""
    domain = pym.VoxelDomain(2 * cells, cells, cells)
    clamped = domain.get_dofnumber(domain.nodes[0].ravel(), ndof=3).ravel()
    load = np.zeros(3 * domain.nnodes)
    load[3 * domain.nodes[-1, :, 0] + 2] = -1  # down, along the lower edge of the free end

    design = pym.Signal("x", np.full(domain.nel, SHARE))
    with pym.Network() as network:
        density = pym.DensityFilter(domain, radius=1.8)(design)
        stiffness = pym.AssembleStiffness(domain, bc=clamped)(pym.MathExpression("1e-9 + inp0^3")(density))
        displacement = (module := pym.LinSolve(solver=solver))(stiffness, load)
        compliance = pym.EinSum("i,i->")(displacement, load)
    pym.minimize_oc(design, compliance, network, maxit=steps, verbosity=0)
    return density.state[domain.elements], float(compliance.state), type(module.solver.solver).__name__


def draw(density: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.add_subplot(projection="3d")
    axes.voxels(density > 0.5, facecolors="lightsteelblue")
    axes.set_box_aspect(density.shape, zoom=1.25)
    axes.set_axis_off()
    figure.savefig(path)


if __name__ == "__main__":
    for solver in None, Frontal():
        start = time.perf_counter()
        density, compliance, name = optimize(solver)
        print(f"{name}: compliance {compliance:.6g} in {time.perf_counter() - start:.0f} s", flush=True)
    draw(density, "topology.png")
