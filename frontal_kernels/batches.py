"""The stacks of operands that a `LinearOperator` gets from SciPy 1.18 on, each as one product with columns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]


def on_matrices(product: Product, x: Any) -> np.ndarray:
    """For `_matmat`: x is (..., n, k)."""
    x = np.asarray(x)
    if x.ndim <= 2:
        return product(x)
    x = np.moveaxis(x, -2, 0)
    y = product(x.reshape(len(x), math.prod(x.shape[1:])))
    return np.moveaxis(y.reshape(len(y), *x.shape[1:]), 0, -2)


def on_vectors(product: Product, n: int, x: Any) -> np.ndarray:
    """For `_matvec`: x is (..., n), or one column (n, 1)."""
    x = np.asarray(x)
    return product(x) if x.shape == (n, 1) else on_matrices(product, x[..., None])[..., 0]
