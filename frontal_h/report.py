"""What a compression did, level by level."""

from dataclasses import astuple, dataclass, field

import numpy as np

from .planning import Plan
from .table import Table
from .tree import Level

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
    def of(cls, plan: Plan, depth: int, samples: int, ranks: np.ndarray, by_pair: bool) -> "LevelReport":
        level = plan.tree.levels[depth]
        far, near = (getattr(plan.colouring(depth, stage), "count", 0) for stage in ("far", "near"))
        blocks = int(level.far.sum()), int(level.near.sum())
        mean = float(ranks.mean()) if len(ranks) else 0.0
        outline = _outline(level, ranks, by_pair)
        return cls(depth, len(level.sizes), *blocks, far, near, samples, mean, int(ranks.max(initial=0)), outline)


def _outline(level: Level, ranks: np.ndarray, by_pair: bool) -> np.ndarray:
    """`ranks` are those of the boxes, or of the far pairs; under a symmetry, of the pairs below the diagonal."""
    far, near = level.pairs.where(level.far), level.pairs.where(level.near)
    if not by_pair:
        ranks = np.minimum(ranks[far.rows], ranks[far.columns])
    elif len(ranks) < len(far):
        lower = np.zeros(len(far), int)
        lower[far.columns < far.rows] = ranks
        ranks = lower + lower[far.mirrors()]
    boxes = np.c_[np.r_[far.rows, near.rows], np.r_[far.columns, near.columns]]
    return np.c_[level.starts[boxes], level.sizes[boxes], np.r_[ranks, np.full(len(near), -1)]].astype(np.int32)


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
