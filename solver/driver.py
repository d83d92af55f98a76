"""The analysis of a pattern, and the factorization of values on it."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import frontal_h

from . import memory, tuning
from .analysis.graph import Graph, node_starts
from .analysis.scaling import Scaling, equilibrate
from .analysis.structure import FrontShape, Outline, build_structure
from .analysis.survey import Survey, survey
from .backends import cholmod, chosen_backends, name_of
from .blas import serial_blas
from .definiteness import seems_definite
from .elimination.parts import PartShape, divide
from .elimination.settings import NeedsDoublePrecision, Settings
from .elimination.tasks import Entries, Frame, FrontTask
from .errors import SingularMatrixError
from .factorization import Factorization, Factors
from .inputs import checked_matrix, refuse_empty_lines
from .local import LocalParts, Parts
from .options import Options
from .pilot import typical_gain
from .progress import progress_bar
from .report import FrontRecord, Phases, summarise

log = logging.getLogger("frontal_solver")
_TRIAL_STEPS = 40


@dataclass(frozen=True)
class Values:
    """A checked matrix, and what its values alone decide."""

    A: sp.csr_array
    facts: Survey
    scaling: Scaling

    @classmethod
    def of(cls, A: sp.csr_array) -> "Values":
        with frontal_h.announcing_compilation():
            facts = survey(A)
            refuse_empty_lines(facts.row_maxima, facts.column_maxima)
            return cls(A, facts, equilibrate(A, facts))


class Analysis:
    """The dissection, orderings, box trees and colourings for one pattern. Made by `analyze`."""

    def __init__(self, values: Values, points: np.ndarray | None, options: Options, keeps_plans: bool) -> None:
        start, A, scaling = time.perf_counter(), values.A, values.scaling
        self._A, self._points, self._options = A, points, options
        self._pivot_rows, self._partners = scaling.pivot_rows, scaling.partners
        self._plans: dict[int, frontal_h.Plan] | None = {} if keeps_plans else None
        chosen_backends(options.backend, self._kind(values), A.dtype.kind == "c")  # refuse before any work
        with serial_blas, frontal_h.announcing_compilation():
            pivoted = A if self._pivot_rows is None else A[self._pivot_rows]
            graph = Graph.of(pivoted, values.facts.symmetric_pattern and self._pivot_rows is None)
            size = options.subdomain_size or tuning.subdomain_size(A.shape[0], points)
            nodes, merge_above = node_starts(graph, points), partial(self._merge_above, values)
            self._structure = build_structure(pivoted, graph, nodes, points, scaling.partners, size, merge_above)
            if keeps_plans and options.client is None:  # workers make their own
                tol = self._tolerance(values)
                for front, peeled in zip(self._structure.fronts, self._peeled(tol)):
                    if peeled:
                        self._plan(front)
        self._seconds = time.perf_counter() - start
        log.info(
            "Dissected %d unknowns into %d fronts in %.2f s.", A.shape[0], len(self._structure.fronts), self._seconds
        )

    def factorize(self, A: Any) -> Factorization:
        """Factor a matrix with the analysed pattern, under the options given to `analyze`.

        Its type and symmetry may differ from those of the analysed matrix, and so may its stored zeros. If the
        analysed pivots do not suit it, a warning is logged and it is analysed afresh.

        Raises:
            ValueError: If the pattern differs.
        """
        A = checked_matrix(A)
        _refuse_other_pattern(self._A, A)
        values = Values.of(A)
        if self._has_pivots_of(values.scaling):
            return self._factorize(values, self._tolerance(values))
        if self._pivot_rows is None or values.scaling.pivot_rows is not None:  # else its diagonal is better for sure
            with suppress(SingularMatrixError):
                if _converges(M := self._factorize(values, self._tolerance(values)), A):
                    return M
                del M
        log.warning("The analysed pivots do not suit this matrix, so it is analysed afresh; call analyze on it.")
        afresh = Analysis(values, self._points, self._options, keeps_plans=False)
        return afresh._factorize(values, afresh._tolerance(values), analysed_now=True)

    def _has_pivots_of(self, scaling: Scaling) -> bool:
        pairs = (self._pivot_rows, scaling.pivot_rows), (self._partners, scaling.partners)
        return all(kept is new or np.array_equal(np.asarray(kept), np.asarray(new)) for kept, new in pairs)

    def _kind(self, values: Values) -> str:
        return tuning.kind_of(values.facts) if self._pivot_rows is None else "general"

    def _tolerance(self, values: Values) -> float:
        tol, fronts = self._presumed_tolerance(values, self._structure.outline), self._structure.fronts
        if self._options.tol is not None or tol == 0 or len(fronts) == 1 or tuning.is_diffusive(values.facts):
            return tol
        with serial_blas, frontal_h.announcing_compilation():
            return tuning.tightened(tol, typical_gain(values.A, self._frame(values.scaling), fronts))

    def _presumed_tolerance(self, values: Values, outline: Outline) -> float:
        options = self._options
        if tuning.is_small(values.A.shape[0]) and options.subdomain_size is None:
            return 0.0
        return tuning.tolerance(values.facts, outline) if options.tol is None else float(options.tol)

    def _merge_above(self, values: Values, outline: Outline) -> float:
        tuned = self._options.peel_above is None
        return tuning.peel_above(self._presumed_tolerance(values, outline), outline) if tuned else np.inf

    def _peeled(self, tol: float) -> list[bool]:
        given = self._options.peel_above
        above = tuning.peel_above(tol, self._structure.outline) if given is None else given
        return [tol > 0 and len(front.boundary) > above for front in self._structure.fronts]

    def _planner(self, front: FrontShape) -> Callable[[], frontal_h.Plan]:
        """It can be pickled, and is much smaller than the plan that it makes."""
        structure = self._structure
        assert structure.points is not None
        points = structure.points[structure.order[front.boundary]]
        leaf_size = min(tuning.leaf_size(structure.outline.node_size), len(points) // 20 + 1)
        return partial(frontal_h.plan, points, leaf_size=leaf_size, boxes="even")

    def _plan(self, front: FrontShape) -> frontal_h.Plan:
        plans = {} if self._plans is None else self._plans
        if front.number not in plans:
            plans[front.number] = plan = self._planner(front)()
            for depth in range(len(plan.tree.levels)):
                plan.colouring(depth, "far"), plan.colouring(depth, "near")
        return plans[front.number]

    def _factorize(self, values: Values, tol: float, double: bool = False, analysed_now: bool = False) -> Factorization:
        start, A, kind = time.perf_counter(), values.A, self._kind(values)
        peeled, single = self._peeled(tol), tuning.single_suffices(tol) and not double
        dtype = np.dtype(A.dtype.char.replace("d", "f").replace("D", "F")) if single else A.dtype
        heavy = tuning.prefers_cholmod(self._structure.fronts)
        backends = chosen_backends(self._options.backend, kind, A.dtype.kind == "c", heavy)
        settings = Settings(tol if any(peeled) else 0.0, dtype, kind, backends, int(self._options.seed))
        if self._options.client is None:
            needed = memory.predicted_bytes(self._structure.fronts, peeled, settings)
            memory.refuse_if_too_large(needed, self._options.memory_limit)
        frame, phases = self._frame(values.scaling), Phases()
        try:
            with serial_blas, frontal_h.announcing_compilation():
                parts, records = self._eliminate(A, frame, peeled, settings)
                definite = kind == "definite" and seems_definite(A, frame, parts, records)
        except (NeedsDoublePrecision, FloatingPointError):
            if not single:
                raise SingularMatrixError("The elimination overflowed: A is singular or nearly so.") from None
            log.info("A subdomain is too ill-conditioned for single precision; starting again in double.")
            tol = min(tol, tuning.ILL_CONDITIONED_TOL) if self._options.tol is None else tol
        else:
            if kind == "definite" and not definite and self._options.backend == "cholmod":
                raise cholmod.refusal("it is indefinite")
            phases.add("analysis", self._seconds * analysed_now)
            report = summarise(
                records,
                phases,
                unknowns=A.shape[0],
                kind="hermitian" if kind == "definite" and not definite else kind,
                backend=name_of(backends[-1] if any(record.indefinite for record in records) else backends[0]),
                tol=settings.tol,
                precision="single" if single else "double",
                seconds=time.perf_counter() - start + self._seconds * analysed_now,
            )
            log.info("Factorized:\n%s", report)
            return Factorization(Factors(A, frame, parts, definite, report))
        return self._factorize(values, tol, True, analysed_now)

    def _frame(self, scaling: Scaling) -> Frame:
        unknowns = self._structure.order
        equations = unknowns if self._pivot_rows is None else self._pivot_rows[unknowns]
        columns = scaling.columns[unknowns]
        alike = scaling.rows is scaling.columns and equations is unknowns
        return Frame(equations, unknowns, columns if alike else scaling.rows[equations], columns)

    def _eliminate(
        self, A: sp.csr_array, frame: Frame, peeled: list[bool], settings: Settings
    ) -> tuple[Parts, list[FrontRecord]]:
        fronts, options = self._structure.fronts, self._options
        entries = Entries(A, frame, self._structure.position, symmetric=settings.symmetry is not None)

        def tasks_of(part: PartShape) -> Iterator[FrontTask]:
            for k in part.fronts:
                yield entries.task(fronts[k], self._plan(fronts[k]) if peeled[k] else None)

        def unplanned(k: int) -> tuple[FrontTask, Callable[[], frontal_h.Plan] | None]:
            return entries.task(fronts[k], None), self._planner(fronts[k]) if peeled[k] else None

        with progress_bar(fronts, options.progress) as finished:
            if options.client is not None:
                from .cluster.parts import ClusterParts  # Dask is optional

                needed = memory.predicted_bytes(fronts, peeled, settings)
                return ClusterParts.eliminate(divide(fronts), unplanned, settings, finished, options, needed)
            return LocalParts.eliminate(divide(fronts), tasks_of, settings, finished, options.threads)


def _converges(M: Factorization, A: sp.csr_array) -> bool:
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    return bool(M._iterate(b, 1e-8, None, None, _TRIAL_STEPS).converged.all())


def _refuse_other_pattern(analysed: sp.csr_array, A: sp.csr_array) -> None:
    advice = "call analyze on the new matrix, or store zeros so that both have the same entries"
    if A.shape != analysed.shape:
        raise ValueError(f"A has shape {A.shape} but the analysed pattern has shape {analysed.shape}; {advice}.")
    if np.array_equal(A.indptr, analysed.indptr) and np.array_equal(A.indices, analysed.indices):
        return
    for holder, other, wording in ((A, analysed, "is not in"), (analysed, A, "is missing, but is in")):
        rows, columns = ((holder != 0) > Graph(other.indptr, other.indices).matrix()).nonzero()
        if len(rows):
            raise ValueError(f"A[{rows[0]}, {columns[0]}] {wording} the analysed pattern; {advice}.")
