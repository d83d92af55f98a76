"""A marine electromagnetic survey: a towed dipole over a thin resistive reservoir, with receivers on the sea floor."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh

import frontal_solver as fs

MU0, OMEGA = 4e-7 * np.pi, 2 * np.pi * 0.5  # half a hertz
AIR, SEA, SEDIMENT, RESERVOIR = 1e-8, 3.3, 1.0, 0.01  # S/m
TOWS = np.arange(-3000.0, 1, 400)  # where the source is, in metres along the line


def padded_mesh(cell: float) -> TensorMesh:
    """The core is 8 by 3.2 by 2.4 km, with the sea floor at z = 0."""
    growth, padding = 1.5 ** (cell / 200) ** 0.5, round(8 * (200 / cell) ** 0.5)
    axes = [(cell, 8000), (cell, 3200), (cell / 2, 2400)]
    return TensorMesh([[(h, padding, -growth), (h, round(span / h)), (h, padding, growth)] for h, span in axes], "CCC")


def maxwell(mesh: TensorMesh, reservoir: float) -> sp.csr_array:
    """curl curl E / μ + iωσ E, on the edges."""
    x, y, z = mesh.cell_centers.T
    inside = (np.hypot(x, y) < 2400) & (abs(z + 700) < 110)
    conductivity = np.select([z > 1000, z > 0, inside], [AIR, SEA, reservoir], SEDIMENT)
    stiffness = mesh.edge_curl.T @ mesh.get_face_inner_product() @ mesh.edge_curl / MU0
    return sp.csr_array(stiffness + 1j * OMEGA * mesh.get_edge_inner_product(conductivity))


def survey(cell: float = 200, **options: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The receivers' positions, and for each model the inline field of unit dipoles: (receivers, sources)."""
    mesh = padded_mesh(cell)
    x, y, z = mesh.edges_x.T  # these edges come first
    receivers = np.flatnonzero((abs(x) < 4000) & (abs(y) < 1) & (abs(z) < 1))
    positions = np.column_stack([TOWS, 0 * TOWS, 0 * TOWS + 100])
    B = -1j * OMEGA * mesh.get_interpolation_matrix(positions, "edges_x").T  # sparse, with a column for each source

    models = {"reservoir": maxwell(mesh, RESERVOIR), "no reservoir": maxwell(mesh, SEDIMENT)}
    analysis = fs.analyze(models["reservoir"], mesh.edges, gradient=mesh.nodal_gradient, **options)
    return x[receivers], {name: analysis.factorize(A).solve(B, rows=receivers) for name, A in models.items()}


def draw(x: np.ndarray, fields: dict[str, np.ndarray], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.6), layout="constrained")
    amplitudes, ratios = figure.subplots(1, 2)
    for name, field in fields.items():
        amplitudes.semilogy(x / 1000, abs(field[:, 0]), ".-", label=name)
    for k in range(0, len(TOWS), 3):
        anomaly = abs(fields["reservoir"][:, k] / fields["no reservoir"][:, k])
        ratios.plot(x / 1000, anomaly, ".-", label=f"source at {TOWS[k] / 1000:g} km")
    amplitudes.set(xlabel="receiver, km", ylabel="|Eₓ|, V/m", title=f"Source at {TOWS[0] / 1000:g} km")
    ratios.set(xlabel="receiver, km", title="With the reservoir, over without")
    amplitudes.legend(), ratios.legend()
    figure.savefig(path)


if __name__ == "__main__":
    draw(*survey(), "marine_survey.png")
    print("Wrote marine_survey.png.")
