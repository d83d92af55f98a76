"""Factoring a separator in tiles of low rank, one column of tiles at a time, so that it is never dense as a whole."""

import numpy as np

from ..dense.diagonal import SKETCH, factor_diagonal, store_diagonal
from ..dense.lines import new_panel
from ..dense.packed import Packed
from ..dense.pivoting import FLOPS, new_tally
from ..dense.tile_products import mirror_row, product_scratch, subtract_products
from ..dense.tiles import compress_tiles, compression_scratch, new_tiles, steps_of, store_column, with_room
from ..execution.threads import checkpoint, run_shared
from ..strategy.record import Strategy
from .merging import Leading
from .triangles import Solves

_SHARED_TILES = 16  # of a column, in one task


class TiledFactors:
    """F = L S U for the first `columns` columns of tiles. Pivots are sought within a tile."""

    def __init__(self, terms: Leading, bounds: np.ndarray, columns: int, strategy: Strategy) -> None:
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
        first, strategy = int(self._bounds[self._columns]), self._strategy
        update = Packed.zeros(self._order - first, strategy.sides, strategy.dtype)

        def form(k: int) -> None:
            checkpoint()
            for side in range(strategy.sides):
                self._fill(
                    update.strip(side, int(self._bounds[self._columns + k]) - first), side, self._columns + k, None
                )

        run_shared(form, len(self._bounds) - 1 - self._columns)
        return update

    @property
    def tally(self) -> np.ndarray:
        tally = self._tally.copy()
        tally[FLOPS] += 2 * sum(self._multiplied)
        return tally

    def _factor(self) -> None:
        strategy, order, most, dtype = self._strategy, self._order, self._side, self._strategy.dtype
        strips, factors = np.empty((2, strategy.sides, order * most), dtype)
        panel, front = new_panel(most + SKETCH, most, dtype), np.empty(2 * (most + SKETCH) ** 2, dtype)
        inverses, sketch = np.empty((4, (most + SKETCH) * most), dtype), _sketch(order, strategy)
        for j in range(self._columns):
            checkpoint()
            start, stop = self._bounds[j : j + 2].tolist()
            rows, width = order - start, stop - start
            for side in range(strategy.sides):
                strip = strips[side, : rows * width].reshape(width, rows)
                strip.fill(0)
                self._fill(strip, side, j, factors[side])
            signs = self._signs[start:stop]
            if not factor_diagonal(
                strips, rows, width, sketch, strategy.rule, panel, front, inverses, signs, self._tally
            ):
                raise FloatingPointError
            for side in range(strategy.sides):
                tiles = self._tiles[side] = with_room(self._tiles[side], rows * width)
                store_diagonal(tiles, start, (inverses[side], 0, width), panel, side)
                store_column(
                    tiles,
                    j,
                    j + 1,
                    (strips[side], -start, rows),
                    width,
                    factors[side],
                    inverses[2 + side],
                    start,
                    order,
                )

    def _fill(self, strip: np.ndarray, side: int, j: int, factors: np.ndarray | None) -> None:
        """Add column j of the Schur complement to `strip`. With `factors`, also compress its lower tiles."""
        strategy, bounds, tiles, (width, rows) = self._strategy, self._bounds, self._tiles[side], strip.shape
        start, known, dtype, count = int(bounds[j]), min(j, self._columns), strategy.dtype, len(bounds) - 1
        self._terms.add_to(strip, side, start)
        across, target = (
            (np.empty((known, 3), np.int64), np.empty(width * bounds[known], dtype)),
            (strip.reshape(-1), -start, rows),
        )
        if known:
            mirror_row(self._tiles[-1 - side], j, known, self._signs, strategy.hermitian, *across)
        size = count if factors is None else _SHARED_TILES

        def complete(k: int) -> None:
            first, stop, scratch = j + k * size, min(j + (k + 1) * size, count), product_scratch(self._side, dtype)
            done = subtract_products(tiles, across, width, first, stop, target, scratch, self._side)
            self._multiplied.append(done)
            if factors is not None:
                spare = compression_scratch(self._side, dtype)
                compress_tiles(
                    target, width, bounds, max(first, j + 1), stop, strategy.tile_tol, tiles.places[j], factors, spare
                )

        run_shared(complete, -(-(count - j) // size))


def _sketch(order: int, strategy: Strategy) -> np.ndarray:
    """None is needed in a definite matrix, where a small pivot has a small column."""
    size = SKETCH * order * (strategy.kind != "definite")
    return (np.random.default_rng(0).standard_normal(size) / np.sqrt(SKETCH)).astype(strategy.dtype)
