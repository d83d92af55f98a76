"""A front's update as Python sees it, to send it elsewhere or to multiply by it."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from frontal_h import BlockProgram, Blocks, CompressedMatrix, FarField, Steps
from frontal_kernels.addresses import address_of, view_at
from frontal_kernels.arena import take
from frontal_kernels.composite import Composite
from frontal_kernels.halves import PADDING
from frontal_kernels.heap import pooled_array
from frontal_kernels.jit import kernel
from frontal_kernels.programs import Programs
from frontal_kernels.tables import CONJUGATE, FLAGS, SCATTER
from frontal_kernels.tasks import bound, in_parallel
from frontal_kernels.workers import run_shared, working

from ..strategy.methods import Settings
from .kernels.packed import strip_width
from .kernels.rectangles import COLUMNS, FIRST_COLUMN, FIRST_ROW, POSITION, ROWS, Stored, lay_out, read_column

Array = np.ndarray
_NO_HALVES, _EVERY_PAIR = np.zeros(0, np.uint16), np.zeros(0, np.uint8)
_UNIT_BOX = 16  # rows


@dataclass(frozen=True)
class Rectangles:
    """A square matrix, laid out as `kernels.rectangles` says. It is zero outside them."""

    stored: Stored
    order: int
    sides: int

    @classmethod
    def zeros(cls, order: int, sides: int, dtype: np.dtype) -> "Rectangles":
        """They cover it."""
        bounds = np.append(np.arange(0, order, strip_width(order)), order)
        count, size = lay_out(bounds, _EVERY_PAIR, np.empty((0, 6), np.int64))
        lay_out(bounds, _EVERY_PAIR, table := np.empty((count, 6), np.int64))
        return cls._blank(table, size, order, sides, dtype)

    @classmethod
    def _blank(cls, table: Array, size: int, order: int, sides: int, dtype: np.dtype) -> "Rectangles":
        is_halved = np.zeros(sides * len(table), np.int8)
        return cls(Stored(np.zeros(sides * size, dtype), _NO_HALVES, is_halved, table, size), order, sides)

    @classmethod
    def of(cls, block: np.void, sides: int, dtype: np.dtype, owner: Any) -> "Rectangles":
        """A view, which holds while the block is not freed."""
        values, halves, is_halved, table, count, size, order = block.item()[:7]
        reals = (sides * size + PADDING) * dtype.itemsize // 4
        stored = Stored(
            view_at(values, (sides * size,), dtype, owner),
            view_at(halves, (reals,), np.uint16, owner) if halves else _NO_HALVES,
            view_at(is_halved, (sides * count,), np.int8, owner),
            view_at(table, (count, 6), np.int64, owner),
            size,
        )
        return cls(stored, order, sides)

    def describe(self, block: np.void) -> None:
        for name in "values", "halves", "is_halved", "table":
            block[name] = address_of(array) if len(array := getattr(self.stored, name)) else 0
        block["count"], block["size"], block["order"] = len(self.table), self.stored.size, self.order

    def __reduce__(self) -> Any:
        stored, is_halved = self.stored, self.stored.is_halved
        values, halves = (
            stored.values[:0] if is_halved.all() else stored.values,
            stored.halves if is_halved.any() else _NO_HALVES,
        )
        return Rectangles, (stored._replace(values=values, halves=halves), self.order, self.sides)

    @property
    def table(self) -> Array:
        return self.stored.table

    @property
    def dtype(self) -> np.dtype:
        return self.stored.values.dtype

    @property
    def nbytes(self) -> int:
        return self.stored.halves.nbytes or self.stored.values.nbytes

    def ranges(self, k: int) -> tuple[slice, slice]:
        """A rectangle's rows and columns."""
        row, rows, column, columns = self.table[k, [FIRST_ROW, ROWS, FIRST_COLUMN, COLUMNS]].tolist()
        return slice(row, row + rows), slice(column, column + columns)

    def entries(self, side: int, k: int) -> Array:
        """Of a rectangle. It is a view, unless it is halved."""
        position, rows, columns = self.table[k, [POSITION, ROWS, COLUMNS]].tolist()
        at, parts = side * self.stored.size + position, self.dtype.itemsize // 4
        if not self.stored.is_halved[side * len(self.table) + k]:
            return self.stored.values[at : at + rows * columns].reshape(columns, rows).T
        halves = self.stored.halves[at * parts :][: rows * columns * parts]
        return halves.view(np.float16).astype(np.float32).view(self.dtype).reshape(columns, rows).T

    def toarray(self, hermitian: bool) -> Array:
        dense = np.zeros((self.order,) * 2, self.dtype)

        def fill(k: int) -> None:
            (rows, columns), lower, upper = self.ranges(k), self.entries(0, k), self.entries(self.sides - 1, k).T
            upper = upper.conj() if hermitian else upper
            dense[columns, rows] = upper
            dense[rows, columns] = np.tril(lower) + np.triu(upper, 1) if rows == columns else lower

        run_shared(fill, len(self.table))
        return dense

    def widened(self, dtype: np.dtype) -> "Rectangles":
        """A copy without halves."""
        copied = self._blank(self.table.copy(), self.stored.size, self.order, self.sides, dtype)
        for side, k in product(range(self.sides), range(len(self.table))):
            copied.entries(side, k)[:] = self.entries(side, k)
        return copied

    def terms(self, first: int, hermitian: bool) -> list[BlockProgram]:
        """Programs whose sum it is, in the rows and columns from `first` on. Only the squares are copied."""
        table, n = self.table, self.order
        is_needed = table[:, FIRST_COLUMN] + table[:, COLUMNS] > first
        is_square = table[:, FIRST_COLUMN] == table[:, FIRST_ROW]
        below = np.flatnonzero(is_needed & ~is_square)
        lower, upper = table[below], table[below]  # x lies in the first n slots, and y in the next
        lower[:, FIRST_ROW] += n
        upper[:, FIRST_COLUMN] += n
        upper[:, POSITION] += (self.sides - 1) * self.stored.size
        upper[:, FLAGS] ^= SCATTER + CONJUGATE * hermitian
        steps = np.stack([lower, upper], axis=1)
        is_halved = self.stored.is_halved.reshape(self.sides, -1)[[0, -1]].T[below] != 0
        halves = self.stored.halves.view(np.float16).reshape(-1, self.dtype.itemsize // 4)
        runs = [(steps[is_halved], halves), (steps[~is_halved], self.stored.values)]
        runs.append(self._squares(np.flatnonzero(is_needed & is_square), hermitian))
        rows = np.arange(first, n, dtype=np.int32)
        ports = np.c_[rows - first, rows], np.c_[rows - first, rows + n]
        return [
            BlockProgram(
                (n - first,) * 2, Steps(own, rows[:0], values), *ports, 2 * n, int(own[:, [ROWS, COLUMNS]].max())
            )
            for own, values in runs
            if len(own)
        ]

    def _squares(self, chosen: Array, hermitian: bool) -> tuple[Array, Array]:
        """Steps for these, and their entries, made whole."""
        steps = self.table[chosen]
        counts = steps[:, ROWS] ** 2
        steps[:, POSITION], values = counts.cumsum() - counts, pooled_array(int(counts.sum()), self.dtype)
        steps[:, FIRST_ROW] += self.order
        with working() as worker:
            _copy_squares(worker, self.stored, self.sides, hermitian, chosen, steps, values)
        return steps, values


@dataclass(frozen=True)
class Contribution:
    """A front's update, its contribution block: all that its parent ever learns of its subtree."""

    formed: Rectangles | None  # all of it, or the near field of a separator's that is peeled
    peeled: FarField | None  # the rest, in H² form
    places: Array  # of its rows in the parent
    delayed: int = 0  # it begins with this many more rows, whose pivots the parent must find

    @property
    def nbytes(self) -> int:
        return (self.formed.nbytes if self.formed else 0) + (self.peeled.program.nbytes if self.peeled else 0)

    def terms(self, first: int, hermitian: bool) -> list[BlockProgram]:
        """Programs whose sum it is, in the rows and columns from `first` on. They hold while it does."""
        rows = np.arange(len(self.places)) - first
        peeled = [] if self.peeled is None else [self.peeled.program.placed(rows, rows, (len(rows) - first,) * 2)]
        return peeled + ([] if self.formed is None else self.formed.terms(first, hermitian))

    def as_operator(self, settings: Settings) -> Composite:
        """It holds while the contribution does."""
        return Composite([(1, [term]) for term in self.terms(0, settings.hermitian)], settings.dtype)


def with_unit_bases(whole: CompressedMatrix) -> FarField:
    """A whole H² matrix as the product Rᵀ B C that a parent takes: B is all of it, near blocks too."""
    sizes = np.diff(np.append(np.arange(0, whole.shape[0], _UNIT_BOX), whole.shape[0]))
    units = Blocks(np.concatenate([np.eye(size, dtype=whole.dtype).ravel() for size in sizes]), sizes, sizes)
    return FarField(whole.program, units, whole.program, units, whole.report)


def describe_far_term(peeled: FarField, places: Array, dtype: np.dtype, term: np.void) -> Any:
    """Fill in that record, for a parent in this type. It holds while the result is kept."""
    bases, couplings = (peeled.rows, peeled.columns), Programs([peeled.couplings])
    lengths = [peeled.rows.widths, *(each.heights for each in bases), *(each.heights * each.widths for each in bases)]
    starts = np.zeros((len(lengths), len(lengths[0]) + 1), np.int64)
    np.cumsum(lengths, axis=1, out=starts[:, 1:])
    arrays = {"couplings": couplings.table, "places": places, "starts": starts}
    arrays |= {
        name: np.ascontiguousarray(each.values, dtype) for name, each in zip(("row_bases", "column_bases"), bases)
    }
    for name, array in arrays.items():
        term[name] = address_of(array)
    term["order"], term["boxes"] = len(places), len(lengths[0])
    return arrays, couplings


@kernel
def _copy_squares(
    worker: int, block: Stored, sides: int, conjugate: bool, chosen: Array, steps: Array, out: Array
) -> None:
    in_parallel(worker, bound(_copy_square, (block, sides, conjugate, chosen, steps, out)), len(chosen))


@kernel
def _copy_square(
    worker: int, task: int, block: Stored, sides: int, conjugate: bool, chosen: Array, steps: Array, out: Array
) -> None:
    start, width = steps[task, FIRST_COLUMN], steps[task, COLUMNS]
    square, scratch = out[steps[task, POSITION] :], take(worker, out, width)
    for j in range(width):
        rows = start + j, start + width
        source, read = read_column(block, sides - 1, chosen[task], start + j, rows, scratch)
        for i in range(j, width):
            value = source[np.uint64(read + start + i)]
            square[np.uint64(i * width + j)] = np.conj(value) if conjugate else value
        source, read = read_column(block, 0, chosen[task], start + j, rows, scratch)
        for i in range(j, width):
            square[np.uint64(j * width + i)] = source[np.uint64(read + start + i)]
