"""What a compression did, level by level."""

from dataclasses import astuple, dataclass, field

import numpy as np

from frontal_kernels.jit import kernel

from .operator import BlackBox
from .planning import Plan
from .table import Table
from .tree import Pairs

_HEADERS = (
    "level",
    "boxes",
    "far blocks",
    "near blocks",
    "far colours",
    "near colours",
    "samples",
    "mean rank",
    "max rank",
)
_METHODS = {
    "peeled": (),
    "columns": ("Peeling would have taken more products than the columns, so a copy of the columns was peeled.",),
    "dense": ("The columns were taken, and are stored dense: compressing them gained nothing.",),
}


@dataclass(frozen=True)
class LevelReport:
    """One level of the tree. Colours count the test matrices for its far pairs and for its near pairs."""

    level: int
    boxes: int
    far_blocks: int
    near_blocks: int
    far_colours: int
    near_colours: int
    samples: int
    mean_rank: float
    max_rank: int
    # For `plot.ranks`, (blocks, 5): first row, first column, height, width, and the rank, or -1 if dense.
    outline: np.ndarray | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(
        cls, plan: Plan, depth: int, samples: int, ranks: np.ndarray, by_pair: bool, with_near: bool
    ) -> "LevelReport":
        level = plan.tree.levels[depth]
        far, near = plan.colouring(depth, "far"), plan.colouring(depth, "near") if with_near else None
        blocks, colours = (
            [len(each.reads) if each else 0 for each in (far, near)],
            [each.count if each else 0 for each in (far, near)],
        )
        outline, pairs = (
            np.empty((sum(blocks), 5), np.int32),
            (level.pairs.rows, level.pairs.columns, level.far, level.near & with_near),
        )
        outlined = _both_sides(far.reads, ranks) if by_pair and far and len(ranks) < len(far.reads) else ranks
        _outline(pairs, level.starts, level.sizes, outlined, by_pair, blocks[0], outline)
        mean, most = int(ranks.sum()) / max(len(ranks), 1), int(ranks.max(initial=0))
        return cls(depth, len(level.sizes), blocks[0], blocks[1], colours[0], colours[1], samples, mean, most, outline)


def _both_sides(far: Pairs, ranks: np.ndarray) -> np.ndarray:
    """From those of the pairs below the diagonal."""
    lower = np.zeros(len(far), np.int64)
    lower[far.columns < far.rows] = ranks
    return lower + lower[far.mirrors()]


@kernel
def _outline(
    pairs: tuple, starts: np.ndarray, sizes: np.ndarray, ranks: np.ndarray, by_pair: bool, dense: int, out: np.ndarray
) -> None:
    """`ranks` are those of the boxes, or of the far pairs. The near blocks go from row `dense` on."""
    (rows, columns, far, near), at = pairs, 0
    for k in range(len(rows)):
        row, column = rows[k], columns[k]
        if far[k]:
            line, rank, at = out[at], ranks[at] if by_pair else min(ranks[row], ranks[column]), at + 1
        elif near[k]:
            line, rank, dense = out[dense], -1, dense + 1
        else:
            continue
        line[0], line[1], line[2], line[3], line[4] = starts[row], starts[column], sizes[row], sizes[column], rank


@dataclass(frozen=True)
class Report:
    """What a compression did. Print it for a table by level.

    Attributes:
        samples: All columns that the operator and its adjoint were applied to, estimates and checks included.
        net_seconds: `seconds`, less the time spent in the operator.
        error: The relative error in the 2-norm, estimated on fresh samples. `None` from `peel`.
        method: `"peeled"`; `"columns"` if a dense copy was peeled; `"dense"` if that copy is what is stored.
    """

    format: str
    levels: tuple[LevelReport, ...]
    samples: int
    seconds: float
    net_seconds: float
    error: float | None = None
    method: str = "peeled"
    symmetry: str | None = None

    @classmethod
    def of_peeling(cls, levels: tuple[LevelReport, ...], operator: BlackBox, seconds: float) -> "Report":
        """For H², with no check."""
        net = max(seconds - operator.seconds, 0.0)
        return cls("h2", levels, operator.samples, seconds, net, symmetry=operator.symmetry)

    def __str__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def _table(self) -> Table:
        notes = [f"{self.samples:,} samples in {self.seconds:.3g} s, {self.net_seconds:.3g} s net of the operator"]
        if self.error is not None:
            notes.append(f"relative error {self.error:.1e}")
        title = f"Compression to {self.format}" + (f", {self.symmetry}" if self.symmetry else "")
        rows = [astuple(level)[: len(_HEADERS)] for level in self.levels]
        return Table(title, _HEADERS, rows, [*notes, *_METHODS[self.method]])
