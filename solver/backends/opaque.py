"""A backend's own solver, made to look like a `BlockProgram`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from frontal_h import BlockProgram

from . import superlu
from .triangles import inverse_of


@dataclass(frozen=True, eq=False)
class OpaqueInverse:
    """The inverse of `block`, for a backend that does not give up its factors."""

    operator: LinearOperator
    block: sp.csc_array
    kind: str
    is_transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.block.shape

    @property
    def nbytes(self) -> int:
        return int(getattr(self.operator, "nbytes", 0)) + self.block.data.nbytes + self.block.indices.nbytes

    def transposed(self) -> "OpaqueInverse":
        return replace(self, is_transposed=not self.is_transposed)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        self.add_product(x, y := np.zeros_like(x))
        return y

    def apply(self, x: np.ndarray, y: np.ndarray, transposed: bool) -> None:
        y[:] = (self.transposed() if transposed else self) @ x

    def add_product(self, x: np.ndarray, y: np.ndarray, negate: bool = False) -> int:
        x, y = x.reshape(len(x), -1), y.reshape(len(y), -1)
        if x.dtype.kind != self.block.dtype.kind:
            x, y = x.view(x.real.dtype), y.view(x.real.dtype)
        if not self.is_transposed or self.kind == "symmetric":
            product = self.operator.matmat(x.copy())
        else:
            product = np.conj((self.operator.rmatmat if self.kind == "general" else self.operator.matmat)(np.conj(x)))
        (np.subtract if negate else np.add)(y, product, out=y)
        return 0

    def as_program(self) -> BlockProgram:
        """Plain arrays to store in its place: SuperLU's factors of the same block, in double precision."""
        block = self.block.astype(np.promote_types(self.block.dtype, float))
        program = inverse_of(superlu.factor(block, self.kind), self.kind != "symmetric", block.dtype)[0]
        return program.transposed() if self.is_transposed else program

    def state(self) -> dict[str, Any]:
        return self.as_program().state()

    def __reduce__(self) -> Any:
        return BlockProgram.from_state, (self.state(),)
