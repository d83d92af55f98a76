"""A compressed matrix as a SciPy operator."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .blocks.program import BlockProgram
from .report import Report


class CompressedMatrix(LinearOperator):
    """The result of `compress` or `peel`.

    Attributes:
        program: The stored blocks. Its `placed` and `compacted` scatter the matrix into a larger one or keep a part.
        report: What was done, by level.
    """

    def __init__(self, program: BlockProgram, report: Report) -> None:
        super().__init__(program.dtype, program.shape)
        self.program, self.report = program, report

    @property
    def nbytes(self) -> int:
        """Bytes held."""
        return self.program.nbytes

    @property
    def samples(self) -> int:
        """The columns that the operator and its adjoint were applied to."""
        return self.report.samples

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return self.program @ np.asarray(x)

    _matvec = _matmat

    def _transpose(self) -> "CompressedMatrix":
        return CompressedMatrix(self.program.transposed(), self.report)

    def _adjoint(self) -> "CompressedMatrix":
        return CompressedMatrix(self.program.transposed(conjugate=True), self.report)
