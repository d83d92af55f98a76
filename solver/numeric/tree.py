"""Eliminating the whole tree of fronts, here or on a cluster."""

import time
from collections.abc import Iterator
from dataclasses import replace

from ..backends import cholmod, name_of
from ..options import Options
from ..report import FrontRecord, Phases, summarise
from ..runtime.progress import progress_bar
from ..runtime.resources import refuse_if_too_large
from ..solution.coarse_space import coarse_space_for
from ..solution.matrix import Matrix
from ..strategy.record import Strategy
from ..symbolic.assembly_tree import AssemblyTree
from ..symbolic.findings import Findings
from .dask.parts import ClusterParts
from .dask.worker import Planner
from .definiteness import seems_definite
from .factors import Factors
from .local import LocalParts, Parts
from .nodal import NodalSpace
from .parts import PartShape, divide
from .plans import Plans
from .tasks import Entries, FrontTask


def eliminate_tree(
    structure: AssemblyTree,
    findings: Findings,
    strategy: Strategy,
    plans: Plans,
    options: Options,
    analysing: float,
    nodal: NodalSpace | None,
) -> Factors:
    """`analysing` is the seconds of analysis that the report is to count."""
    start, kind, phases = time.perf_counter(), strategy.kind, Phases()
    parts, records = _eliminated_parts(structure, findings, strategy, plans, options)
    definite = kind == "definite" and seems_definite(findings.A, findings.frame, parts, records)
    if kind == "definite" and not definite and options.backend == "cholmod":
        raise cholmod.refusal("it is indefinite")
    phases.add("analysis", analysing)
    weakest, inner = min(record.weakest for record in records), nodal.factors if nodal else None
    if inner is not None:
        definite &= inner.definite and bool(inner.frame.row_scales[0] * findings.frame.row_scales[0] > 0)
        phases.add("gradients", inner.report.seconds)
        start -= inner.report.seconds
    report = summarise(
        records,
        phases,
        unknowns=len(structure.order),
        kind="hermitian" if kind == "definite" and not definite else kind,
        backend=name_of(strategy.backend),
        tol=strategy.tol,
        precision=strategy.precision,
        reason=strategy.reason,
        gradients=nodal.G.shape[1] if nodal else 0,
        seconds=time.perf_counter() - start + analysing,
    )
    A = Matrix.copy_of(findings.A, findings.mirror, findings.frame.equations)
    factors = Factors(A, findings.frame, parts, definite, weakest, report, nodal=nodal, tree=structure.tree)
    with phases.timing("coarse space"):
        coarse, near_null = None, options.near_null
        if not strategy.exact and A.size and (near_null is not None or strategy.seeks_smooth and definite):
            coarse = coarse_space_for(
                findings.A,
                A,
                lambda b: factors.apply(b, False),
                findings.frame,
                structure,
                near_null,
                kind != "symmetric",
            )
    report = replace(report, seconds=time.perf_counter() - start + analysing, phases=dict(phases))
    return replace(factors, coarse=coarse, report=report)


def _eliminated_parts(
    structure: AssemblyTree, findings: Findings, strategy: Strategy, plans: Plans, options: Options
) -> tuple[Parts, list[FrontRecord]]:
    if options.client is None:
        refuse_if_too_large(strategy.predicted_bytes, options.memory_limit)
    fronts, shapes = structure.fronts, divide(structure.fronts, strategy.part_size)
    entries = Entries(findings.A, findings.frame, structure.position, strategy)

    def tasks_of(part: PartShape) -> Iterator[FrontTask]:
        return (entries.task(fronts[k], plans.plan(k, strategy)) for k in part.fronts)

    def unplanned(k: int) -> tuple[FrontTask, Planner | None]:
        return entries.task(fronts[k], None), plans.planner(k, strategy)

    works = [1 + front.size * (6 if front.children else 1) + len(front.boundary) for front in fronts]
    with progress_bar("factorizing", sum(works), options.progress) as advance:

        def finished(k: int) -> None:
            advance(works[k])

        if options.client is not None:
            return ClusterParts.eliminate(shapes, unplanned, strategy, finished, options)
        return LocalParts.eliminate(shapes, tasks_of, strategy, finished, options.threads)
