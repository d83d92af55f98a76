"""A partial factorization: the interface is ordered last, and the root's update is the rest of its Schur complement."""

import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve

from frontal_h import BlockProgram, peel

from ..errors import SingularMatrixError
from ..factors.interior import InteriorSubstitution
from ..factors.transformation import Transformation
from ..numeric.contribution import Contribution
from ..numeric.tree import MatrixFronts, eliminate_fronts
from ..options import Options
from ..preprocess.scaling import Scaling
from ..preprocess.survey import survey
from ..preprocess.values import Values
from ..report import Phases, summarise
from ..runtime.resources import refuse_if_too_large
from ..solution.matrix import Matrix
from ..solution.preconditioner import Factors
from ..strategy import memory
from ..strategy.methods import Settings
from . import phases
from .recovery import Attempts

Array = np.ndarray


@dataclass(frozen=True)
class RootUpdate:
    """−A_bi A_ii⁻¹ A_ib on these `rows` of the interface, under these scales."""

    matrix: Array | BlockProgram
    rows: Array
    row_scales: Array
    column_scales: Array


class PartialAttempts(Attempts):
    """For a matrix whose interface comes last. Its `inverse` is that of the `interior`."""

    update: RootUpdate

    def __init__(self, A: sp.csr_array, interior: Values, points: Array | None, options: Options) -> None:
        self._interior, n = interior, interior.A.shape[0]
        facts = survey(A)
        values = Values(A, facts, _extended(interior.scaling, A, facts.symmetry is not None))
        super().__init__(phases.analyse(values, points, options, False, np.arange(n, A.shape[0])), values)

    def _factors(self, tasks: MatrixFronts, values: Values) -> Factors:
        tree, strategy, n, start = (
            self.analysed.symbolic.tree,
            self.strategy,
            self._interior.A.shape[0],
            time.perf_counter(),
        )
        refuse_if_too_large(strategy.predicted_bytes, self.choice.options.memory_limit)
        done = eliminate_fronts(
            tasks, tree.fronts, strategy.methods, {}, None, memory.budget_for(tree, strategy.methods, 0)
        )
        settings, sides, rows, delayed = strategy.loosest, tasks.transformation, tree.fronts[-1].boundary, None
        matrix: Array | BlockProgram
        if done.update.peeled is None and done.update.formed is not None:
            matrix, delayed = _without_delayed(done.update.formed.toarray(settings.hermitian), done.update.delayed)
        else:
            matrix = _in_small_boxes(done.update, tasks, strategy.methods[-1].settings)
        self.update = RootUpdate(matrix, tree.order[rows] - n, sides.row_scales[rows], sides.column_scales[rows])
        facts = {"kind": settings.kind, "tol": settings.tol, "precision": settings.precision, "reason": settings.reason}
        seconds = self.analysed.seconds + time.perf_counter() - start
        report = summarise(
            done.records, Phases(), unknowns=n, backend=phases.name_of(settings.backend), seconds=seconds, **facts
        )
        sides = Transformation(*(each[:n] for each in vars(sides).values()))
        A, weakest = (
            Matrix.copy_of(self._interior.A, self._interior.facts.mirror, sides.equations),
            min(r.weakest for r in done.records),
        )
        return Factors(
            A,
            sides,
            InteriorSubstitution(done.substitution, delayed),
            False,
            weakest,
            report,
            self.choice.options.threads,
        )


def _in_small_boxes(update: Contribution, tasks: MatrixFronts, settings: Settings) -> BlockProgram:
    """A separator's near field is large, to be quick to form. This one is kept, so it is peeled once more."""
    if update.formed is None and update.peeled is not None:
        return update.peeled.program
    whole = update.as_operator(settings)
    plan = tasks.symbolic.plan(tasks.symbolic.tree.fronts[-1], settings.leaf_size, "even")
    return peel(whole, plan, atol=settings.tol, symmetry=settings.symmetry, seed=settings.seed).program


def _extended(inner: Scaling, A: sp.csr_array, symmetric: bool) -> Scaling:
    """The interface gets couplings of unit size to the interior, and no pivots."""
    n, rest = len(inner.rows), np.arange(len(inner.rows), A.shape[0])
    across = (abs(A[n:, :n]) * abs(inner.columns)).max(axis=1).toarray().ravel()
    down = across if symmetric else (abs(A[:n, n:]).T * abs(inner.rows)).max(axis=1).toarray().ravel()
    diagonal = np.sqrt(abs(A.diagonal()[n:])) * symmetric
    rows, columns = (1 / np.where((size := np.maximum(each, diagonal)) > 0, size, 1) for each in (across, down))
    pivot_rows = None if inner.pivot_rows is None else np.r_[inner.pivot_rows, rest]
    partners = None if inner.partners is None else np.r_[inner.partners, np.full(len(rest), -1, inner.partners.dtype)]
    rows = np.r_[inner.rows, rows * np.sign(inner.rows[0])]
    return replace(inner, rows=rows, columns=np.r_[inner.columns, columns], pivot_rows=pivot_rows, partners=partners)


def _without_delayed(update: Array, count: int) -> tuple[Array, tuple[Array, Array] | None]:
    """Pivots that were small beside the interface's rows have nowhere left to go."""
    if count == 0:
        return update, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        factors = lu_factor(update[:count, :count], check_finite=False)
    if not factors[0].diagonal().all():
        raise SingularMatrixError("A pivot is zero.")
    return update[count:, count:] - update[count:, :count] @ lu_solve(factors, update[:count, count:]), factors
