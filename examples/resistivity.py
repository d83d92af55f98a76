"""A direct-current survey over a buried conductor, simulated in SimPEG."""

import time
from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.electromagnetics.static.utils import static_utils
from simpeg.utils import get_default_solver

from frontal_solver.adapters.pymatsolver import Frontal

EARTH, ORE = 100.0, 10.0  # Ω m


def simulate(solver: Any, cell: float = 12.5, ore: float = ORE, **options: Any) -> tuple[Any, np.ndarray]:
    """A dipole-dipole survey along one line, and its apparent resistivities."""
    below, beyond = (cell, 7, -1.5), (cell, 7, 1.5)
    x, y, z = ([below, (cell, round(span / cell))] for span in (600, 200, 200))
    mesh = TensorMesh([[*x, beyond], [*y, beyond], z], "CCN")
    line = np.array([-250, 250, 0, 0])
    survey = dc.Survey(
        static_utils.generate_dcip_sources_line("dipole-dipole", "apparent_resistivity", "3D", line, 0, 6, 50)
    )
    survey.set_geometric_factor()
    resistivity = np.where(np.linalg.norm(mesh.cell_centers - [0, 0, -90], axis=1) < 60, ore, EARTH)
    simulation = dc.Simulation3DNodal(mesh, survey=survey, rho=resistivity, solver=solver, solver_opts=options)
    return survey, simulation.dpred()


def draw(survey: Any, apparent: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 2.8), layout="constrained")
    sources, receivers = (
        (survey.locations_a + survey.locations_b)[:, 0] / 2,
        (survey.locations_m + survey.locations_n)[:, 0] / 2,
    )
    axes = figure.subplots()
    filled = axes.tricontourf((sources + receivers) / 2, -abs(receivers - sources) / 2, apparent, 14)
    axes.set(xlabel="midpoint, m", ylabel="half the offset, m")
    figure.colorbar(filled, label="apparent resistivity, Ω m")
    figure.savefig(path)


if __name__ == "__main__":
    for solver in get_default_solver(), Frontal:
        start = time.perf_counter()
        survey, apparent = simulate(solver)
        print(f"{solver.__name__}: down to {apparent.min():.6g} Ω m in {time.perf_counter() - start:.1f} s", flush=True)
    draw(survey, apparent, "resistivity.png")
