"""Colours for one level's far blocks, on a randomly oriented line through the unit cube with Gaussian noise."""

from collections.abc import Iterable, Iterator

import numpy as np

import frontal_h

from .measure import Row

TITLE = "Colours for a noisy line: 2,048 points, 16 boxes a side"
SIZES = {"quick": (1, 2, 3), "full": (1, 2, 3, 4, 5, 6)}  # dimensions
NOISES = (0.0, 0.003, 0.01, 0.03, 0.1)
POINTS, LEVEL = 2048, 4


def noisy_line(dimension: int, noise: float) -> np.ndarray:
    rng = np.random.default_rng(dimension)
    direction = rng.standard_normal(dimension)
    line = np.outer(np.linspace(-0.5, 0.5, POINTS), direction / abs(direction).max())
    return 0.5 + line + noise * rng.standard_normal(line.shape)


def run(dimensions: Iterable[int]) -> Iterator[Row]:
    for dimension in dimensions:
        for noise in NOISES:
            points = noisy_line(dimension, noise)
            graph, tiles = (
                frontal_h.plan(points, leaf_size=1, boxes="cubes", colouring=name) for name in ("graph", "tiles")
            )
            yield {
                "dimension": dimension,
                "noise": noise,
                "boxes": len(graph.tree.levels[LEVEL].sizes),
                "colours": graph.colouring(LEVEL, "far").count,
                "tiles_used": tiles.colouring(LEVEL, "far").count,  # the fixed patterns that fill any box
                "tile_bound": 6**dimension,
            }
