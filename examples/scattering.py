"""Waves from a ring of point sources, focused by a slow sphere. One factorization serves all the sources."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import frontal_solver as fs

RADIUS = 0.2  # of the sphere, in the middle of the unit cube
KH = 2 * np.pi / 12  # twelve points a wavelength outside it


def helmholtz(n: int, index: float) -> tuple[sp.csr_array, np.ndarray]:
    """−Δ − k² on n³ points between absorbing walls. `index` is the sphere's refractive index."""
    coords = (np.indices((n, n, n)).reshape(3, -1).T + 0.5) / n
    diagonal = np.r_[1 - 1j * KH, np.full(n - 2, 2), 1 - 1j * KH]
    line = sp.diags_array([-np.ones(n - 1), diagonal, -np.ones(n - 1)], offsets=[-1, 0, 1], dtype=complex)
    kh = np.where(np.linalg.norm(coords - 0.5, axis=1) < RADIUS, index * KH, KH)
    return sp.csr_array(sp.kronsum(sp.kronsum(line, line), line) - sp.diags_array(kh**2)), coords


def source_points(n: int, count: int) -> np.ndarray:
    """The unknowns on a ring around the sphere."""
    angles = 2 * np.pi * np.arange(count) / count
    i, j = (n * (0.5 - 0.42 * np.array([np.cos(angles), np.sin(angles)]))).astype(int)
    return (i * n + j) * n + n // 2


def fields(n: int = 48, sources: int = 32, index: float = 1.5, **options: Any) -> np.ndarray:
    """(n, n, n, sources)."""
    A, coords = helmholtz(n, index)
    B = np.zeros((n**3, sources))
    B[source_points(n, sources), np.arange(sources)] = 1

    M = fs.factorize(A, coords, **options)
    return M.solve(B, rtol=1e-6).reshape(n, n, n, sources)


def draw(field: np.ndarray, path: str) -> None:
    """One source's field, in the plane of the ring."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    plane, figure = field[:, :, len(field) // 2].T, Figure((8, 3.9), layout="constrained")
    limit = np.quantile(abs(plane), 0.98)
    views = ("real part", plane.real, "RdBu_r", -limit), ("amplitude", abs(plane), "viridis", 0)
    for ax, (title, values, colours, lowest) in zip(figure.subplots(1, 2), views):
        ax.imshow(
            values, colours, vmin=lowest, vmax=limit, extent=(0, 1, 0, 1), origin="lower", interpolation="bicubic"
        )
        ax.add_patch(Circle((0.5, 0.5), RADIUS, fill=False))
        ax.set_title(title)
    figure.savefig(path)


if __name__ == "__main__":
    draw(fields()[..., 0], "scattering.png")
    print("Wrote scattering.png.")
