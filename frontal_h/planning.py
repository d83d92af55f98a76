"""All of a compression that depends on the points alone."""

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .colouring import Colouring, colour_lists, colour_pairs
from .even_boxes import even_tree
from .tree import Tree, cube_tree

_PAIRS_A_POINT = 200  # cubes that need more than this on one level have met a dimension they cannot serve
_PAIRS_ANYWAY = 1e5
_LEAST_TOP_RUNS = 40  # with fewer, a further level takes more samples than its colours save on the next
_TYPICAL_VECTORS = 20  # for each colour of far pairs, both passes together


@dataclass(frozen=True)
class Plan:
    """A box tree and its colourings, made by `plan`. It serves any number of operators on the same points."""

    tree: Tree
    tiles: bool
    _colourings: dict[tuple[int, str], Colouring | None] = field(default_factory=dict, repr=False, compare=False)

    def colouring(self, level: int, stage: str) -> Colouring | None:
        """The test matrices for a level's interaction "lists", its "far" pairs or its "near" pairs.

        None where the level has no such blocks. Each is computed once.
        """
        if (level, stage) not in self._colourings:
            self._colourings.setdefault((level, stage), self._coloured(level, stage))  # threads agree on one
        return self._colourings[level, stage]

    def near_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """For leaves that are runs: the row at which each begins and the last ends, and the mask of the near pairs."""
        require_runs(self.tree)
        leaves = self.tree.levels[-1]
        near = np.zeros((len(leaves.sizes),) * 2, bool)
        near[leaves.pairs.rows, leaves.pairs.columns] = leaves.near
        return np.append(leaves.starts, len(self.tree.order)), near

    def _coloured(self, depth: int, stage: str) -> Colouring | None:
        level = self.tree.levels[depth]
        if not np.count_nonzero({"lists": level.far, "far": level.far, "near": level.near}[stage]):
            return None
        if stage == "lists":
            return colour_lists(level, self.tiles)
        return colour_pairs(level, stage == "far", self.tiles)


def plan(points: ArrayLike, *, leaf_size: int = 64, boxes: str = "auto", colouring: str = "graph") -> Plan:
    """Build the box tree on which operators over `points` are peeled.

    Args:
        points: `(n, d)` or `(n,)`, a point for each row and column of the operator.
        leaf_size: The most points in a box that is not split further. Coincident points in a cube stay together.
        boxes: `"cubes"` halves a bounding cube along every axis. `"even"` cuts boxes of equal counts, which needs
            fewer samples at loose tolerances. `"auto"` takes cubes, unless the points are so graded, so often
            coincident or of so many dimensions that even boxes need fewer samples. `"runs"` keeps the points in
            their order, in which neighbours should be close, and cuts that into compact runs.
        colouring: `"graph"` colours the constraints by DSatur. `"tiles"` takes the fixed patterns, which need cubes.
    """
    points = _checked_points(points)
    if not isinstance(leaf_size, Integral) or leaf_size < 1:
        raise ValueError(f"leaf_size must be a positive integer, not {leaf_size!r}.")
    if boxes not in ("auto", "cubes", "even", "runs"):
        raise ValueError(f"boxes must be 'auto', 'cubes', 'even' or 'runs', not {boxes!r}.")
    if colouring not in ("graph", "tiles"):
        raise ValueError(f"colouring must be 'graph' or 'tiles', not {colouring!r}.")
    if boxes in ("even", "runs") and colouring == "tiles":
        raise ValueError("The fixed tile patterns need cubes; use colouring='graph' with other boxes.")
    if boxes == "runs":
        return Plan(even_tree(points, leaf_size, _LEAST_TOP_RUNS, sorts=False), False)
    limit = np.inf if boxes == "cubes" else _PAIRS_A_POINT * len(points) + _PAIRS_ANYWAY
    tree = None if boxes == "even" else cube_tree(points, leaf_size, limit)
    if tree is None and colouring == "tiles":
        raise ValueError(
            f"Cubes on these {points.shape[1]}-dimensional points have too many neighbours for the fixed tile "
            "patterns; use colouring='graph'."
        )
    if tree is not None and (boxes, colouring) == ("auto", "graph") and _is_awkward(tree, leaf_size, points.shape[1]):
        evens = even_tree(points, leaf_size), even_tree(points, leaf_size, least_top=4)  # the second suits curves
        tree = min(tree, *evens, key=_rough_samples)
    return Plan(tree or even_tree(points, leaf_size), colouring == "tiles")


def require_runs(tree: Tree) -> None:
    if tree.levels[-1].cells is not None or not np.array_equal(tree.order, np.arange(len(tree.order))):
        raise ValueError("The leaves of this plan are not runs of rows; make it with boxes='runs'.")


def _is_awkward(cubes: Tree, leaf_size: int, dimension: int) -> bool:
    """Whether cubes are deeper than on a line, have overfull leaves, or are of more than three dimensions."""
    deep = sum(level.far.any() for level in cubes.levels) > max(np.log2(len(cubes.order) / leaf_size), 0) + 2
    overfull = any(level.sizes[level.pairs.rows[level.near]].max(initial=0) > 2 * leaf_size for level in cubes.levels)
    return bool(deep or overfull or dimension > 3)


def _rough_samples(tree: Tree) -> float:
    """A level needs about as many colours as its busiest box has pairs."""
    total = 0.0
    for level in tree.levels:
        near = level.pairs.where(level.near)
        total += np.bincount(near.rows, level.sizes[near.columns]).max(initial=0)
        total += level.far.any() * np.bincount(level.pairs.rows).max() * _TYPICAL_VECTORS
    return total


def _checked_points(points: ArrayLike) -> np.ndarray:
    array = np.asarray(points)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"points must be real numbers, not {array.dtype}; give each coordinate a column.")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"points must have shape (n, d) or (n,) and not be empty, but have shape {array.shape}.")
    array = array.reshape(len(array), -1).astype(float, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"points[{np.argwhere(~np.isfinite(array))[0, 0]}] holds NaN or infinity; make it finite.")
    return array
