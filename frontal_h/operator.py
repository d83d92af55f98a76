"""The caller's operator, reached through checked and counted block products alone."""

import threading
import time
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from frontal_kernels.composite import Composite, NonFiniteSample

from .blocks.program import computable

SYMMETRIES = (None, "symmetric", "hermitian")


class OverBudget(Exception):
    """Peeling was about to take more products than it is allowed."""


class BlackBox:
    """Counts the columns and the seconds that a compression spends in `op`."""

    def __init__(self, op: Any, symmetry: str | None) -> None:
        if symmetry not in SYMMETRIES:
            raise ValueError(f"symmetry must be None, 'symmetric' or 'hermitian', not {symmetry!r}.")
        try:
            self.op = aslinearoperator(op)
        except TypeError:
            raise TypeError(
                f"op must be a matrix or a LinearOperator, not {type(op).__name__}; "
                "wrap a function in scipy.sparse.linalg.LinearOperator."
            ) from None
        if self.op.shape[0] != self.op.shape[1]:
            raise ValueError(f"op must be square, with one point for each row, but has shape {self.op.shape}.")
        self.size, self.symmetry = int(self.op.shape[0]), symmetry
        self.dtype = computable(self.op.dtype)
        self.samples, self.seconds, self.budget = 0, 0.0, np.inf
        self._counting = threading.Lock()

    def expect(self, columns: int) -> None:
        """Announce products, so that none is taken if they would exceed the budget."""
        if self.samples + columns > self.budget:
            raise OverBudget

    def apply(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        """A x or Aᴴ x."""
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return self.apply(x.real, adjoint) + 1j * self.apply(x.imag, adjoint)
        return self.multiply(x.conj(), transposed=True).conj() if adjoint else self.multiply(x)

    def count(self, columns: int, start: float) -> None:
        """Note products that began at that `time.perf_counter()`."""
        with self._counting:
            self.seconds += time.perf_counter() - start
            self.samples += columns

    def multiply(self, x: np.ndarray, transposed: bool = False) -> np.ndarray:
        """A x or Aᵀ x as a fresh C-ordered array."""
        mirrored = transposed and self.symmetry != "symmetric"  # Aᵀ x = conj(Aᴴ conj(x))
        adjoint = mirrored and (self.symmetry is None or isinstance(self.op, Composite))  # as the kernels take it
        given = np.array(x.conj() if mirrored else x, self.dtype, order="C")  # a copy, which `op` may overwrite
        product = np.array(self._checked_product(given, adjoint), self.dtype, order="C")
        return product.conj() if mirrored else product

    def _checked_product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        start = time.perf_counter()
        product = np.asarray(self._adjoint_product(x) if adjoint else _block_product(self.op, False, x))
        self.count(x.shape[1], start)
        name = "op's adjoint" if adjoint else "op"
        if product.shape != x.shape:
            raise ValueError(f"{name} returned shape {product.shape} for a block of shape {x.shape}; they must agree.")
        if product.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(
                f"{name} returned complex values but declares dtype {self.op.dtype}; declare a complex one."
            )
        if not np.isfinite(product).all():
            row = np.argwhere(~np.isfinite(product))[0, 0]
            raise NonFiniteSample(f"{name} returned NaN or infinity in row {row}; check it on a random vector.")
        return product

    def _adjoint_product(self, x: np.ndarray) -> np.ndarray:
        try:
            return _block_product(self.op, True, x)
        except (NotImplementedError, TypeError) as error:  # SciPy raises either when there is no adjoint
            raise TypeError(
                "op has no working adjoint. Give it rmatvec or rmatmat, or pass symmetry='symmetric' or "
                "'hermitian' if it is so."
            ) from error


def _block_product(op: LinearOperator, adjoint: bool, x: np.ndarray) -> np.ndarray:
    """Lacking a block product, SciPy would pass columns of shape (n, 1), which many a matvec gets silently wrong."""
    if _takes_blocks(op, adjoint):
        return op.rmatmat(x) if adjoint else op.matmat(x)
    product = op.rmatvec if adjoint else op.matvec
    return np.column_stack([np.array(product(column)) for column in x.T.copy()])  # it may reuse its output


def _takes_blocks(op: LinearOperator, adjoint: bool) -> bool:
    """Whether `op` has a block product of its own, and so has every operand if it is a sum, product or transpose."""
    kind, name = type(op), "rmatmat" if adjoint else "matmat"
    if getattr(op, f"_CustomLinearOperator__{name}_impl", True) is None:
        return False
    if getattr(kind, f"_{name}") is getattr(LinearOperator, f"_{name}"):
        return adjoint and kind._adjoint is not LinearOperator._adjoint and _takes_blocks(op.H, False)
    operands = getattr(op, "args", ()) if kind.__module__.startswith("scipy.") else ()
    adjoint ^= kind.__name__ in ("_TransposedLinearOperator", "_AdjointLinearOperator")
    return all(_takes_blocks(operand, adjoint) for operand in operands if isinstance(operand, LinearOperator))
