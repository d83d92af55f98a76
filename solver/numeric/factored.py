"""What factoring a front gives, before its update is stored."""

from dataclasses import dataclass

import numpy as np

from ..strategy.record import Strategy
from .closure import Closure
from .fronts import Front
from .kernels.multifrontal import Elimination
from .kernels.packed import Packed
from .kernels.pivoting import FLOPS, MOST_NEGATIVE, PERTURBED, WEAKEST
from .triangles import Solves


@dataclass(frozen=True)
class Factored:
    front: Front
    update: Packed | Closure
    tally: np.ndarray
    delayed: int = 0
    indefinite: bool = False  # shown to be, by exact factors
    gain: float = 0.0  # how much a subdomain's inverse magnifies a random vector, resonances of the cut aside

    @classmethod
    def triangular(cls, done: Elimination, slots: np.ndarray, boundary: int, strategy: Strategy) -> "Factored":
        delayed = done.delayed.shape[1]
        if delayed and not (strategy.exact and boundary):  # only NaN and infinity leave no pivot at all
            raise FloatingPointError
        front = Solves.of(done.ledger, done.delayed, len(slots), strategy).front(slots)
        return cls(front, done.update, done.tally, delayed, bool(done.tally[MOST_NEGATIVE] < -strategy.pivot_noise))

    @property
    def weakest(self) -> float:
        return float(self.tally[WEAKEST])

    @property
    def perturbed(self) -> bool:
        return bool(self.tally[PERTURBED])

    @property
    def flops(self) -> float:
        return float(self.tally[FLOPS])
