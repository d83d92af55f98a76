"""Forming the update of a subdomain that a backend has factored."""

from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.workers import checkpoint

from ...factors.fronts import Inverse
from ..closure import Closure
from ..contribution import Rectangles


@dataclass(frozen=True)
class _Columns:
    """A block of columns, without the rows that are zero."""

    nonzero: np.ndarray  # mask of the rows kept
    values: np.ndarray

    @classmethod
    def of(cls, block: np.ndarray) -> "_Columns":
        nonzero = np.bitwise_or.reduce(block.view(np.uint32), axis=1) != 0
        return cls(nonzero, block if nonzero.all() else block[nonzero])

    def rows(self, mask: np.ndarray) -> np.ndarray:
        chosen = mask[self.nonzero]
        return self.values if chosen.all() else self.values[chosen]


def dense_update(closure: Closure, symmetry: str | None) -> Rectangles:
    """−(A_bs U⁻¹)(L⁻¹ A_sb).

    A few boundary rows reach only the paths above them in a subdomain's elimination tree, so the two factors in
    brackets are mostly zero, and their product is several times cheaper than the closure applied to every column.
    """
    size, dtype = closure.shape[0], closure.dtype
    first, second = closure.inverse.halves() if isinstance(closure.inverse, BlockProgram) else (closure.inverse, None)
    mirrored = isinstance(first, BlockProgram) and second is not None and _are_mirrors(first, second, symmetry)
    update = Rectangles.zeros(size, 1 if symmetry else 2, dtype)
    rectangles = [update.ranges(k) for k in range(len(update.table))]
    chunks = [columns for rows, columns in rectangles if rows == columns]

    def units(chunk: slice) -> np.ndarray:
        return np.eye(size, chunk.stop - chunk.start, -chunk.start, dtype)

    def solved(half: Inverse | None, loads: np.ndarray) -> _Columns:
        if half is None:
            return _Columns.of(loads)
        out = np.zeros((half.shape[0], loads.shape[1]), dtype)
        closure.flops += half.add_product(loads, out)
        return _Columns.of(out)

    rights = [solved(first, closure.upper @ units(chunk)) for chunk in chunks]
    if mirrored:
        lefts = [_Columns(each.nonzero, each.values.conj()) if symmetry == "hermitian" else each for each in rights]
    else:
        lefts = [solved(second and second.transposed(), closure.lower.transposed() @ units(chunk)) for chunk in chunks]
    for side, (down, along) in enumerate([(lefts, rights), (rights, lefts)][: update.sides]):
        for k, (rows, columns) in enumerate(rectangles):
            checkpoint()
            entries, j = update.entries(side, k), chunks.index(columns)
            for i, chunk in enumerate(chunks):
                if rows.start <= chunk.start < rows.stop:
                    common, block = (
                        along[j].nonzero & down[i].nonzero,
                        entries[chunk.start - rows.start : chunk.stop - rows.start].T,
                    )
                    block -= along[j].rows(common).T @ down[i].rows(common)
                    closure.flops += (8 if dtype.kind == "c" else 2) * block.size * int(common.sum())
    return update


def _are_mirrors(first: BlockProgram, second: BlockProgram, symmetry: str | None) -> bool:
    """Whether the second sweep is the first run backwards, as for L Lᴴ, so that one half solve serves for both."""
    backwards = first.steps.transposed(symmetry == "hermitian")
    return symmetry is not None and np.array_equal(backwards.table, second.steps.table)
