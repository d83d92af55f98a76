"""Lists of small dense products between the slots of a work vector."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from frontal_kernels.jit import kernel
from frontal_kernels.tables import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, SCATTER, VALUES, WIDTH


@dataclass(frozen=True)
class Steps:
    """A run of products between the slots of a work vector, from which a `BlockProgram` is assembled."""

    table: np.ndarray  # (steps, 6)
    slots: np.ndarray  # the lists of other slots, joined
    values: np.ndarray  # the blocks, joined

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        own: ArrayLike,
        heights: ArrayLike,
        widths: ArrayLike,
        *,
        slots: np.ndarray | None = None,
        first: ArrayLike | None = None,
        scatter: ArrayLike = False,
        replace: ArrayLike = False,
    ) -> "Steps":
        """Steps `own += D other` for row-major blocks D that follow one another in `values`.

        Block k's rows belong to the slots from `own[k]` on. Its columns belong to the next `widths[k]` entries of
        `slots`, or to the slots from `first[k]` on; given both, to the entries of `slots` from `first[k]` on.
        `scatter` makes it `other += Dᵀ own`. With `replace`, the own
        slots are cleared after all is read and before anything is written.
        """
        table = np.empty((np.size(own), 6), np.int64)
        table[:, OWN], table[:, HEIGHT], table[:, WIDTH] = own, heights, widths
        scatters, replaces = (each if isinstance(each, bool) else np.asarray(each) for each in (scatter, replace))
        table[:, FLAGS] = SCATTER * scatters + REPLACE * replaces
        if first is not None:
            table[:, OTHER] = first
        count = _complete(table, CONTIGUOUS * (slots is None and first is not None), first is None)
        listed = np.zeros(0, np.int32) if slots is None else slots.astype(np.int32, copy=False)
        return cls(table if count == len(table) else table[:count].copy(), listed, values.reshape(-1))

    def transposed(self, conjugate: bool = False) -> "Steps":
        """The transposed map between the same slots. It shares this one's storage."""
        table = self.table[::-1].copy()
        table[:, FLAGS] ^= SCATTER + CONJUGATE * conjugate
        return replace(self, table=table)

    def conjugated(self) -> "Steps":
        return replace(self, table=self.table ^ np.array([0, 0, 0, 0, 0, CONJUGATE]))

    def shifted(self, own: int, other: int) -> "Steps":
        """The same blocks between other slots."""
        table = self.table.copy()
        table[:, OWN] += own
        table[:, OTHER] += other * (table[:, FLAGS] & CONTIGUOUS > 0)
        return Steps(table, self.slots + np.int32(other) if other else self.slots, self.values)


@kernel
def _complete(table: np.ndarray, flags: int, lists_follow: bool) -> int:
    """Place the blocks, and the lists on request. Steps with empty blocks are dropped; returns how many stay."""
    count = numbers = listed = 0
    for step in range(len(table)):
        old, new = table[step], table[count]
        new[OWN], new[HEIGHT], new[WIDTH], new[FLAGS] = old[OWN], old[HEIGHT], old[WIDTH], old[FLAGS] + flags
        new[VALUES], new[OTHER], size = numbers, listed if lists_follow else old[OTHER], old[HEIGHT] * old[WIDTH]
        count, numbers, listed = count + (size > 0), numbers + size, listed + old[WIDTH]
    return count
