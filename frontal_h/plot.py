"""Pictures of a compression. They need the `plot` extra, and each draws on `ax`, or a new figure, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .matrix import CompressedMatrix
from .planning import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["colouring", "ranks"]

_DENSE = "0.25"
_UNUSED = (0.85, 0.85, 0.85)


def ranks(H: CompressedMatrix, *, ax: "Axes | None" = None) -> "Axes":
    """The blocks of `H`, in the order of its tree: far ones shaded by rank, dense ones dark grey.

    Where boxes share their bases, a block's rank is the smaller of its two boxes'.
    """
    blocks = _blocks(H)
    ax = axes_or_new(ax)
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    far, n = blocks[:, 4] >= 0, H.shape[0]
    ax.add_collection(PolyCollection(_corners(blocks[~far]), facecolors=_DENSE, linewidths=0))
    if far.any():
        shaded = PolyCollection(_corners(blocks[far]), array=blocks[far, 4], cmap="YlOrRd", edgecolors="white")
        shaded.set(clim=(0, max(blocks[:, 4].max(), 1)), linewidth=np.minimum(40 * blocks[far, 2] / n, 0.5))
        ax.figure.colorbar(ax.add_collection(shaded), ax=ax, label="rank", ticks=MaxNLocator(integer=True))
    ax.set(xlim=(0, n), ylim=(n, 0), aspect="equal", xlabel="column", ylabel="row")
    return ax


def colouring(
    plan: Plan, points: ArrayLike, level: int = -1, *, stage: str = "far", ax: "Axes | None" = None
) -> "Axes":
    """The points, with the boxes that one test matrix fills in one colour.

    A box that several test matrices fill has the colour of the first, and one that none fills is grey.

    Args:
        plan: From `plan`.
        points: Those that the plan was made from. Axes beyond the third are left out.
        level: Counted from the root, or from the leaves if negative.
        stage: The blocks that are sampled: `"far"` or `"near"`.
        ax: Points in space are projected, unless it is a 3-D axes.
    """
    order, levels, points = plan.tree.order, plan.tree.levels, np.asarray(points)
    if points.ndim not in (1, 2) or len(points) != len(order):
        raise ValueError(f"points has shape {points.shape} but the plan has {len(order)} points; pass the same ones.")
    level, colours, count = _colours_of_boxes(plan, level, stage)
    axes = points.reshape(len(order), -1)[order].T
    axes = axes if len(axes) > 1 else np.vstack([axes, np.zeros_like(axes)])
    ax = axes_or_new(ax, "3d" if len(axes) > 2 else None)
    shades = np.vstack([_palette(count), _UNUSED])[colours].repeat(levels[level].sizes, axis=0)
    ax.scatter(*axes[: 3 if ax.name == "3d" else 2], c=shades, s=np.clip(6e4 / len(order), 1, 30), linewidths=0)
    ax.set_title(f"level {level}: {len(colours):,} boxes, {count} colours")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _blocks(H: CompressedMatrix) -> np.ndarray:
    if not isinstance(H, CompressedMatrix):
        raise TypeError(f"H must come from compress or peel, not be a {type(H).__name__}.")
    if H.report.method == "dense":
        return np.array([[0, 0, *H.shape, -1]])
    outlines = [level.outline for level in H.report.levels if level.outline is not None]
    if not outlines:
        raise ValueError("H's report does not list its blocks; compress the operator again.")
    return np.concatenate(outlines)


def _corners(blocks: np.ndarray) -> list[np.ndarray]:
    """(4, 2) for each block, as x and y."""
    return list(blocks[:, None, [1, 0]] + blocks[:, None, [3, 2]] * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))


def _colours_of_boxes(plan: Plan, level: int, stage: str) -> tuple[int, np.ndarray, int]:
    """The level counted from the root, each box's first colour or -1, and the number of colours."""
    if stage not in ("far", "near"):
        raise ValueError(f"stage must be 'far' or 'near', not {stage!r}.")
    levels = plan.tree.levels
    sampled = [depth for depth in range(len(levels)) if getattr(levels[depth], stage).any()]
    depth = level + len(levels) if level < 0 else level
    if depth not in sampled or (found := plan.colouring(depth, stage)) is None:
        raise ValueError(f"level {level} has no {stage} blocks; the levels that have are {sampled}.")
    boxes, first = np.unique(found.filled_boxes, return_index=True)
    colours = np.full(len(levels[depth].sizes), -1)
    colours[boxes] = found.filled_colours[first]
    return depth, colours, found.count


def _palette(count: int) -> np.ndarray:
    """There are more colours than in any of Matplotlib's lists. Golden steps keep consecutive ones apart."""
    from matplotlib.colors import hsv_to_rgb

    k = np.arange(count)
    return hsv_to_rgb(np.c_[k * 0.618034 % 1, np.array([0.85, 0.4])[k % 2], np.array([0.95, 0.8, 0.55])[k % 3]])


def axes_or_new(ax: "Axes | None", projection: str | None = None) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib.pyplot import figure
    except ImportError as error:
        raise ImportError("Plots need Matplotlib; run pip install matplotlib, or install the plot extra.") from error
    return figure(layout="constrained").add_subplot(projection=projection)
