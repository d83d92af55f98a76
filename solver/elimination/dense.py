"""Forming a small update as a matrix."""

from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram

from ..execution.threads import checkpoint
from .closure import Closure
from .factored import Inverse

_CHUNK = 256  # boundary rows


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


def dense_update(closure: Closure, symmetry: str | None) -> np.ndarray:
    """F_bb − (F_bs U⁻¹)(L⁻¹ F_sb), in Fortran order.

    A few boundary rows reach only the paths above them in a subdomain's elimination tree, so the two factors in
    brackets are mostly zero, and their product is several times cheaper than the closure applied to every column.
    """
    size, dtype = closure.shape[0], closure.dtype
    first, second = closure.inverse.halves() if isinstance(closure.inverse, BlockProgram) else (closure.inverse, None)
    mirrored = isinstance(first, BlockProgram) and second is not None and _are_mirrors(first, second, symmetry)
    chunks = [slice(start, min(start + _CHUNK, size)) for start in range(0, size, _CHUNK)]

    def units(chunk: slice) -> np.ndarray:
        return np.eye(size, chunk.stop - chunk.start, -chunk.start, dtype)

    def solved(half: Inverse | None, loads: np.ndarray) -> _Columns:
        if half is None:
            return _Columns.of(loads)
        out = np.zeros((half.shape[0], loads.shape[1]), dtype)
        closure.flops += half.add_product(loads, out)
        return _Columns.of(out)

    rights = [solved(first, closure.upper @ units(chunk)) for chunk in chunks]
    # F_bbᵀ. A dense term is read three times faster along its columns, which a symmetry allows.
    passing = [term.transposed() for term in closure.passing]
    passing = [term.transposed(symmetry == "hermitian") for term in passing] if symmetry else passing
    transposed = np.empty((size, size), dtype)
    for j, chunk in enumerate(chunks):
        checkpoint()
        unit, column = units(chunk), np.zeros((size, chunk.stop - chunk.start), dtype)
        closure.flops += sum(term.add_product(unit, column) for term in passing)
        if mirrored:
            left = _Columns(rights[j].nonzero, rights[j].values.conj() if symmetry == "hermitian" else rights[j].values)
        else:
            left = solved(second and second.transposed(), closure.lower.transposed() @ unit)
        for i in range(j if symmetry else 0, len(chunks)):
            common, block = left.nonzero & rights[i].nonzero, transposed[chunks[i], chunk]
            np.subtract(column[chunks[i]], rights[i].rows(common).T @ left.rows(common), out=block)
            closure.flops += (8 if dtype.kind == "c" else 2) * block.size * int(common.sum())
            if symmetry and i > j:
                transposed[chunk, chunks[i]] = block.T.conj() if symmetry == "hermitian" else block.T
    return transposed.T


def _are_mirrors(first: BlockProgram, second: BlockProgram, symmetry: str | None) -> bool:
    """Whether the second sweep is the first run backwards, as for L Lᴴ, so that one half solve serves for both."""
    backwards = first.steps.transposed(symmetry == "hermitian")
    return symmetry is not None and np.array_equal(backwards.table, second.steps.table)
