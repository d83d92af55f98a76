"""A backend's triangular factors, and their conversion to a sweep over dense supernodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram, Steps, kernel

_WIDEST = 32  # columns of a supernode, which bounds the zeros above its diagonal
_STEP_COST = 24  # what one more supernode costs a sweep, in entries


@dataclass(frozen=True)
class Triangles:
    """What a subdomain backend returns: `block[row_order][:, column_order]` as a product of sparse triangles.

    Attributes:
        lower: L, with its diagonal stored.
        upper: U of `L U`. Left out for `L D Lᴴ`, or for `L D Lᵀ` if the block's kind is "symmetric".
        pivots: The diagonal of D, if it is not all ones.
        row_order: Left out if the rows keep their order.
        column_order: Likewise.
    """

    lower: Any
    upper: Any = None
    pivots: np.ndarray | None = None
    row_order: np.ndarray | None = None
    column_order: np.ndarray | None = None


def inverse_of(factors: Triangles, hermitian: bool, dtype: np.dtype) -> tuple[BlockProgram, bool]:
    """The block's inverse, and whether the factors show it to be positive definite.

    The backends' own block solves are several times slower than this sweep, hold the GIL and cannot be stored.
    """
    lower, size = sp.csc_array(factors.lower), factors.lower.shape[0]
    if factors.upper is not None:
        runs = [_forward_sweep(lower, dtype), _forward_sweep(sp.csr_array(factors.upper).T, dtype).transposed()]
        definite = False
    else:
        pivots = np.ones(size) if factors.pivots is None else np.asarray(factors.pivots)
        negative = np.flatnonzero(pivots.real < 0) if hermitian else np.zeros(0, int)
        roots = None if factors.pivots is None else np.sqrt(abs(pivots.real) if hermitian else pivots)
        forward = _forward_sweep(lower, dtype, roots)
        signs = Steps.of(np.full(len(negative), -1, dtype), negative, 1, 1, first=negative, replace=True)
        runs, definite = [forward, signs, forward.transposed(hermitian)], hermitian and len(negative) == 0
    inputs = _places(factors.row_order, size)
    outputs = _places(factors.column_order, size)
    return BlockProgram.assemble(
        runs, inputs, inputs if np.array_equal(inputs, outputs) else outputs, size, dtype
    ), definite


def _places(order: np.ndarray | None, size: int) -> np.ndarray:
    return np.arange(size) if order is None else np.argsort(order)


def _forward_sweep(lower: sp.csc_array, dtype: np.dtype, column_scales: np.ndarray | None = None) -> Steps:
    """x ← L⁻¹ x. A supernode is one step: its rows, and those below, receive [I; −L_below] L_own⁻¹ times its x."""
    size, data = lower.shape[0], lower.data.astype(dtype, copy=False)
    indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int32, copy=False)
    scales = np.ones(size, dtype) if column_scales is None else column_scales.astype(dtype)
    firsts, lengths, marks = np.empty(size + 1, np.int64), np.empty(size, np.int64), np.full(size, -1, np.int64)
    count = _group_columns(indptr, indices, marks, firsts, lengths)
    firsts, lengths = firsts[: count + 1], lengths[:count]
    widths = np.diff(firsts)
    values, slots = np.empty(int(widths @ lengths), dtype), np.empty(int(lengths.sum()), np.int32)
    marks.fill(-1)
    _fill_panels(indptr, indices, data, scales, firsts, lengths, marks, slots, values, np.empty(_WIDEST, dtype))
    return Steps.of(values, firsts[:-1], widths, lengths, slots=slots, scatter=True, replace=True)


@kernel
def _group_columns(
    indptr: np.ndarray, indices: np.ndarray, marks: np.ndarray, firsts: np.ndarray, lengths: np.ndarray
) -> int:
    """Merge runs of columns while the zeros that this stores cost less than another step."""
    count = width = length = 0
    for column in range(len(marks)):
        entries, new = indptr[column + 1] - indptr[column], 0
        for k in range(indptr[column], indptr[column + 1]):
            new += marks[np.uint32(indices[k])] != count - 1
        extra = (width + 2) * (length + new) - (width + 1) * length
        if column == 0 or width == _WIDEST or extra > 2 * entries + _STEP_COST:
            firsts[count], count, width, length, new = column, count + 1, 0, 0, entries
        width, length = width + 1, length + new
        lengths[count - 1] = length
        if new:
            for k in range(indptr[column], indptr[column + 1]):
                marks[np.uint32(indices[k])] = count - 1
    firsts[count] = len(marks)
    return count


@kernel
def _fill_panels(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    scales: np.ndarray,
    firsts: np.ndarray,
    lengths: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    own: np.ndarray,
) -> None:
    at = listed = 0
    for node in range(len(lengths)):
        first, width, length, base = firsts[node], firsts[node + 1] - firsts[node], lengths[node], listed
        for row in range(first, first + width):
            places[row], slots[listed], listed = listed, row, listed + 1
        for i in range(width - 1, -1, -1):  # column i of the panel, from the columns to its right
            panel = values[at + i * length : at + (i + 1) * length]
            scale = -scales[first + i]
            for k in range(length):
                panel[k] = 0
            for entry in range(np.uint64(indptr[first + i]), np.uint64(indptr[first + i + 1])):
                below = np.uint32(indices[entry])
                if places[below] < base:
                    places[below], slots[listed], listed = listed, below, listed + 1
                panel[np.uint64(places[below] - base)] = data[entry] * scale
            for j in range(i, width):
                own[j], panel[j] = panel[j], 0
            panel[i] = 1
            fours_end = width - (width - i - 1) % 4
            for j in range(i + 1, fours_end, 4):  # four at once, because the stores are the slow part
                right = values[at + j * length :]
                second, third, fourth = right[length:], right[2 * length :], right[3 * length :]
                a, b, c, d = own[j], own[j + 1], own[j + 2], own[j + 3]
                for k in range(length):
                    panel[k] += a * right[k] + b * second[k] + c * third[k] + d * fourth[k]
            for j in range(fours_end, width):
                right, weight = values[at + j * length : at + (j + 1) * length], own[j]
                for k in range(length):
                    panel[k] += weight * right[k]
            own[i] = -1 / own[i] if own[i] != 0 else np.inf
            weight = own[i]
            for k in range(length):
                panel[k] *= weight
        at += width * length
