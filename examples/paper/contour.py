"""A smooth closed contour with the trapezoidal rule. Points and normals are complex numbers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Contour:
    nodes: np.ndarray
    normals: np.ndarray  # outward
    weights: np.ndarray
    curvatures: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.nodes.real, self.nodes.imag])

    def differences(self) -> np.ndarray:
        """x − y for each pair, with ones on the diagonal, where each kernel puts its own limit."""
        differences = self.nodes[:, None] - self.nodes
        np.fill_diagonal(differences, 1)
        return differences


def star(n: int) -> Contour:
    """The curve r = 1 + 0.3 cos 5t, at n equal steps of t."""
    t = 2 * np.pi * np.arange(n) / n
    r, dr, ddr, turn = 1 + 0.3 * np.cos(5 * t), -1.5 * np.sin(5 * t), -7.5 * np.cos(5 * t), np.exp(1j * t)
    velocity, acceleration = (dr + 1j * r) * turn, (ddr - r + 2j * dr) * turn
    speed = abs(velocity)
    curvatures = (velocity.conj() * acceleration).imag / speed**3
    return Contour(r * turn, -1j * velocity / speed, 2 * np.pi / n * speed, curvatures)
