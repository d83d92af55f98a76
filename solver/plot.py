"""Pictures of a solve. They need the `plot` extra, and each draws on `ax`, or a new figure, and returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from frontal_h import plot as engine_plot

from .inputs import checked_coordinates
from .reuse import Analysis, structure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "dissection"]

_MOST_POINTS = 40_000  # of one colour: more only slow the drawing


def dissection(analysis: Analysis, coords: Any = None, *, levels: int = 4, ax: "Axes | None" = None) -> "Axes":
    """The separators on the geometry, coloured by their level in the tree.

    Args:
        analysis: From `analyze`.
        coords: As for `factorize`. `None` takes the points that the analysis used, which are its own embedding or are
            stretched where A is anisotropic.
        levels: How many to colour, from the root. All other unknowns are grey.
        ax: Points in space are projected, unless it is a 3-D axes.
    """
    points, depths = _points(analysis, coords), _separator_depths(analysis)
    ax = engine_plot.axes_or_new(ax, "3d" if points.shape[1] > 2 else None)
    in_space, coloured = ax.name == "3d", (depths >= 0) & (depths < levels)
    points, size = np.pad(points, ((0, 0), (0, 2)))[:, : 2 + in_space], np.clip(1e5 / len(points), 3, 30)
    ax.scatter(*_thinned(points[~coloured]).T, color="0.8", s=size / 2, alpha=0.06 if in_space else 1, linewidths=0)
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


def _points(analysis: Analysis, coords: Any) -> np.ndarray:
    if not isinstance(analysis, Analysis):
        raise TypeError(f"analysis must come from analyze(A, coords), not be a {type(analysis).__name__}.")
    structure = structure_of(analysis)
    points = structure.points if coords is None else checked_coordinates(coords, len(structure.order))
    if points is None:
        raise ValueError("The matrix was too small to dissect and has no points; pass coords, or a subdomain_size.")
    return points


def _separator_depths(analysis: Analysis) -> np.ndarray:
    """For each unknown; -1 within a subdomain."""
    structure = structure_of(analysis)
    depths = [front.depth if front.children else -1 for front in structure.fronts]
    return np.repeat(depths, [front.size for front in structure.fronts])[structure.position]


def _thinned(rows: np.ndarray) -> np.ndarray:
    """At random, since a stride would draw stripes on a grid."""
    return rows if len(rows) <= _MOST_POINTS else np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
