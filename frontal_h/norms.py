"""Norms of operators, from a few products."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from .operator import BlackBox

Product = Callable[[np.ndarray, bool], np.ndarray]  # (x, adjoint) ↦ A x or Aᴴ x


def relative_error(op: Any, H: Any) -> float:
    """|H - op| / |op| in the 2-norm, by 20 power iterations for each norm.

    An `op` without an adjoint is taken to have the symmetry that `H` was compressed with.
    """
    operator, approximation = BlackBox(op, None), BlackBox(H, None)
    if operator.size != approximation.size:
        raise ValueError(f"op has {operator.size} rows but H has {approximation.size}; pass the op that H came from.")
    x = gaussian(np.random.default_rng(0), operator, 1)
    try:
        operator.apply(x, True)
    except TypeError:
        operator.symmetry = getattr(getattr(H, "report", None), "symmetry", None)

    def both(v: np.ndarray, adjoint: bool) -> np.ndarray:  # two columns cost most operators little more than one
        products, subtracted = operator.apply(v, adjoint), approximation.apply(v[:, :1], adjoint)
        return np.column_stack([products[:, :1] - subtracted, products[:, 1]])

    return ratio(*two_norms(both, x.repeat(2, axis=1), 20))


def two_norms(product: Product, x: np.ndarray, iterations: int) -> list[float]:
    """For each column of x, a lower bound that rises to the norm. An iteration is one product each way."""
    largest, sizes = np.zeros(x.shape[1]), [length(column) for column in x.T]
    for turn in range(2 * iterations):
        if max(sizes) == 0:
            break
        x = product(x / np.maximum(sizes, np.finfo(x.dtype).tiny).astype(x.real.dtype), turn % 2 == 1)
        sizes = [length(column) for column in x.T]
        largest = np.maximum(largest, sizes)
    return largest.tolist()


@dataclass(frozen=True)
class Survey:
    """What a dozen products tell about an operator."""

    norm: float
    noise: float  # how far from linear an entry of a product is, away from the test vector's support
    mismatch: float  # Frobenius norm of the difference between the operator and what its adjoint or symmetry implies

    @classmethod
    def of(cls, operator: BlackBox, order: np.ndarray, rng: np.random.Generator) -> "Survey":
        n, x, y = operator.size, gaussian(rng, operator, 2), gaussian(rng, operator, 2)
        halves = x.copy()
        halves[order[n // 2 :]] = 0
        products = operator.apply(np.column_stack([x, halves, halves.sum(axis=1)]), False)
        defect = products[:, 2] + products[:, 3] - products[:, 4]
        forward, backward, y = products[:, :2], operator.apply(y, True), y.astype(np.complex128)
        mismatch = length(y.conj().T @ forward - backward.conj().T @ x.astype(np.complex128)) / 2
        explained = 10 * (length(defect) + float(np.finfo(operator.dtype).eps) * length(forward))
        norm = max(*two_norms(operator.apply, backward[:, :1], 3), length(forward) / length(x))
        return cls(norm, length(defect[order[n // 2 :]]) / (n - n // 2) ** 0.5, mismatch * (mismatch > explained))

    def error(self, operator: BlackBox, H: Any, rng: np.random.Generator) -> float:
        """The relative error of `H` on fresh samples. Six iterations come within a factor of two."""

        def residual(x: np.ndarray, adjoint: bool) -> np.ndarray:
            return operator.apply(x, adjoint) - (H.H if adjoint else H) @ x

        (error,) = two_norms(residual, gaussian(rng, operator, 1), 6)
        if self.mismatch > error:  # a wrong adjoint misleads the iteration; the Frobenius norm needs none
            error = max(error, min(self.mismatch, length(residual(gaussian(rng, operator, 4), False)) / 2))
        return ratio(error, self.norm)


def gaussian(rng: np.random.Generator, operator: BlackBox, columns: int) -> np.ndarray:
    return rng.standard_normal((operator.size, columns)).astype(operator.dtype)


def length(x: np.ndarray) -> float:
    """The Frobenius norm, by BLAS, whose squares neither overflow nor vanish."""
    return float(scipy.linalg.norm(x.reshape(-1), check_finite=False))


def ratio(error: float, norm: float) -> float:
    return error / norm if norm else np.inf if error else 0.0
