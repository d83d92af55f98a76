"""What to tell the caller of an outcome: nothing, a warning, or an error."""

from dataclasses import dataclass

import numpy as np

from ..errors import ComponentwiseWarning, ConvergenceError, RoundingWarning, SingularMatrixError, warn
from ..strategy.tolerance import after_a_stall
from .inverse import Inverse
from .request import Outcome, Request
from .stopping import DEFAULT_RTOL


@dataclass(frozen=True)
class Verdict:
    x: np.ndarray
    residual: float
    error: np.linalg.LinAlgError | None = None
    cautions: tuple[Warning, ...] = ()
    stalled: bool = False  # a better factorization is needed
    unsettled: bool = False  # an exact one may get the small unknowns right

    def first_guess(self, request: Request) -> np.ndarray | None:
        """For better factors to go on from. An x that has gained no digit may be far worse than none."""
        return self.x if request.rows is None and self.residual < 0.1 and np.isfinite(self.x).all() else None

    def delivered(self) -> np.ndarray:
        """For a public function to return."""
        if self.error is not None:
            raise self.error
        for caution in self.cautions:
            warn(caution)
        return self.x


def verdict_on(outcome: Outcome, inverse: Inverse, rtol: float | None, cheaply: bool = False) -> Verdict:
    """With no `rtol`, an answer that is as good as rounding allows is taken. `cheaply` seeks no cause of a stall."""
    short, residual, exact = ~outcome.converged, float(outcome.residuals.max(initial=0)), inverse.factors.exact
    cautions: list[Warning] = []
    if short.any():
        residual, rounded = float(outcome.residuals[short].max()), bool(outcome.at_rounding[short].all())
        reached = f"the residual stays at {residual:.1e}, short of rtol={rtol or DEFAULT_RTOL:g}"
        if not (cheaply and not rounded) and residual > 1e-13 and inverse.is_singular:
            advice = "Add the missing boundary condition or constraint, or project b onto the range."
            return Verdict(
                outcome.x,
                residual,
                SingularMatrixError(f"A is singular and b is outside its range: {reached}. {advice}"),
            )
        if rtol is not None or not rounded or outcome.meaningless.any():
            error = ConvergenceError(
                f"The iteration stalled: {reached}. {_advice(inverse, rounded)}", outcome.x, residual
            )
            return Verdict(outcome.x, residual, error, stalled=not rounded and not exact)
        text = f"The relative residual is {residual:.1e}: rounding in double precision allows no less for this A and b."
        cautions.append(RoundingWarning(text, residual))
    unsettled, doubtful = (int(rows.max(initial=0)) for rows in (outcome.unsettled, outcome.doubtful))
    advice = "Rescale the unknowns to one size if they matter." if exact else "Factorize with tol=0 if they matter."
    hidden = not exact and doubtful > unsettled
    if hidden:
        cause = f"A is nearly singular, and on {doubtful:,} rows the residual is too large to show that x is right"
        cautions.append(ComponentwiseWarning(f"{cause} where A is weak. Factorize with tol=0.", doubtful))
    elif unsettled:
        cause = f"On {unsettled:,} rows the residual is not small beside the row's own terms"
        cautions.append(
            ComponentwiseWarning(f"{cause}, so the smallest unknowns may be inaccurate. {advice}", unsettled)
        )
    return Verdict(outcome.x, residual, None, tuple(cautions), hidden, not exact and unsettled > 0)


def _advice(inverse: Inverse, rounded: bool) -> str:
    if rounded:
        return "Rounding in double precision allows no less for this A and b; raise rtol, or rescale the equations."
    if inverse.factors.exact:
        return (
            "The factorization is exact, so A is nearly singular or its rows are in very different units; "
            "check its boundary conditions, or rescale the equations."
        )
    tighter = after_a_stall(inverse.factors.report.tol)
    return f"Factorize again with tol={tighter:.2g}, or call frontal_solver.solve, which tightens it by itself."
