"""Point sets and operators that the engine's tests share."""

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

FORMATS = ["h1", "h1+uniform", "uniform-h1", "h2"]
SYMMETRIES = [None, "symmetric", "hermitian"]
SHAPES = [
    "line",
    "square",
    "cube",
    "curve",
    "sphere",
    "graded",
    "graded plane",
    "repeated",
    "one place",
    "20-d curve",
    "20-d",
]


def point_set(shape, n):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, n)
    normal = rng.standard_normal((n, 3))
    return {
        "line": rng.permutation(t)[:, None],
        "square": rng.random((n, 2)),
        "cube": rng.random((n, 3)),
        "curve": np.c_[np.cos(6 * t), np.sin(6 * t)],
        "sphere": normal / np.linalg.norm(normal, axis=1, keepdims=True),
        "graded": 1e-6 ** t[:, None],
        "graded plane": 1e-6 ** t[:, None] * normal[:, :2],
        "repeated": np.round(t * 40)[:, None] / 40,
        "one place": np.ones((n, 2)),
        "20-d curve": np.c_[t, t**2] @ rng.standard_normal((2, 20)) / 4,
        "20-d": rng.random((n, 20)),
    }[shape]


def kernel_matrix(points, symmetry=None, dtype=float):
    """A logarithmic kernel that has the given symmetry and, if it is complex, no other."""
    kernel = np.log(cdist(points, points) + 1e-8) / len(points)
    left = np.exp(2j * points[:, 0]) if np.dtype(dtype).kind == "c" else 2 + points[:, 0]
    right = {None: np.cos(points[:, 0]), "symmetric": left, "hermitian": left.conj()}[symmetry]
    return (left[:, None] * kernel * right).astype(dtype)


def dense(H):
    return H @ np.eye(H.shape[1], dtype=H.dtype)


def two_norm(matrix):
    """By block power iteration: within a few percent, and far quicker than an SVD."""
    scale = float(abs(matrix).max()) or 1.0
    matrix = matrix.astype(np.result_type(matrix, float)) / scale
    x = np.random.default_rng(0).standard_normal((len(matrix), 8))
    for _ in range(10):
        x = np.linalg.qr(((matrix @ x).conj().T @ matrix).conj().T)[0]
    return scale * np.linalg.norm(matrix @ x, 2)


def true_error(A, H):
    return two_norm(dense(H) - A) / two_norm(A)


class Counted(LinearOperator):
    """Offers block products and nothing else, and counts their columns."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self._products = matrix.__matmul__, matrix.conj().T.__matmul__
        self.forward = self.backward = 0

    def _matmat(self, x):
        self.forward += x.shape[1]
        return self._products[0](x)

    def _rmatmat(self, x):
        self.backward += x.shape[1]
        return self._products[1](x)
