"""Eliminating a separator in a dense front, with nothing approximated."""

from ..runtime.threads import checkpoint, run_shared
from ..strategy.record import Strategy
from .kernels.lines import new_panel, update_front
from .kernels.multifrontal import Elimination
from .kernels.packed import Packed
from .kernels.pivoting import fill_panel, new_tally
from .kernels.sweeps import TALLEST_STEP, new_ledger, record, with_longer_lists
from .merging import FrontBlocks

_PANEL = 192  # pivots that one GEMM takes from the front
_SHARED_COLUMNS = 256


def eliminate_whole(blocks: FrontBlocks, strategy: Strategy) -> Elimination:
    order, summed, sides, dtype = blocks.order, blocks.summed, strategy.sides, strategy.dtype
    front, panel, tally, taken = (
        _assembled(blocks, strategy),
        new_panel(order, min(summed, _PANEL), dtype),
        new_tally(),
        0,
    )
    stored = summed * (order - summed // 2 + TALLEST_STEP) + _PANEL**2
    ledger, forced = new_ledger(summed, sides, order * (summed // _PANEL + 2), stored, dtype), not strategy.exact
    while pivots := fill_panel(front.triangle, summed, taken, forced, strategy.rule, panel, tally):
        checkpoint()
        while not record(panel, taken, pivots, order, ledger):
            ledger = with_longer_lists(ledger)
        taken += pivots

        def update(k: int, pivots: int = pivots, taken: int = taken) -> None:
            start = (taken // _SHARED_COLUMNS + k) * _SHARED_COLUMNS
            update_front(front.triangle, sides, panel, pivots, max(start, taken), min(start + _SHARED_COLUMNS, order))

        run_shared(update, -(-order // _SHARED_COLUMNS) - taken // _SHARED_COLUMNS)
    return Elimination(ledger, panel.labels[:, taken:summed], Packed.trailing(front.triangle, sides, taken), tally)


def _assembled(blocks: FrontBlocks, strategy: Strategy) -> Packed:
    front, terms = Packed.zeros(blocks.order, strategy.sides, strategy.dtype), blocks.leading(blocks.order)
    starts = front.bounds[:-1].tolist()

    def assemble(k: int) -> None:
        for side in range(front.sides):
            terms.add_to(front.strip(side, starts[k]), side, starts[k])

    run_shared(assemble, len(starts))
    return front
