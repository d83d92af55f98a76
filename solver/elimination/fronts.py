"""What a front keeps, and its share of the two sweeps. Its rows are slots in the work vector of its part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontal_h import BlockProgram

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

    def ascend(self, work: np.ndarray, transposed: bool, mend: bool) -> None:
        inverse, lower = (
            (self.inverse.transposed(), self.upper.transposed()) if transposed else (self.inverse, self.lower)
        )
        own = work[self.start : self.stop]
        solved, passed = np.zeros_like(own), work.take(self.boundary, axis=0)
        inverse.add_product(own, solved)  # z_s = F_ss⁻¹ r_s
        lower.add_product(solved, passed, negate=True)  # r_b −= F_bs z_s
        if mend and self.mending is not None:
            half = self.mending.transposed(conjugate=True).transposed() if transposed else self.mending
            solved += half.transposed(conjugate=True) @ (2 * (half @ own))
        own[:], work[self.boundary] = solved, passed

    def descend(self, work: np.ndarray, transposed: bool) -> None:
        if len(self.boundary):
            inverse, upper = (
                (self.inverse.transposed(), self.lower.transposed()) if transposed else (self.inverse, self.upper)
            )
            own = work[self.start : self.stop]
            loads = np.zeros_like(own)
            upper.add_product(work.take(self.boundary, axis=0), loads)
            inverse.add_product(loads, own, negate=True)  # x_s = z_s − F_ss⁻¹ F_sb x_b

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


@dataclass(frozen=True)
class TriangularFront:
    """F = L S U, with signs S. Both triangles are those of the whole front, with an identity where it passes rows on.

    The equations and unknowns that it delays take the last of its own slots, where its parent finds them.
    """

    slots: np.ndarray  # those that its children delayed, its own, and its boundary's
    forward: BlockProgram  # L⁻¹
    backward: BlockProgram  # U⁻¹; under a symmetry it shares the storage of `forward`
    mending: np.ndarray | None  # where S is negative, if anywhere

    def ascend(self, work: np.ndarray, transposed: bool, mend: bool) -> None:
        solved = self._applied(self.backward.transposed() if transposed else self.forward, work)
        if self.mending is not None and not mend:
            solved[self.mending] *= -1
        work[self.slots] = solved

    def descend(self, work: np.ndarray, transposed: bool) -> None:
        work[self.slots] = self._applied(self.forward.transposed() if transposed else self.backward, work)

    def fits(self, span: int) -> bool:
        square = self.forward.shape == self.backward.shape == (len(self.slots),) * 2
        return square and within(self.slots, span) and (self.mending is None or within(self.mending, len(self.slots)))

    def _applied(self, program: BlockProgram, work: np.ndarray) -> np.ndarray:
        given = work.take(self.slots, axis=0)
        program.add_product(given, out := np.zeros_like(given))
        return out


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
