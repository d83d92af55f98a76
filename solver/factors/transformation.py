"""The permutations and scalings that take A to the matrix that is factored."""

from dataclasses import dataclass

import numpy as np

from ..preprocess.scaling import Scaling
from ..symbolic.assembly_tree import AssemblyTree


@dataclass(frozen=True)
class Transformation:
    """That matrix's entry (i, j) is row_scales[i] A[equations[i], unknowns[j]] column_scales[j]."""

    equations: np.ndarray
    unknowns: np.ndarray
    row_scales: np.ndarray
    column_scales: np.ndarray

    @classmethod
    def of(cls, tree: AssemblyTree, scaling: Scaling) -> "Transformation":
        columns = scaling.columns.take(tree.order)
        alike = scaling.rows is scaling.columns and tree.pivot_rows is None
        return cls(tree.equations, tree.order, columns if alike else scaling.rows.take(tree.equations), columns)

    @classmethod
    def identity(cls, n: int) -> "Transformation":
        return cls(np.arange(n), np.arange(n), np.ones(n), np.ones(n))

    def transposed(self) -> "Transformation":
        return Transformation(self.unknowns, self.equations, self.column_scales, self.row_scales)
