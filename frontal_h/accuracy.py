"""How much of a block is kept."""

from dataclasses import dataclass

import numpy as np


class AccuracyWarning(UserWarning):
    """`compress` could not reach its tolerance. The message gives the error reached and the likely cause."""


class Incompressible(Exception):
    """A far block has a higher rank than is worth finding."""


@dataclass(frozen=True)
class Accuracy:
    """Singular values under `threshold` are dropped. With `rank`, every test matrix has that many vectors."""

    threshold: float
    floor: float  # the rounding error of a sample, below which nothing can be learnt
    leaf_size: int
    rank: int | None = None
    noise: float = 0.0  # in each entry of a sample
    highest_rank: float = np.inf
    frugal: bool = False  # bases are found from one vector a pair on, which suits even boxes and loose thresholds only

    def thresholds(self, sizes: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Tighter for larger boxes, because what a level leaves behind is noise in the samples of all finer ones."""
        wanted = share * self.threshold * np.sqrt(np.minimum(self.leaf_size / sizes, 1))
        return np.maximum(wanted, self.floor + self.noise * np.sqrt(sizes))

    def admit(self, ranks: np.ndarray) -> None:
        if ranks.max(initial=0) > self.highest_rank:
            raise Incompressible
