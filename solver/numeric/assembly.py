"""A front as the sum of its arrowheads and its children's contribution blocks. It is expanded only piece by piece."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from frontal_h import BlockProgram
from frontal_kernels.addresses import address_of
from frontal_kernels.pages import is_returnable
from frontal_kernels.programs import Programs
from frontal_kernels.workers import run_shared

from ..strategy.methods import Settings
from ..symbolic.assembly_tree import FrontShape
from .couplings import coupling_of, own_coupling, trailing_terms
from .kernels.arrowheads import Arrowheads
from .kernels.extend_add import DENSE_BLOCK, Terms
from .kernels.packed import Packed

Array = np.ndarray


@dataclass(frozen=True)
class Contribution:
    """A front's update, its contribution block: all that its parent ever learns of its subtree."""

    matrix: BlockProgram | Packed  # peeled to H², or dense
    places: Array  # of its rows in the parent
    delayed: int = 0  # the matrix begins with this many more rows, whose pivots the parent must find
    unfinished: Any = field(default=None, compare=False)  # a lock, held while only its leading columns are there

    def wait(self) -> None:
        if self.unfinished is not None:
            with self.unfinished:
                pass


class Assembly:
    """The front's rows are s, which begins with those that its children delayed, and then its boundary b.

    It takes the children out of their list, and holds them until it is released.
    """

    def __init__(self, shape: FrontShape, own: Arrowheads, children: list[Contribution], settings: Settings) -> None:
        self._own, self._settings, self._held = own, settings, list[Any]()
        self._children = [_in_type(child, settings.dtype) for child in children]
        self.delayed = sum(child.delayed for child in children)
        self.summed, self.order = self.delayed + shape.size, self.delayed + shape.size + len(shape.boundary)
        children.clear()

    def wait(self) -> None:
        """Before this, only the columns s may be read."""
        for child in self._children:
            child.wait()

    def release(self) -> None:
        self._children, self._held = [], []

    def terms(self, order: int) -> Terms:
        """Of the first `order` rows and columns: F_ss, or all of F."""
        dense, peeled = [], []
        for child in self._children:
            if isinstance(matrix := child.matrix, Packed):
                halves = address_of(matrix.halves) if len(matrix.halves) else 0
                arrays = address_of(matrix.values), halves, address_of(matrix.is_halved)
                returnable = is_returnable(matrix.values) + 2 * is_returnable(matrix.halves)
                dense.append((*arrays, matrix.order, child.delayed, address_of(child.places), returnable, 0, 0, 0))
            else:
                places = np.where(child.places < order - self.delayed, child.places + self.delayed, -1)
                peeled.append(partial(matrix.placed, places, places, (order, order)))
        self._held.append(programs := Programs(_made(peeled)))
        return Terms(self._own, self.delayed, order, np.array(dense, DENSE_BLOCK), programs.table)

    def couplings_and_passing(self) -> tuple[list[BlockProgram], list[BlockProgram]]:
        """F_bs, and F_sbᵀ unless a symmetry gives it; and the terms of F_bb.

        Only the former outlive the front's closure, so they hold copies.
        """
        sides, b = self._settings.sides, self.order - self.summed
        makers = [partial(self._coupling, child, side) for child in self._children for side in range(sides)]
        made = _made([*makers, *(partial(self._passing, child) for child in self._children)])

        def summed(side: int) -> BlockProgram:
            return BlockProgram.sum([own_coupling(self._own, side, b), *filter(None, made[side : len(makers) : sides])])

        return _made([partial(summed, side) for side in range(sides)]), sum(made[len(makers) :], [])

    def _coupling(self, child: Contribution, side: int) -> BlockProgram | None:
        places, s, shape = child.places, self.summed, (self.order - self.summed, self.summed)
        if not 0 < (split := int(places.searchsorted(s))) < len(places):
            return None
        if isinstance(child.matrix, Packed):
            return coupling_of(child.matrix, side, split, self._settings).placed(
                places[split:] - s, places[:split], shape
            )
        matrix = child.matrix.transposed() if side else child.matrix
        return matrix.placed(places - s, np.where(places < s, places, -1), shape).compacted()

    def _passing(self, child: Contribution) -> list[BlockProgram]:
        rows, shape = child.places - self.summed, (self.order - self.summed,) * 2
        if (split := int(rows.searchsorted(0))) == len(rows):
            return []
        if isinstance(child.matrix, BlockProgram):
            return [child.matrix.placed(rows, rows, shape)]
        return [
            term.placed(rows[split:], rows[split:], shape)
            for term in trailing_terms(child.matrix, split, self._settings)
        ]


def _in_type(child: Contribution, dtype: np.dtype) -> Contribution:
    """Bodies may differ in precision, and meet only in the few rows of the root."""
    if not isinstance(child.matrix, Packed) or child.matrix.values.dtype == dtype:
        return child
    child.wait()
    return replace(child, matrix=child.matrix.widened(dtype))


def _made(makers: Sequence[Any]) -> list[Any]:
    """Their results, on idle workers too."""
    results = [None] * len(makers)
    run_shared(lambda k: results.__setitem__(k, makers[k]()), len(makers))
    return results
