"""What the first fronts showed, and the samples that peeling will take by that. All are counts, never clocks."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

BOXES = 16, 24, 32, 48, 64, 96  # the sizes that are tried
_LEAST_BOXES = 20  # on a level; with fewer, next to no pair is far


@dataclass(frozen=True)
class Observed:
    """The defaults stand for a Laplacian, where there was nothing to look at."""

    gain: float = 1.0  # how much a subdomain's inverse magnifies a random vector
    spectra: tuple[tuple[list[float], ...], ...] = ()  # by place and size of a box, its far field's singular values
    near_colours: float = 14.0  # test matrices for the near blocks of a large update
    far_colours: float = 45.0  # and for the far blocks of each of its levels

    def samples(self, rows: float, leaf_size: int, tol: float) -> float:
        """Each near colour takes a box's unit vectors. Each far one takes its widest basis, and a few to find that."""
        total, box = self.near_colours * leaf_size, leaf_size
        while box == leaf_size or box * _LEAST_BOXES <= rows:
            total += self.far_colours * (1 + 1.3 * self._rank(box, tol * math.sqrt(leaf_size / box)))
            box *= 4
        return total

    def best_leaf_size(self, rows: float, tol: float) -> int:
        """Larger boxes also store more, and so make each sample of the parent dearer."""
        return min(BOXES, key=lambda size: self.samples(rows, size, tol) * size**0.1)

    def _rank(self, box: int, tol: float) -> float:
        if not self.spectra:
            return max(2 * math.log10(0.03 / tol), 1)
        ranks = []
        for by_size in self.spectra:
            k = min(bisect_left(BOXES, box), len(by_size) - 1)
            ranks.append((len(by_size[k]) - bisect_right(by_size[k], tol)) * (box / BOXES[k]) ** 0.25)
        return max(1, *ranks)
