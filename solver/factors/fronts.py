"""What a front keeps. Its rows are *slots* in the work vector of its node."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontal_h import BlockProgram, Steps
from frontal_kernels.addresses import view_at

from ..backends.opaque import OpaqueInverse

Array = np.ndarray
Inverse = BlockProgram | OpaqueInverse


@dataclass(frozen=True)
class BlockFront:
    """A subdomain, or a separator in an older file. F_bs is kept as it was assembled, which is far smaller than its
    product with F_ss⁻¹."""

    start: int  # the fully summed rows s are start:stop
    stop: int
    boundary: Array  # b
    inverse: Inverse  # F_ss⁻¹
    lower: BlockProgram  # F_bs
    upper: BlockProgram  # F_sb; under a symmetry it shares the storage of `lower`
    inertia_correction: BlockProgram | None  # N such that F_ss⁻¹ + 2 NᴴN is positive definite, if it is not


@dataclass(frozen=True)
class TriangularFront:
    """F = L S U, with signs S. Both triangles are those of the whole front, with an identity where it passes rows on.

    The equations and unknowns that it delays take the last of its own slots, where its parent finds them.
    """

    slots: Array  # those that its children delayed, its own, and its boundary's
    forward: BlockProgram  # L⁻¹
    backward: BlockProgram  # U⁻¹; under a symmetry it shares the storage of `forward`
    negative: Array | None  # where S is, if anywhere


Front = BlockFront | TriangularFront


@dataclass(frozen=True)
class Node:
    """One task of a substitution: a front, or in a file of format 3 or earlier, a subtree of them.

    Its work vector holds its own rows, its boundary's, and those that its children delayed.
    """

    start: int  # its own rows are start:stop in the order of elimination
    stop: int
    children: tuple[int, ...]
    fronts: tuple[Front, ...]
    span: int  # slots
    received: tuple[Array, ...]  # by child: the slots of the rows that it passes up
    passed: Array  # the slots of the rows that this node delays, and of its boundary


def program_at(record: np.void, owner: Any, known: dict[Any, Array], copied: bool = False) -> BlockProgram:
    """From a record, on views that keep the `owner` alive. Programs with one dict of `known` arrays share those."""
    rows, columns, span, longest, toggle, *lists, values, numbers, parts, part_bytes, _ = record.item()

    def array(address: int, shape: tuple[int, ...], dtype: Any) -> Array:
        if (key := (address, shape, dtype)) not in known:
            known[key] = view_at(*key, owner).copy() if copied else view_at(*key, owner)
        return known[key]

    table, slots = array(lists[0], (lists[1], 6), np.int64), array(lists[2], (lists[3],), np.int32)
    entries, exits = array(lists[4], (lists[5], 2), np.int32), array(lists[6], (lists[7], 2), np.int32)
    layout = ((numbers, parts), "e") if part_bytes == 2 else ((numbers,), f"{'fc'[parts - 1]}{parts * part_bytes}")
    return BlockProgram(
        (rows, columns), Steps(table, slots, array(values, *layout)), entries, exits, span, longest, toggle
    )


def bytes_of(front: Front) -> int:
    """Storage that several programs share is counted once."""
    held = {}
    for member in vars(front).values():
        is_program = isinstance(member, BlockProgram)
        for each in (*vars(member.steps).values(), member.entries, member.exits) if is_program else (member,):
            held[id(each)] = getattr(each, "nbytes", 0)
    return sum(held.values())
