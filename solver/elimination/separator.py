"""Factoring a separator's block in tiles of low rank, one panel at a time, so that it is never dense as a whole.

F = (I + L) D (I + U). The panels of L come from F's columns and those of Uᵀ from Fᵀ's, by the same code.
"""

from collections.abc import Sequence

import numpy as np

from frontal_h import BlockProgram, Steps

from ..execution.threads import checkpoint
from ..strategy.record import Strategy
from .factored import FactoredBlock
from .panel import Panel
from .pivots import Pivot, invert_tile


class _Triangle:
    """The panels of L, or of Uᵀ, so far."""

    def __init__(self, matrix: BlockProgram, bounds: np.ndarray) -> None:
        self.matrix, self.bounds, self.dtype, self.size = matrix, bounds, matrix.dtype, int(bounds[-1])
        self.columns: list[Panel] = []  # of L D
        self.multipliers: list[BlockProgram] = []  # of −L, each from its own tile to the rows below
        self.runs: list[Steps] = []  # x ← (I + L)⁻¹ x
        self.rank = self.flops = 0

    def next_panel(self, across: list[Panel], conjugate: bool) -> np.ndarray:
        """The next columns of the Schur complement, from the diagonal down. `across` holds the panels of (D U)ᵀ."""
        j = len(self.columns)
        start, stop = self.bounds[j : j + 2]
        panel, rows = np.zeros((self.size - start, stop - start), self.dtype), np.arange(-start, self.size - start)
        block = self.matrix.placed(rows, np.where(rows < stop - start, rows, -1), panel.shape)
        self.flops += block.add_product(np.eye(stop - start, dtype=self.dtype), panel)
        lefts, rights = [], []
        for k, multiplier in enumerate(self.multipliers):
            left, right = (factor.conj() if conjugate else factor for factor in across[k].factors(j - k - 1))
            lefts.append((multiplier @ right.T)[start - self.size :])
            rights.append(left.T)
        if lefts:
            right = np.concatenate(rights)
            panel += np.concatenate(lefts, axis=1) @ right
            self.flops += (8 if self.dtype.kind == "c" else 2) * panel.size * len(right)
        return panel

    def append(self, below: np.ndarray, pivot: Pivot, threshold: float) -> None:
        j = len(self.columns)
        start, stop = self.bounds[j : j + 2]
        if pivot.left is not None and pivot.right is not None:
            self.runs.append(_in_place(pivot.left, start))
            below = below @ pivot.right
        if stop == self.size:
            return
        self.columns.append(Panel.of(below, np.diff(self.bounds[j + 1 :]), threshold))
        multipliers = self.columns[j].times(-pivot.inverse)
        runs, self.rank = multipliers.steps(start, stop, self.size), max(self.rank, multipliers.rank)
        slots = np.arange(start, stop), np.arange(stop, self.size)
        self.multipliers.append(BlockProgram.assemble(runs, *slots, self.size + self.rank, self.dtype))
        self.runs.append(self.multipliers[j].steps)


def _in_place(square: np.ndarray, start: int) -> Steps:
    return Steps.of(square, [start], len(square), len(square), first=start, replace=True)


def factor_separator(terms: Sequence[BlockProgram], bounds: np.ndarray, strategy: Strategy) -> FactoredBlock:
    """Factor the sum of `terms`, in the tiles that begin at `bounds`. Pivots are sought within a tile."""
    size, dtype, threshold = int(bounds[-1]), strategy.dtype, strategy.tile_tol
    matrix = BlockProgram.sum([term.compacted() for term in terms])
    lower = _Triangle(matrix, bounds)
    upper = lower if strategy.symmetry else _Triangle(matrix.transposed(), bounds)
    diagonal, negative, perturbed = [], [], 0
    for start, stop in zip(bounds, bounds[1:]):
        checkpoint()
        width, panel = stop - start, lower.next_panel(upper.columns, strategy.hermitian)
        pivot = invert_tile(panel[:width], strategy)
        if upper is not lower:
            across = upper.next_panel(lower.columns, False) if stop < size else panel
            upper.append(across[width:], pivot.transposed(), threshold)
        lower.append(panel[width:], pivot, threshold)
        diagonal.append(_in_place(pivot.inverse, start))
        perturbed += pivot.perturbed
        if pivot.negative is not None:
            negative.append(np.pad(pivot.negative, ((start, size - stop), (0, 0))))
    backward = [steps.transposed(strategy.hermitian) for steps in reversed(upper.runs)]
    slots, span = np.arange(size), size + max(lower.rank, upper.rank)
    inverse = BlockProgram.assemble([*lower.runs, *diagonal, *backward], slots, slots, span, dtype)
    mending = BlockProgram.assemble(backward, slots, slots, span, dtype) @ np.hstack(negative) if negative else None
    flops = lower.flops + upper.flops * (upper is not lower)
    return FactoredBlock(inverse, perturbed, mending=mending, flops=flops)
