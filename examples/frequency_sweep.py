"""The response of a damped cavity around its first resonance. All frequencies share one analysis."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import frontal_solver as fs

DAMPING = 0.02
RESONANCE = np.pi * np.sqrt(3)  # the unit cube's lowest wavenumber


def response(wavenumbers: np.ndarray, n: int = 32, **options: Any) -> np.ndarray:
    """The mean of u, where −Δu − k² (1 + i DAMPING) u = 1 on n³ points of the unit cube."""
    line = (n + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    K, coords = sp.kronsum(sp.kronsum(line, line), line), np.indices((n, n, n)).reshape(3, -1).T

    def matrix(k: float) -> sp.csr_array:
        return K - k**2 * (1 + 1j * DAMPING) * sp.eye_array(n**3)

    analysis = fs.analyze(matrix(wavenumbers[0]), coords, **options)
    return np.array([analysis.factorize(matrix(k)).solve(np.ones(n**3)).mean() for k in wavenumbers])


if __name__ == "__main__":
    wavenumbers = RESONANCE * np.linspace(0.8, 1.2, 9)
    for k, mean in zip(wavenumbers, response(wavenumbers)):
        print(f"k = {k:.2f}   |mean u| = {abs(mean):.4f}")
