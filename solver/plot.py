"""Pictures of a solve. They need the `plot` extra, and each draws on `ax`, or a new figure, and returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from frontal_h import plot as engine_plot

from .factorization import Factorization
from .frontends.analysis import Analysis
from .frontends.layout import separators_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "dissection"]

_MOST_POINTS = 40_000  # of one colour: more only slow the drawing


def dissection(
    analysis: Analysis | Factorization, coords: Any = None, *, levels: int = 4, ax: "Axes | None" = None
) -> "Axes":
    """The separators on the geometry, coloured by their level in the tree.

    A matrix that is small enough to be factored whole is cut for the picture alone, and the title says so.

    Args:
        analysis: From `analyze`, `factorize` or `load`.
        coords: As for `factorize`. `None` takes the points of an analysis, which are stretched where A is
            anisotropic; where there are none, it lays out the graph of A.
        levels: How many to colour, from the root. All other unknowns are grey.
        ax: Points in space are projected, unless it is a 3-D axes.
    """
    points, depths, as_factored = separators_of(analysis, coords, levels)
    ax = engine_plot.axes_or_new(ax, "3d" if points.shape[1] > 2 else None)
    if not as_factored:
        ax.set_title("Factored whole: the cuts are only for this picture")
    in_space, coloured = ax.name == "3d", (depths >= 0) & (depths < levels)
    points, size = np.pad(points, ((0, 0), (0, 2)))[:, : 2 + in_space], np.clip(1e5 / len(points), 3, 30)
    faint = np.clip(300 / len(points), 0.06, 1)
    ax.scatter(*_thinned(points[~coloured]).T, color="0.8", s=size / 2, alpha=faint if in_space else 1, linewidths=0)
    if coloured.any():  # one collection, so that in space the nearer separators hide the farther
        drawn = np.concatenate([_thinned(np.flatnonzero(depths == depth)) for depth in np.unique(depths[coloured])])
        dots = ax.scatter(*points[drawn].T, c=depths[drawn], cmap="tab10", vmin=-0.5, vmax=9.5, s=size, alpha=1)
        ax.legend(
            *dots.legend_elements(num=None),
            title="level",
            loc="upper left",
            bbox_to_anchor=(-0.1 if in_space else 1, 1),
        )
    ax.set_aspect("equal")
    return ax


def convergence(residuals: Sequence[float], *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The residual by step, on a logarithmic scale. Draw on one `ax` again to compare solves.

    Args:
        residuals: As collected by `M.solve(b, callback=residuals.append)`.
        label: For the legend.
        ax: Where to draw.
    """
    values = np.asarray(residuals, float)
    if values.ndim != 1:
        raise ValueError(f"residuals has shape {values.shape}; give one number a step, as M.solve's callback does.")
    ax = engine_plot.axes_or_new(ax)
    ax.semilogy(np.arange(1, len(values) + 1), values, marker="o", markersize=4, label=label)
    ax.set(xlabel="step", ylabel="relative residual")
    ax.locator_params(axis="x", integer=True)
    if label is not None:
        ax.legend()
    return ax


def _thinned(rows: np.ndarray) -> np.ndarray:
    """At random, since a stride would draw stripes on a grid."""
    return rows if len(rows) <= _MOST_POINTS else np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
