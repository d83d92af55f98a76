"""Factoring a separator in tiles of low rank, one column of tiles at a time, so that it is never dense as a whole."""

from functools import partial

import numpy as np

from frontal_kernels.jit import kernel

from ..runtime.threads import checkpoint, run_shared
from ..strategy.record import Strategy
from .kernels.diagonal import SKETCH
from .kernels.lines import new_panel
from .kernels.packed import Packed, Triangle, block_at
from .kernels.pivoting import FLOPS, new_tally
from .kernels.tile_columns import Spare, complete_tiles, finish_column, subtract_earlier
from .kernels.tiles import Tiles, new_tiles, steps_of, with_room
from .leading import DenseTerms, Leading, add_dense_terms
from .triangles import Solves

Array = np.ndarray
_SHARED_TILES = 16  # of a column, in one task
_SHARED_ENTRIES = 2**20  # of an update, in one task


class TiledFactors:
    """F = L S U for the first `columns` columns of tiles. Pivots are sought within a tile. It uses up the `terms`."""

    def __init__(self, terms: Leading, bounds: Array, columns: int, strategy: Strategy) -> None:
        self._terms, self._bounds, self._columns, self._strategy = terms, bounds, columns, strategy
        self._order, self._side, dtype = int(bounds[-1]), int(np.diff(bounds).max(initial=0)), strategy.dtype
        self._tiles = [new_tiles(bounds, columns, dtype) for _ in range(strategy.sides)]
        self._signs, self._tally = np.ones(bounds[columns], np.int8), new_tally()
        self._multiplied: list[float] = []
        self._factor()

    def solves(self) -> Solves:
        steps, spares = zip(*map(steps_of, self._tiles))
        places, negative = [np.arange(self._order)] * len(steps), np.flatnonzero(self._signs < 0)
        return Solves(list(steps), places, self._order + max(spares), negative, self._strategy)

    def update(self) -> Packed:
        """The Schur complement. The other tiles must be as wide as its strips."""
        bounds, first, strategy = self._bounds, int(self._bounds[self._columns]), self._strategy
        update = Packed.zeros(self._order - first, strategy.sides, strategy.dtype)
        tasks = (np.diff(bounds) * (self._order - bounds[:-1]))[self._columns :].cumsum() // _SHARED_ENTRIES
        cuts = [*(self._columns + np.flatnonzero(np.diff(tasks, prepend=-1))).tolist(), len(bounds) - 1]
        unfinished = [True] * len(cuts)

        def form(k: int) -> None:
            for side in range(strategy.sides):
                for start in bounds[cuts[k] : cuts[k + 1]].tolist() if self._terms.peeled else ():
                    self._terms.add_peeled(update.strip(side, start - first), side, start)
                terms, spare = self._terms.sides[side], Spare.of(self._tiles[side], self._side)
                done = _form_strips(*self._factors(side), terms, update.triangle, cuts[k], cuts[k + 1], spare)
                self._multiplied.append(done)
            unfinished[k] = False
            self._terms.release(int(bounds[cuts[unfinished.index(True)]]))

        run_shared(form, len(cuts) - 1)
        return update

    @property
    def tally(self) -> Array:
        tally = self._tally.copy()
        tally[FLOPS] += 2 * sum(self._multiplied)
        return tally

    def _factor(self) -> None:
        """An idle thread assembles the next column while this one is completed."""
        strategy, order, most, dtype = self._strategy, self._order, self._side, self._strategy.dtype
        count, sides = len(self._bounds) - 1, range(strategy.sides)
        ahead = count > _SHARED_TILES
        factors, *strips = np.empty((2 + ahead, strategy.sides, order * most), dtype)
        panel, front = new_panel(most + SKETCH, most, dtype), np.empty(2 * (most + SKETCH) ** 2, dtype)
        inverses, sketch = np.empty((4, (most + SKETCH) * most), dtype), _sketch(order, strategy)
        for j in range(self._columns):
            checkpoint()
            now, (start, stop) = strips[j % len(strips)], self._bounds[j : j + 2].tolist()
            if j == 0 or not ahead:
                self._assemble(now, j)
            tasks = [partial(self._assemble, strips[(j + 1) % 2], j + 1)] if ahead and j + 1 < self._columns else []
            pieces = [(side, first) for side in sides for first in range(j, count, _SHARED_TILES)]
            tasks += [partial(self._complete, now[side], factors[side], side, j, first) for side, first in pieces]
            run_shared(lambda k, tasks=tasks: tasks[k](), len(tasks))  # type: ignore[misc]
            self._tiles = [with_room(tiles, (order - start) * (stop - start)) for tiles in self._tiles]
            both, room = (self._tiles[0], self._tiles[-1]), (panel, front, inverses)
            if not finish_column(both, j, now, factors, sketch, strategy.rule, *room, self._signs, self._tally):
                raise FloatingPointError

    def _assemble(self, strips: Array, j: int) -> None:
        start, stop = self._bounds[j : j + 2].tolist()
        for side, values in enumerate(strips):
            strip = values[: (self._order - start) * (stop - start)].reshape(stop - start, -1)
            strip.fill(0)
            self._terms.add_to(strip, side, start)
        self._terms.release(stop)

    def _complete(self, strip: Array, factors: Array, side: int, j: int, first: int) -> None:
        start, rows = int(self._bounds[j]), (first, min(first + _SHARED_TILES, len(self._bounds) - 1))
        target, spare = (strip, -start, self._order - start), Spare.of(self._tiles[side], self._side)
        done = complete_tiles(*self._factors(side), j, rows, target, spare, self._strategy.tile_tol, factors)
        self._multiplied.append(done)

    def _factors(self, side: int) -> tuple[Tiles, Tiles, Array, bool]:
        return self._tiles[side], self._tiles[-1 - side], self._signs, self._strategy.hermitian


@kernel
def _form_strips(
    tiles: Tiles,
    other: Tiles,
    signs: Array,
    conjugate: bool,
    terms: DenseTerms,
    update: Triangle,
    first: int,
    stop: int,
    spare: Spare,
) -> float:
    """Those of the columns of tiles first:stop. Returns the multiplications."""
    bounds, multiplied = tiles.bounds, 0.0
    for j in range(first, stop):
        own = bounds[j] - bounds[len(tiles.places)]
        values, at, stride = block_at(update, terms.side, own, own)
        add_dense_terms(terms, (values, at, stride), bounds[j], bounds[j + 1])
        strip = values, at - bounds[j], stride
        multiplied += subtract_earlier(tiles, other, signs, conjugate, j, (j, len(bounds) - 1), strip, spare)
    return multiplied


def _sketch(order: int, strategy: Strategy) -> Array:
    """None is needed in a definite matrix, where a small pivot has a small column."""
    if strategy.kind == "definite":
        return np.empty(0, strategy.dtype)
    return (np.random.default_rng(0).standard_normal(SKETCH * order) / np.sqrt(SKETCH)).astype(strategy.dtype)
