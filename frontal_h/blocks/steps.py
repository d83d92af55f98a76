"""Lists of small dense products between the slots of a work vector."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from frontal_kernels.halves import widened
from frontal_kernels.tables import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, SCATTER, VALUES, WIDTH

from .indices import offsets_of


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
        sizes = table[:, HEIGHT] * table[:, WIDTH]
        table[:, VALUES] = sizes.cumsum() - sizes
        table[:, OTHER] = table[:, WIDTH].cumsum() - table[:, WIDTH] if first is None else first
        table[:, FLAGS] = SCATTER * np.asarray(scatter) + REPLACE * np.asarray(replace)
        table[:, FLAGS] += CONTIGUOUS * (slots is None and first is not None)
        listed = np.zeros(0, np.int32) if slots is None else slots.astype(np.int32, copy=False)
        return cls(table[sizes > 0], listed, values.reshape(-1))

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


def joined(runs: list[Steps], dtype: np.dtype) -> Steps:
    """One run after another. An array that several of them share is stored once."""
    if len(runs) == 1 and runs[0].values.dtype == dtype and runs[0].values.flags.c_contiguous:
        return runs[0]
    table = np.concatenate([np.zeros((0, 6), np.int64), *(run.table for run in runs)])
    counts = [len(run.table) for run in runs]
    values, value_starts = _pooled([run.values for run in runs], dtype)
    slots, slot_starts = _pooled([run.slots for run in runs], np.dtype(np.int32))
    table[:, VALUES] += value_starts.repeat(counts)
    table[:, OTHER] += slot_starts.repeat(counts) * (table[:, FLAGS] & CONTIGUOUS == 0)
    return Steps(table, slots, values)


def _pooled(arrays: list[np.ndarray], dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    distinct = {key: widened(array) for key, array in {id(array): array for array in arrays}.items()}
    starts = dict(zip(distinct, offsets_of([len(array) for array in distinct.values()]), strict=False))
    filled = [array for array in distinct.values() if len(array)] or [np.zeros(0, dtype)]
    pool = np.ascontiguousarray(filled[0], dtype) if len(filled) == 1 else np.concatenate(filled, dtype=dtype)
    return pool, np.array([starts[id(array)] for array in arrays], np.int64)
