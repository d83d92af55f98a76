"""The input of each front: its own entries of the scaled matrix, and how its update is to be stored."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from frontal_h import Plan

from ..analysis.frame import Frame
from ..analysis.structure import FrontShape


@dataclass(frozen=True)
class FrontTask:
    """s stands for the rows that the front eliminates and b for its boundary."""

    shape: FrontShape
    own: sp.csr_array  # A_ss
    upper: sp.csr_array  # A_sb
    lower: sp.csr_array | None  # A_bs, unless a symmetry gives it
    plan: Plan | None  # on the boundary's points, if the update is to be peeled


class Entries:
    """Cuts blocks of the scaled and permuted matrix out of A, which is never copied as a whole unless unsymmetric."""

    def __init__(self, A: sp.csr_array, frame: Frame, position: np.ndarray, symmetric: bool) -> None:
        self._rows = A, frame, position
        self._columns = None if symmetric else (A.T.tocsr(), frame.transposed(), np.argsort(frame.equations))

    def task(self, shape: FrontShape, plan: Plan | None) -> FrontTask:
        own, upper = _block_row(*self._rows, shape)
        lower = None if self._columns is None else _block_row(*self._columns, shape)[1].T.tocsr()
        return FrontTask(shape, own, upper, lower, plan)


def _block_row(
    A: sp.csr_array, frame: Frame, position: np.ndarray, shape: FrontShape
) -> tuple[sp.csr_array, sp.csr_array]:
    rows = A[frame.equations[shape.start : shape.stop]]
    columns = position[rows.indices]
    values = rows.data * frame.column_scales[columns]
    values *= frame.row_scales[shape.start : shape.stop].repeat(np.diff(rows.indptr))

    def block(mask: np.ndarray, local_columns: np.ndarray, width: int) -> sp.csr_array:
        indptr = np.flatnonzero(mask).searchsorted(rows.indptr).astype(np.int32)
        return sp.csr_array((values[mask], local_columns.astype(np.int32), indptr), shape=(shape.size, width))

    later = (columns >= shape.stop) & (values != 0)
    inside = (columns >= shape.start) & (columns < shape.stop)
    own = block(inside, columns[inside] - shape.start, shape.size)
    return own, block(later, shape.boundary.searchsorted(columns[later]), len(shape.boundary))
