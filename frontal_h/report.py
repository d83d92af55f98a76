"""What a compression did, level by level."""

from dataclasses import dataclass

import numpy as np

from .planning import Plan


@dataclass(frozen=True)
class LevelReport:
    level: int
    boxes: int
    far_blocks: int
    near_blocks: int
    far_colours: int
    near_colours: int
    samples: int
    mean_rank: float
    max_rank: int

    @classmethod
    def of(cls, plan: Plan, depth: int, samples: int, ranks: np.ndarray) -> "LevelReport":
        level = plan.tree.levels[depth]
        far, near = (getattr(plan.colouring(depth, stage), "count", 0) for stage in ("far", "near"))
        blocks = int(level.far.sum()), int(level.near.sum())
        mean = float(ranks.mean()) if len(ranks) else 0.0
        return cls(depth, len(level.sizes), *blocks, far, near, samples, mean, int(ranks.max(initial=0)))


@dataclass(frozen=True)
class Report:
    format: str
    levels: tuple[LevelReport, ...]
    samples: int
    seconds: float
    net_seconds: float
