"""One pass from a matrix to its factors. Nothing here turns back: a `Breakdown` ends the pass."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from frontal_kernels.on_demand import OnDemand
from frontal_kernels.workers import release_scratch, results_of

from ..backends import cholmod, chosen_backend, name_of
from ..factors.substitution import Substitution
from ..inputs import checked_near_null
from ..numeric.definiteness import seems_definite
from ..numeric.pilot import observe
from ..numeric.tree import MatrixFronts, eliminate_fronts
from ..options import Options
from ..preprocess.graph import Graph, graph_of, lists_of, seems_symmetric
from ..preprocess.values import Values
from ..report import FrontRecord, Phases, summarise
from ..runtime.progress import progress_bar, unwatched
from ..runtime.resources import available_bytes, refuse_if_too_large
from ..solution.coarse_space import coarse_space_for
from ..solution.gradient_space import GradientSpace
from ..solution.matrix import Matrix
from ..solution.preconditioner import Factors
from ..strategy import memory, tuning
from ..strategy.choice import Choice, amalgamation_for, kind_of
from ..strategy.methods import Strategy
from ..symbolic.analysis import Dissected, assembly_tree, dissected
from ..symbolic.factorization import SymbolicFactorization
from ..symbolic.pattern import pattern_of

log = logging.getLogger("frontal_solver")
_cluster = OnDemand("frontal_solver.numeric.cluster.client")  # with asyncio, it is slow to import


@dataclass(frozen=True)
class Analysed:
    """What the factorizations of one pattern share."""

    symbolic: SymbolicFactorization
    points: np.ndarray | None  # the caller's
    options: Options
    seconds: float  # which a report counts, unless the analysis is kept

    @property
    def is_kept(self) -> bool:
        return self.symbolic.pattern is not None


def analyse(
    values: Values, points: np.ndarray | None, options: Options, keep: bool, interface: np.ndarray | None = None
) -> Analysed:
    """The ordering and the symbolic phase. With `keep`, for later matrices too."""
    return examine_and_analyse(values.A, values, points, options, keep, interface)[1]


def examine_and_analyse(
    A: sp.csr_array,
    examined: Values | Callable[[], Values],
    points: np.ndarray | None,
    options: Options,
    keep: bool,
    interface: np.ndarray | None = None,
) -> tuple[Values, Analysed]:
    """The first cuts leave most workers idle, so the values are examined meanwhile, if that is still to be done."""
    start, n = time.perf_counter(), A.shape[0]
    options = replace(options, near_null=checked_near_null(options.near_null, A), gradient=None)
    size = options.subdomain_size or tuning.subdomain_size(n, points)
    with progress_bar("analysing", 1, options.progress) as advance:

        def dissect(graph: Graph) -> Dissected:
            return dissected(graph, points, size, advance, interface)

        values, cut = (examined, None) if isinstance(examined, Values) else _side_by_side(examined, A, dissect)
        symmetric_pattern, pivot_rows = values.facts.symmetric_pattern, values.scaling.pivot_rows
        chosen_backend(options.backend, kind_of(values.facts, pivot_rows))  # refuse before more work
        if cut is None or not symmetric_pattern or pivot_rows is not None:
            cut = dissect(graph_of(A, symmetric_pattern, pivot_rows))
        by_body = [amalgamation_for(body, options) for body in cut.bodies]
        tree = assembly_tree(cut, values, by_body, advance, compressed=options.tol != 0)
    del cut  # so that its memory is given back below
    if points is not None and tree.embedded:
        log.warning(
            "The coordinates are set aside, because neighbours in A are not near each other in them; "
            "the graph alone is used. Check that they follow the order of the unknowns."
        )
    symbolic, seconds = SymbolicFactorization(tree, pattern_of(A) if keep else None), time.perf_counter() - start
    release_scratch()
    log.info("Dissected %d unknowns into %d fronts in %.2f s.", n, len(tree.fronts), seconds)
    points = points.copy() if keep and points is not None else points
    return values, Analysed(symbolic, points, options, 0.0 if keep else seconds)


def _side_by_side(
    examine: Callable[[], Values], A: sp.csr_array, dissect: Callable[[Graph], Dissected]
) -> tuple[Values, Dissected | None]:
    """The graph of A is cut on the guess that no rows will be exchanged, if a worker is free for that in time."""
    examined: list[Values] = []

    def cut_early() -> Dissected | None:
        may_pay = not examined and not tuning.is_small(A.shape[0]) and np.diff(A.indptr).all()  # or A is refused
        return dissect(graph) if may_pay and seems_symmetric(graph := lists_of(A)) else None

    _, cut = results_of(lambda: examined.append(examine()), cut_early)
    return examined[0], cut


def observed_choice(tasks: MatrixFronts, values: Values, options: Options) -> Choice:
    choice = Choice.before_the_pilot(tasks.symbolic.tree, values, options)
    return replace(choice, observed=observe(tasks, choice.first_settings()))


def first_strategy(choice: Choice) -> Strategy:
    options = choice.options
    if (options.expected_solves or 1) == 1:
        return choice.first()
    if options.memory_limit is not None:
        return choice.first(options.memory_limit)
    return choice.first(available_bytes() if options.client is None else _cluster.transport_of(options.client).room())


def factorize(
    tasks: MatrixFronts,
    values: Values,
    strategy: Strategy,
    options: Options,
    nodal: GradientSpace | None,
    analysing: float,
) -> Factors:
    """The numeric phase, and then what an iteration needs. `analysing` is the seconds that the report adds."""
    start, settings, phases, sides = time.perf_counter() - analysing, strategy.loosest, Phases(), tasks.transformation
    substitution, records = _eliminated(tasks, strategy, options, values.A)
    release_scratch()
    definite = settings.kind == "definite" and seems_definite(values.A, sides, substitution, records)
    if settings.kind == "definite" and not definite and options.backend == "cholmod":
        raise cholmod.refusal("it is indefinite")
    phases.add("analysis", analysing)
    if nodal is not None:
        inner = nodal.factors
        definite &= inner.definite and bool(inner.transformation.row_scales[0] * sides.row_scales[0] > 0)
        phases.add("gradients", inner.report.seconds)
        start -= inner.report.seconds
    report = summarise(
        records,
        phases,
        unknowns=values.A.shape[0],
        kind="hermitian" if settings.kind == "definite" and not definite else settings.kind,
        backend=name_of(settings.backend),
        tol=settings.tol,
        precision=settings.precision,
        reason=settings.reason,
        gradients=nodal.G.shape[1] if nodal else 0,
        seconds=0.0,
    )
    A = _copy_of(values, tasks)
    weakest, workers = min(record.weakest for record in records), 1 if options.client else options.threads
    factors, coarse = Factors(A, sides, substitution, definite, weakest, report, workers, nodal=nodal), None
    with phases.timing("coarse space"):
        if not settings.exact and A.size and (options.near_null is not None or strategy.seeks_smooth and definite):
            sweep, tree = partial(factors.apply, transposed=False), tasks.symbolic.tree
            conjugated = settings.kind != "symmetric"
            coarse = coarse_space_for(values, A, sweep, substitution.nbytes, tree, options.near_null, conjugated)
            release_scratch()
    return replace(
        factors, coarse=coarse, report=replace(report, seconds=time.perf_counter() - start, phases=dict(phases))
    )


def _copy_of(values: Values, tasks: MatrixFronts) -> Matrix:
    """Its indices are kept with the other maps."""
    mirror, kept = values.facts.mirror, tasks.kept
    if kept is not None and ("copy", mirror) in kept:
        return kept["copy", mirror].with_values_of(values.A)
    copy = Matrix.copy_of(values.A, mirror, tasks.transformation.equations)
    if kept is not None:
        kept["copy", mirror] = replace(copy, data=copy.data[:0].copy())
    return copy


def _eliminated(
    tasks: MatrixFronts, strategy: Strategy, options: Options, A: sp.csr_array
) -> tuple[Substitution, list[FrontRecord]]:
    tree = tasks.symbolic.tree
    if options.client is None:
        refuse_if_too_large(strategy.predicted_bytes, options.memory_limit)
    works = [1 + front.size * (6 if front.children else 1) + len(front.boundary) for front in tree.fronts]
    with progress_bar("factorizing", sum(works), options.progress) as advance:
        if options.client is not None:
            return _cluster.ClusterSubstitution.eliminate(tasks, strategy, lambda k: advance(works[k]), options)
        budget = memory.budget_for(tree, strategy.methods, spare=A.data.nbytes // 2)  # A's copy comes afterwards
        finished = None if advance is unwatched else lambda k: advance(works[k])
        done = eliminate_fronts(tasks, tree.fronts, strategy.methods, {}, finished, budget)
    return done.substitution, done.records
