"""The order of elimination and the rows of every front, as frozen index arrays.

A *row* is a position in the order of elimination. Fronts are numbered children first, and the last is the root.
"""

from dataclasses import dataclass

import numpy as np

from frontal_kernels.forks import cached_property

from ..preprocess.scaling import Scaling

Array = np.ndarray
NO_BODY = -1


@dataclass(frozen=True)
class Body:
    """What its dissection shows of a connected part of the graph, once dense rows are set aside."""

    unknowns: int
    node_size: float  # the mean number of unknowns at a node
    thickness: float  # its largest separator, over that of a cube with as many nodes
    largest_boundary: float  # in unknowns
    is_grid: bool  # every cut was flat
    separator_fill: float  # the entries of its separators' exact triangular factors, for each unknown


@dataclass(frozen=True)
class FrontShape:
    """One front's share of the tree's arrays."""

    number: int
    start: int  # its fully summed rows are start:stop
    stop: int
    boundary: Array
    places: Array
    tiles: Array
    children: tuple[int, ...]
    depth: int  # below the root
    body: int
    leading: int  # the rows of its boundary that its parent eliminates
    fill: int
    flops: int

    @property
    def size(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class AssemblyTree:
    """The rows from `starts[-1]` on are an interface. It is the root's boundary, and is not eliminated."""

    order: Array  # (n,) row k holds unknown order[k]
    position: Array  # (n,) its inverse
    starts: Array  # (fronts + 1,) each front's first row, and the end of the last's
    parents: Array  # (fronts,) the root's is the number of fronts
    boundary_starts: Array  # (fronts + 1,) into the next two
    boundaries: Array  # int32, ascending: the later rows that a front's subtree touches
    places: Array  # int32, the extend-add map: where each of those is among the parent's rows and then its boundary's
    tile_starts: Array  # (fronts + 1,) into `tiles`
    tiles: Array  # int64: where each of a separator's tiles begins among its own rows, and where the last ends
    costs: Array  # (fronts, 2) the entries of a subdomain's triangular factor, and the multiply-adds that make it
    body_of: Array  # (fronts,) NO_BODY for a root that holds dense rows or joins bodies
    bodies: tuple[Body, ...]  # those that are too small to be cut count as one
    points: Array | None  # (n, d) by unknown
    embedded: bool  # the graph was cut, and no coordinates fitted it
    components: Array  # (n,) by unknown, its place in its node; as good as any where nodes differ
    pivot_rows: Array | None  # of the `Scaling` that it was built for
    partners: Array | None  # likewise

    def __post_init__(self) -> None:
        for array in (self.starts, self.parents, self.boundary_starts, self.boundaries, self.places, self.tiles):
            array.flags.writeable = False

    def has_pivots_of(self, scaling: Scaling) -> bool:
        pairs = (self.pivot_rows, scaling.pivot_rows), (self.partners, scaling.partners)
        return all(kept is new or np.array_equal(np.asarray(kept), np.asarray(new)) for kept, new in pairs)

    @cached_property
    def equations(self) -> Array:
        """(n,) row k holds equation equations[k]."""
        return self.order if self.pivot_rows is None else self.pivot_rows[self.order]

    @cached_property
    def fronts(self) -> tuple[FrontShape, ...]:
        parents, starts = self.parents.tolist(), self.starts.tolist()
        children, depths = [list[int]() for _ in range(len(parents) + 1)], [-1] * (len(parents) + 1)
        for k, parent in reversed(list(enumerate(parents))):
            children[parent].insert(0, k)
            depths[k] = depths[parent] + 1
        rows, tiles = (
            list(map(slice, ends, ends[1:])) for ends in (self.boundary_starts.tolist(), self.tile_starts.tolist())
        )
        bodies, costs = self.body_of.tolist(), self.costs.tolist()

        parent_sizes = np.append(np.diff(self.starts), len(self.order))[self.parents]
        summed = np.r_[0, np.cumsum(self.places < parent_sizes.repeat(np.diff(self.boundary_starts)))]
        leading = np.diff(summed[self.boundary_starts]).tolist()

        def shape(k: int) -> FrontShape:
            lists = self.boundaries[rows[k]], self.places[rows[k]], self.tiles[tiles[k]]
            return FrontShape(
                k, starts[k], starts[k + 1], *lists, tuple(children[k]), depths[k], bodies[k], leading[k], *costs[k]
            )

        return tuple(map(shape, range(len(parents))))
