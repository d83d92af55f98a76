"""For SfePy. Importing this makes `'ls': ('ls.frontal', {})` work among a problem's solvers."""

from typing import Any

import numpy as np
import sfepy
from sfepy.solvers import register_solver
from sfepy.solvers.ls import standard_call
from sfepy.solvers.solvers import LinearSolver

from ..report import Report
from ._hosts import require
from ._kept import OPTIONS
from ._repeated import RepeatedSolves

require(sfepy, "2025.4")

__all__ = ["Frontal"]

# SfePy sets the first itself, and its direct solvers take the second. Our factors are always kept, and checked.
_HOSTS_OWN = "use_presolve", "use_mtx_digest", "fallback"


class Frontal(LinearSolver):
    """An SfePy linear solver. Newton's steps and time steps share factors, as by `M.update`.

    Its options are `coords`, `rtol`, and those of `factorize`; arrays have the rows of the matrix that is solved with.
    Without `rtol` it aims at 1e-12, since SfePy expects one step to solve a linear problem. The points are those of
    the fields of `context`, the `Problem`. NaN or infinity gives NaN, and a logged cause.
    """

    name = "ls.frontal"
    _parameters = [("*", "*", None, False, "The options of frontal-h.")]

    def __init__(self, conf: Any = None, **kwargs: Any) -> None:
        super().__init__(conf, **kwargs)
        given = self.build_solver_kwargs(self.conf) | {name: kwargs[name] for name in OPTIONS if name in kwargs}
        self._solves = RepeatedSolves({name: value for name, value in given.items() if name not in _HOSTS_OWN})

    @property
    def report(self) -> Report | None:
        """That of the factors, once there are any."""
        return self._solves.report

    @standard_call
    def __call__(
        self, rhs: Any, x0: Any, conf: Any, eps_a: Any, eps_r: Any, i_max: Any, mtx: Any, status: Any, **kwargs: Any
    ) -> np.ndarray:
        return self._solves.solve(mtx, rhs, lambda: _points(kwargs["context"], mtx.shape[0]), closely=True)

    def presolve(self, mtx: Any, use_mtx_digest: bool = True) -> None:
        """The first solve factors the matrix, and later ones keep the factors, so nothing is needed before."""

    def clear(self) -> None:
        """Free the factors. The analysis stays."""
        self._solves.free()

    def copy(self, deep: bool = False, name: str | None = None) -> "Frontal":
        """With factors of its own: SfePy copies a solver to use it on a second matrix."""
        other: Frontal = super().copy(False, name)
        other._solves = RepeatedSolves(self._solves.options)
        return other


def _points(problem: Any, unknowns: int) -> np.ndarray | None:
    """Of all the variables, or of one: the solvers of elastodynamics eliminate the others."""
    variables: Any = getattr(getattr(problem, "equations", None), "variables", None)
    if getattr(variables, "adi", None) is None or variables.has_lcbc:  # those constraints combine unknowns
        return None
    parts = [_points_of(variable, problem.active_only) for variable in variables.iter_state()]
    known = [part for part in parts if part is not None]
    if len(known) == len(parts) and sum(map(len, known)) == unknowns:
        return np.vstack(known)
    return next((part for part in known if len(part) == unknowns), None)


def _points_of(variable: Any, active_only: bool) -> np.ndarray | None:
    """Splines and discontinuous Galerkin fields have no point for each unknown."""
    nodes = getattr(variable.field, "coors", None)
    if nodes is None or len(nodes) * variable.n_components != variable.n_dof:
        return None
    points = np.repeat(nodes, variable.n_components, axis=0)
    return points[variable.eq_map.eqi] if active_only else points


register_solver(Frontal)
