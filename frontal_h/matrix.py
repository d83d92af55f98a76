"""A compressed matrix as a SciPy operator."""

import os
from dataclasses import asdict

import numpy as np
from scipy.sparse.linalg import LinearOperator

from frontal_kernels.batches import on_matrices, on_vectors

from .archive import read_archive, write_archive
from .blocks.program import BlockProgram
from .report import LevelReport, Report

_KIND = "compressed matrix"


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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the matrix in one file of plain arrays, for `load`. An earlier file is replaced only by a whole one."""
        write_archive(path, _KIND, {"program": self.program.state(), "report": asdict(self.report)})

    def __reduce__(self) -> tuple[type, tuple[BlockProgram, Report]]:
        return CompressedMatrix, (self.program, self.report)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        return on_matrices(self.program.__matmul__, x)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return on_vectors(self.program.__matmul__, self.shape[1], x)

    def _transpose(self) -> "CompressedMatrix":
        return CompressedMatrix(self.program.transposed(), self.report)

    def _adjoint(self) -> "CompressedMatrix":
        return CompressedMatrix(self.program.transposed(conjugate=True), self.report)


def load(path: str | os.PathLike[str]) -> CompressedMatrix:
    """The matrix that `H.save` stored. A truncated, damaged, foreign or newer file raises `ValueError`."""
    state = read_archive(path, _KIND)
    try:
        levels = tuple(LevelReport(**level) for level in state["report"]["levels"])
        report = Report(**state["report"] | {"levels": levels})
        return CompressedMatrix(BlockProgram.from_state(state["program"]), report)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load {os.fspath(path)}: it is damaged: its contents do not fit ({error!r})") from None
