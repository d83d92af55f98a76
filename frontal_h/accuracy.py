"""How much of a block is kept."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Accuracy:
    """Singular values under `threshold` are dropped. With `rank`, every test matrix has that many vectors."""

    threshold: float
    floor: float  # the rounding error of a sample, below which nothing can be learnt
    leaf_size: int
    rank: int | None = None

    def thresholds(self, sizes: np.ndarray) -> np.ndarray:
        """Tighter for larger boxes, because what a level leaves behind is noise in the samples of all finer ones."""
        return np.maximum(self.threshold * np.sqrt(np.minimum(self.leaf_size / sizes, 1)), self.floor)
