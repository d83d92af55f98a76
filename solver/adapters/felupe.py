"""For FElupe: `job.evaluate(solve=Frontal())`, or `newtonraphson(..., solve=Frontal())`."""

from functools import partial
from typing import Any

import felupe
import numpy as np

from ..report import Report
from ._hosts import require
from ._repeated import Points, RepeatedSolves

require(felupe, "9")

__all__ = ["Frontal"]


class Frontal:
    """FElupe's linear solve. Newton's steps and the substeps of a job share factors, as by `M.update`.

    As `solve=` it is shown the fields, and takes the mesh's points from them. It also serves as `solver=`, which is
    shown only the matrix. NaN or infinity gives NaN, and a logged cause.

    Args:
        **options: `coords`, `rtol`, and the options of `factorize`. Arrays have rows for the free unknowns alone.
    """

    def __init__(self, **options: Any) -> None:
        self._solves = RepeatedSolves(options)

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._solves.report

    # FElupe passes those of its variables that this signature names.
    def __call__(self, A: Any, b: Any, x: Any = None, dof1: Any = None, dof0: Any = None, ext0: Any = None) -> Any:
        """Solve A dx = b. With the fields `x`, only on the free unknowns `dof1`; the rest move to `ext0`."""
        if dof1 is None:
            return self._solved(lambda: None, A, b)
        system = felupe.solve.partition(x, A, dof1, dof0, -b)
        return felupe.solve.solve(*system, ext0, solver=partial(self._solved, partial(_free_points, x, dof1)))

    def _solved(self, points: Points, A: Any, b: Any) -> np.ndarray:
        """In the shape and type that FElupe's own solver gives."""
        x = self._solves.solve(A, b, points).astype(np.result_type(A.dtype, b.dtype, np.float32), copy=False)
        return x[:, 0] if x.shape[1:] == (1,) else x


def _free_points(container: Any, free: Any) -> np.ndarray | None:
    fields, parts = container.fields, []
    for field in fields:
        if (points := _points_of(field.region.mesh, fields[0].region.mesh)) is None:
            return None
        parts.append(points.repeat(field.dim, axis=0))
    return np.asarray(np.vstack(parts)[free])


def _points_of(mesh: Any, first: Any) -> np.ndarray | None:
    """The dual mesh of a pressure has the cells of the first field's, and zeros for its points."""
    if mesh.points.any() and mesh.points.shape[1] == first.points.shape[1]:
        return np.asarray(mesh.points)
    if len(mesh.cells) != len(first.cells):
        return None
    points = np.zeros((len(mesh.points), first.points.shape[1]))
    points[mesh.cells] = first.points[first.cells].mean(axis=1, keepdims=True)
    return points
