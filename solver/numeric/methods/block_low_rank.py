"""A separator factored in block low-rank (BLR) form.

For a dense update the boundary's rows are tiled too, and the update is formed from the tiles. For a peeled one only
the pivot block F_ss is factored, and the update is a closure over it and the children's blocks.
"""

import numpy as np

from frontal_kernels.arena import Arena, take, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.pages import returnable_empty
from frontal_kernels.tables import PROGRAM

from ...factors.fronts import Front
from ...strategy.methods import DENSE, Settings
from ..assembly import Assembly, Contribution
from ..closure import Closure
from ..couplings import program_of
from ..kernels.extend_add import Terms, locate
from ..kernels.packed import Packed, Stored
from ..kernels.pivoting import Rule, new_statistics
from ..kernels.sketching import SKETCH
from ..kernels.tile_graph import TiledFront, factor_tiles, form_strips
from ..kernels.tiles import Tiles, measure_steps, write_steps
from ..kernels.triangular_solves import SPARE_VALUES, Solves, describe_inverse, describe_triangles
from .interface import Factored, FrontTask, block_front, triangular_front

Array = np.ndarray
_FACTOR, _FORM, _DESCRIBE = range(3)  # the stages


def factor(worker: int, task: FrontTask, children: list[Contribution]) -> Factored:
    assembly = Assembly(task.shape, task.own, children, task.method.settings)
    return (_with_dense_update if task.method.update == DENSE else _with_closure)(worker, task, assembly)


def _with_dense_update(worker: int, task: FrontTask, assembly: Assembly) -> Factored:
    settings, s, b = task.method.settings, assembly.summed, assembly.order - assembly.summed
    update = Packed.unwritten(b, settings.sides, settings.dtype, settings.largest_half)
    strips = update.bounds
    tiles = _TiledFactors(
        worker, assembly.terms(s + b), np.concatenate([task.shape.tiles, s + strips[1:]]), s, settings
    )
    assembly.wait()
    leading = int(strips.searchsorted(task.leading))
    tiles.form(update, 0, leading)

    def complete() -> None:
        tiles.form(update, leading, len(strips) - 1)
        assembly.release()

    def stored() -> Front:
        records, values = tiles.described(as_inverse=False)
        return triangular_front(records, tiles.signs, 0, settings, values)

    return Factored(update, stored, tiles.statistics, complete=complete)


def _with_closure(worker: int, task: FrontTask, assembly: Assembly) -> Factored:
    settings, s, b, bounds = task.method.settings, assembly.summed, assembly.order - assembly.summed, task.shape.tiles
    assembly.wait()
    couplings, passing = assembly.couplings_and_passing()
    sketched = None
    if settings.kind != "definite":  # random sums of the boundary's rows show what a small pivot would do to them
        weights = (np.random.default_rng(0).standard_normal((b, SKETCH)) / np.sqrt(SKETCH)).astype(settings.dtype)
        sketched, bounds = np.stack([side.transposed() @ weights for side in couplings]), np.append(bounds, s + SKETCH)
    tiles = _TiledFactors(worker, assembly.terms(s), bounds, s, settings, sketched)
    assembly.release()
    records, values = tiles.described(as_inverse=True)
    correction = program_of(records[1], values) if records[1]["rows"] else None
    front = block_front(program_of(records[0], values), couplings, correction, settings)
    return Factored(Closure.of(passing, front.lower, front.inverse, front.upper), lambda: front, tiles.statistics)


class _TiledFactors:
    """The first `summed` columns, factored. The tiles lie in an arena of their own until they are `described`."""

    def __init__(
        self, worker: int, terms: Terms, bounds: Array, summed: int, settings: Settings, sketched: Array | None = None
    ) -> None:
        self.signs, self.statistics, self._arena, self._worker = (
            np.ones(summed, np.int8),
            new_statistics(),
            Arena(),
            worker,
        )
        self._nothing, self._records, self._limit = (
            np.empty(0, settings.dtype),
            np.zeros(2, PROGRAM),
            settings.largest_half,
        )
        sketched = self._nothing.reshape(0, 0, 0) if sketched is None else sketched
        places = np.zeros((settings.sides, int(bounds.searchsorted(summed)), len(bounds) - 1, 3), np.int64)
        tiles = Tiles(np.array(bounds, np.int64), places, self._nothing, self._arena.address)
        self._front = TiledFront(
            terms, tiles, self.signs, Rule.of(settings), settings.tile_tol, sketched, self.statistics
        )
        self._stored = self._run(_FACTOR, self._plain(self._nothing), 0, 0)

    def form(self, update: Packed, first: int, stop: int) -> None:
        if first < stop:
            self._run(_FORM, update.stored, first, stop)

    def described(self, as_inverse: bool) -> tuple[Array, Array]:
        """The records of `describe_inverse` or `describe_triangles`, and the array of their values."""
        values = returnable_empty(self._stored + SPARE_VALUES, self._nothing.dtype)
        self._run(_DESCRIBE, self._plain(values), int(as_inverse), 0)
        self._arena.close()
        return self._records, values

    def _plain(self, values: Array) -> Stored:
        return values, np.zeros(0, np.uint16), np.zeros(0, np.int8), 0

    def _run(self, stage: int, target: Stored, first: int, stop: int) -> int:
        return int(_run_stage(self._worker, self._front, stage, target, self._limit, first, stop, self._records))


@kernel
def _run_stage(
    worker: int, front: TiledFront, stage: int, target: Stored, limit: float, first: int, stop: int, records: Array
) -> int:
    """One entry for Python, since each costs time to compile and to load. Returns how many values the steps have."""
    tiles, (sides, columns, _, _), values = front.tiles, front.tiles.places.shape, target[0]
    if stage == _FORM:
        form_strips(worker, front, target, limit, first, stop)
        return 0
    if stage == _FACTOR:
        locate(worker, front.terms)
        factor_tiles(worker, front)
    firsts, spare = measure_steps(worker, tiles, tiles.bounds[: columns + 1], True)
    if stage == _DESCRIBE:
        order, table = tiles.bounds[-1], take_matrix(worker, np.int64, firsts[-1, 0], 6)
        write_steps(worker, tiles, tiles.bounds[: columns + 1], True, (0, order), firsts, table, values)
        places = take_matrix(worker, np.int32, sides, order)
        for i in range(order):
            places[0, i] = places[sides - 1, i] = i
        halves = firsts[columns, 0], 0, firsts[columns, 1]
        solves = Solves(table, take(worker, np.int32, 0), values, halves, places, order + spare, front.signs)
        if first:
            describe_inverse(worker, solves, front.rule.kind, records)
        else:
            describe_triangles(worker, solves, records)
    return int(firsts[-1, 1])
