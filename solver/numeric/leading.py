"""The terms of a leading block of a front, which are added to it a strip at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.addresses import address_of, array_at
from frontal_kernels.jit import kernel
from frontal_kernels.vectors import Matrix

from .kernels.entries import Lines, add_line
from .kernels.packed import Packed, extend_add

Array = np.ndarray
_VALUES, _ORDER, _PLACES, _ENDS, _ROWS = range(5)  # of a dense update
_WORTH_RELEASING = 2**24  # bytes


class DenseTerms(NamedTuple):
    """A's own entries on one side, and the dense updates."""

    lines: Lines
    places: Array  # of the rows that the lines count
    delayed: int
    updates: Array  # (updates, 5)
    side: int


@dataclass(frozen=True)
class Leading:
    sides: tuple[DenseTerms, ...]
    dense: list[tuple[Packed, Array, Array]]  # with the places of their rows, and the ends of their runs
    peeled: BlockProgram | None
    extra: tuple[Array, ...] = ()  # by side, a few more rows below the block, as columns

    @classmethod
    def of(
        cls,
        lines: tuple[Lines, Lines],
        places: Array,
        delayed: int,
        dense: list[tuple[Packed, Array, Array]],
        peeled: BlockProgram | None,
    ) -> "Leading":
        rows = [(address_of(m.values), m.order, address_of(at), address_of(ends), len(at)) for m, at, ends in dense]
        table = np.array(rows, np.int64).reshape(-1, 5)
        return cls(tuple(DenseTerms(lines[side], places, delayed, table, side) for side in (0, 1)), dense, peeled)

    def add_to(self, strip: Array, side: int, start: int) -> None:
        """`strip` holds a column of the side in each row, from column and row `start` on."""
        add_dense_terms(self.sides[side], (strip.reshape(-1), 0, strip.shape[1]), start, start + len(strip))
        if self.extra:
            strip[:, -self.extra[side].shape[1] :] += self.extra[side][start : start + len(strip)]
        self.add_peeled(strip, side, start)

    def add_peeled(self, strip: Array, side: int, start: int) -> None:
        if self.peeled is None:
            return
        width, rows = strip.shape
        program, columns = self.peeled.transposed() if side else self.peeled, np.zeros((rows, width), strip.dtype)
        entries, exits = _window(program.entries, start, width), _window(program.exits, start, rows)
        window = BlockProgram(
            (rows, width), program.steps, entries, exits, program.span, program.longest, program.toggle
        )
        window.add_product(np.eye(width, dtype=strip.dtype), columns)
        _add_transposed(columns, strip)

    def release(self, stop: int) -> None:
        """Free the large updates' share of the columns before `stop`, so that they shrink as the front's own grows."""
        for matrix, places, _ in self.dense:
            if matrix.nbytes >= _WORTH_RELEASING:
                matrix.release(int(places.searchsorted(stop)))


def _window(ports: Array, start: int, count: int) -> Array:
    window = np.empty_like(ports)
    return window[: _copy_window(ports, start, count, window)]


@kernel
def _copy_window(ports: Array, start: int, count: int, window: Array) -> int:
    kept = 0
    for k in range(len(ports)):
        window[kept, 0], window[kept, 1] = ports[k, 0] - start, ports[k, 1]
        kept += start <= ports[k, 0] < start + count
    return kept


@kernel
def add_dense_terms(terms: DenseTerms, target: Matrix, start: int, stop: int) -> None:
    """To the columns start:stop. `target` begins on the diagonal."""
    lines, delayed = terms.lines, terms.delayed
    for column in range(max(start, delayed), min(stop, delayed + len(lines.indptr) - 1)):
        add_line(lines, column - delayed, terms.places, target[0], target[1] + (column - start) * target[2] - start)
    for update in terms.updates:
        triangle, rows, first = (array_at(target[0], update[_VALUES], (0,)), 0, update[_ORDER]), update[_ROWS], 0
        places, ends = array_at(np.int32, update[_PLACES], (rows,)), array_at(np.int32, update[_ENDS], (rows,))
        while first < rows and places[first] < start:
            first += 1
        extend_add(triangle, terms.side, places, ends, first, rows, target, start, stop)


@kernel
def _add_transposed(source: Array, target: Array) -> None:
    for block in range(0, target.shape[1], 32):
        for j in range(len(target)):
            for i in range(np.uint64(block), np.uint64(min(block + 32, target.shape[1]))):
                target[j, i] += source[i, j]
