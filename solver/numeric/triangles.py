"""A front's two triangular solves, and the programs that are made of them."""

from dataclasses import dataclass

import numpy as np

from frontal_h import BlockProgram, Steps

from ..strategy.record import Strategy
from .fronts import TriangularFront
from .kernels.sweeps import TAKEN, Ledger, forward_steps


@dataclass(frozen=True)
class Solves:
    """L⁻¹, and U⁻ᵀ unless a symmetry gives it, on slots that are in the order of elimination."""

    steps: list[Steps]  # by side
    places: list[np.ndarray]  # by side: the slot of each equation, and of each unknown
    span: int
    negative: np.ndarray  # the slots of negative pivots, in a Hermitian front
    strategy: Strategy

    @classmethod
    def of(cls, ledger: Ledger, delayed: np.ndarray, order: int, strategy: Strategy) -> "Solves":
        """`delayed` holds, by side, the labels that follow the pivots'. Those after them keep their places."""
        taken, steps, places = ledger.counts[TAKEN], [], []
        for side in range(strategy.sides):
            labels = np.concatenate([ledger.order[side, :taken], delayed[side]])
            places.append(np.arange(order))
            places[side][labels] = np.arange(len(labels))
            steps.append(forward_steps(ledger, side, places[side]))
        return cls(steps, places, order, np.flatnonzero(ledger.signs[:taken] < 0), strategy)

    def front(self, slots: np.ndarray) -> TriangularFront:
        forward, *other = (self._half(side, np.arange(len(slots))) for side in range(len(self.steps)))
        backward = other[0].transposed() if other else forward.transposed(self.strategy.hermitian)
        return TriangularFront(slots, forward, backward, self.negative if len(self.negative) else None)

    def inverse(self, size: int) -> tuple[BlockProgram, BlockProgram | None]:
        """That of the leading block, which holds all the pivots; and its mending where the matrix may be definite."""
        negative, dtype, cleared = self.negative, self.strategy.dtype, np.arange(size, len(self.places[0]))
        slots, factors = np.append(negative, cleared), np.append(np.full(len(negative), -1), 0 * cleared).astype(dtype)
        signs, places = Steps.of(factors, slots, 1, 1, first=slots, replace=True), [each[:size] for each in self.places]
        runs = [self.steps[0], signs, self.steps[-1].transposed(self.strategy.hermitian)]
        inverse = BlockProgram.assemble(runs, places[0], places[-1], self.span, dtype)
        if not len(negative) or self.strategy.kind != "definite":
            return inverse, None
        return inverse, self._half(0, negative).compacted()

    def _half(self, side: int, outputs: np.ndarray) -> BlockProgram:
        return BlockProgram.assemble([self.steps[side]], self.places[side], outputs, self.span, self.strategy.dtype)
