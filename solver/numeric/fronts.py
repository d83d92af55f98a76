"""What a front keeps, and its share of the two sweeps. Its rows are slots in the work vector of its part.

A sweep is a list of products within that vector. The slots from `spare` on hold what lasts only within a front.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram
from frontal_kernels.chains import Link

from ..backends.opaque import OpaqueInverse

Inverse = BlockProgram | OpaqueInverse


@dataclass(frozen=True)
class BlockFront:
    """F_bs is kept as it was assembled, which is far smaller than its product with F_ss⁻¹."""

    start: int  # s is start:stop
    stop: int
    boundary: np.ndarray  # b
    inverse: Inverse  # F_ss⁻¹
    lower: BlockProgram  # F_bs
    upper: BlockProgram  # F_sb; under a symmetry it shares the storage of `lower`
    mending: BlockProgram | None  # N such that F_ss⁻¹ + 2 NᴴN is positive definite, if it is not

    def ascent(self, transposed: bool, mend: bool, spare: int) -> list[Link]:
        inverse, lower, _ = self._operators(transposed)
        links = [
            Link(inverse, self.start, self.start, overwrite=True),  # z_s = F_ss⁻¹ r_s
            Link(lower, self.start, self.boundary, negate=True),  # r_b −= F_bs z_s
        ]
        if not mend or self.mending is None:
            return links
        half = self.mending.transposed(conjugate=True).transposed() if transposed else self.mending
        back = Link(half.transposed(conjugate=True), spare, self.start)
        return [Link(half, self.start, spare, overwrite=True), *links, back, back]  # z_s += 2 NᴴN r_s

    def descent(self, transposed: bool, spare: int) -> list[Link]:
        inverse, _, upper = self._operators(transposed)
        loads = Link(upper, self.boundary, spare, overwrite=True)
        return [loads, Link(inverse, spare, self.start, negate=True)] if len(self.boundary) else []  # −F_ss⁻¹ F_sb x_b

    @property
    def spare_slots(self) -> int:
        return max(self.stop - self.start if len(self.boundary) else 0, self.mending.shape[0] if self.mending else 0)

    def fits(self, span: int) -> bool:
        s, b = self.stop - self.start, len(self.boundary)
        shapes = (
            self.inverse.shape,
            self.lower.shape,
            self.upper.shape,
            s if self.mending is None else self.mending.shape[1],
        )
        return (
            0 <= self.start <= self.stop <= span
            and within(self.boundary, span)
            and shapes == ((s, s), (b, s), (s, b), s)
        )

    def _operators(self, transposed: bool) -> tuple[Inverse, BlockProgram, BlockProgram]:
        if transposed:
            return self.inverse.transposed(), self.upper.transposed(), self.lower.transposed()
        return self.inverse, self.lower, self.upper


@dataclass(frozen=True)
class TriangularFront:
    """F = L S U, with signs S. Both triangles are those of the whole front, with an identity where it passes rows on.

    The equations and unknowns that it delays take the last of its own slots, where its parent finds them.
    """

    slots: np.ndarray  # those that its children delayed, its own, and its boundary's
    forward: BlockProgram  # L⁻¹
    backward: BlockProgram  # U⁻¹; under a symmetry it shares the storage of `forward`
    mending: np.ndarray | None  # where S is negative, if anywhere

    def ascent(self, transposed: bool, mend: bool, spare: int) -> list[Link]:
        solve = Link(self.backward.transposed() if transposed else self.forward, self.slots, self.slots, overwrite=True)
        if self.mending is None or mend:
            return [solve]
        negative = self.slots[self.mending]
        identity = BlockProgram.from_matrix(sp.eye_array(len(negative), dtype=self.forward.dtype))
        return [solve, Link(identity, negative, negative, negate=True, overwrite=True)]

    def descent(self, transposed: bool, spare: int) -> list[Link]:
        return [
            Link(self.forward.transposed() if transposed else self.backward, self.slots, self.slots, overwrite=True)
        ]

    @property
    def spare_slots(self) -> int:
        return 0

    def fits(self, span: int) -> bool:
        square = self.forward.shape == self.backward.shape == (len(self.slots),) * 2
        return square and within(self.slots, span) and (self.mending is None or within(self.mending, len(self.slots)))


Front = BlockFront | TriangularFront


def within(indices: np.ndarray, bound: int) -> bool:
    return indices.ndim == 1 and indices.dtype.kind == "i" and bool(((indices >= 0) & (indices < bound)).all())


def bytes_of(front: Front) -> int:
    """Storage that several programs share is counted once."""
    held: list[Any] = []
    for member in vars(front).values():
        held += (
            [*vars(member.steps).values(), member.entries, member.exits]
            if isinstance(member, BlockProgram)
            else [member]
        )
    return sum({id(each): getattr(each, "nbytes", 0) for each in held}.values())


def state_of(front: Front) -> dict[str, Any]:
    return {name: member.state() if isinstance(member, Inverse) else member for name, member in vars(front).items()}


def front_from(state: dict[str, Any]) -> Front:
    members: dict[str, Any] = {
        name: BlockProgram.from_state(each) if isinstance(each, dict) else each for name, each in state.items()
    }
    if "slots" in members:
        return TriangularFront(**members)
    if isinstance(columns := members["mending"], np.ndarray):  # format 1 held √2 Nᴴ
        members["mending"] = BlockProgram.from_matrix(columns.conj().T / np.sqrt(2))
    return BlockFront(**members)
