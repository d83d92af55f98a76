"""What a factorization did and what it holds."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from frontal_h import Table


@dataclass
class Phase:
    seconds: float = 0.0  # summed over the workers
    flops: float = 0.0  # 0 where they are not counted


class Phases(dict[str, Phase]):
    def add(self, name: str, seconds: float, flops: float = 0.0) -> None:
        phase = self.setdefault(name, Phase())
        phase.seconds, phase.flops = phase.seconds + seconds, phase.flops + flops

    @contextmanager
    def timing(self, name: str) -> Iterator[Phase]:
        start = time.perf_counter()
        yield self.setdefault(name, Phase())
        self.add(name, time.perf_counter() - start)


@dataclass(frozen=True)
class FrontRecord:
    depth: int
    rows: int
    boundary: int
    method: str
    is_subdomain: bool
    samples: int  # 0 unless its update was peeled
    largest_dense: int
    nbytes: int
    update_bytes: int
    perturbed: bool  # a pivot was raised
    weakest: float  # a bound on the least singular value of the scaled A
    indefinite: bool  # exact factors say so
    negative: int  # pivots; at least one, where a backend does not count them
    phases: Phases


@dataclass(frozen=True)
class LevelReport:
    """The fronts at one depth of the tree; the root's is 0.

    `rows` is the most unknowns that one front eliminates, and `boundary` the most rows in an update. The rest are sums.
    `methods` counts the fronts by their factorization and their update's format; files before format 4 have none.
    """

    level: int
    fronts: int
    subdomains: int
    rows: int
    boundary: int
    peeled_fronts: int
    samples: int
    nbytes: int
    update_bytes: int
    seconds: float
    methods: dict[str, int] = field(default_factory=dict, hash=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update({"methods": {}} | fields)

    @classmethod
    def of(cls, level: int, records: list[FrontRecord]) -> "LevelReport":
        return cls(
            level=level,
            fronts=len(records),
            subdomains=sum(record.is_subdomain for record in records),
            rows=max(record.rows for record in records),
            boundary=max(record.boundary for record in records),
            peeled_fronts=sum(record.samples > 0 for record in records),
            samples=sum(record.samples for record in records),
            nbytes=sum(record.nbytes for record in records),
            update_bytes=sum(record.update_bytes for record in records),
            seconds=sum(phase.seconds for record in records for phase in record.phases.values()),
            methods=dict(Counter(record.method for record in records)),
        )


@dataclass(frozen=True, repr=False)
class Report:
    """`M.report`. It prints as a table by level, and shows as one in a notebook.

    Attributes:
        unknowns: The rows of A.
        kind: "definite", "hermitian", "symmetric" or "general", as detected. Real symmetric counts as Hermitian.
        backend: What factored the subdomains.
        tol: The tolerance used, the loosest if separate bodies differ; 0 if nothing was compressed.
        precision: "single" or "double", in which the fronts were factored. Single ones may be kept in 16 bits.
        largest_dense: The rows of the largest square block that was ever dense.
        perturbed_blocks: Subdomains and separators that were singular as cut, and had a pivot raised.
        seconds: The time from start to finish.
        levels: One entry for each depth of the tree, from the root down.
        phases: `seconds` summed over the workers, and `flops` where counted, for each kind of work.
        gradients: The columns of `gradient` that are solved for apart.
        reason: Why this tolerance was chosen. It is empty in files from before format 3.
        reused: What came from an earlier matrix: nothing, "the analysis", or "the factors of an earlier matrix".
    """

    unknowns: int
    kind: str
    backend: str
    tol: float
    precision: str
    largest_dense: int
    perturbed_blocks: int
    seconds: float
    levels: tuple[LevelReport, ...]
    phases: dict[str, Phase]
    gradients: int = 0
    reason: str = ""
    reused: str = ""

    @property
    def peeled_fronts(self) -> int:
        """The updates that were compressed to H² by peeling."""
        return sum(level.peeled_fronts for level in self.levels)

    @property
    def samples(self) -> int:
        """The columns that closures were applied to in peeling, over all fronts."""
        return sum(level.samples for level in self.levels)

    def __str__(self) -> str:
        return str(self._table())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def _table(self) -> Table:
        title = (
            f"{self.unknowns:,} unknowns, {self.kind}, {self.backend}, tol {self.tol:.2g}, {self.precision} precision"
        )
        headers = ("level", "fronts", "rows", "boundary", "peeled", "samples each", "MB kept", "seconds")
        rows = [
            (
                *(f"{count:,}" for count in (row.level, row.fronts, row.rows, row.boundary, row.peeled_fronts)),
                f"{row.samples // row.peeled_fronts:,}" if row.peeled_fronts else "-",
                f"{row.nbytes / 1e6:.1f}",
                f"{row.seconds:.2f}",
            )
            for row in self.levels
        ]
        notes = [
            f"{self.peeled_fronts} fronts peeled, largest dense block {self.largest_dense:,}, {self.seconds:.2f} s"
        ]
        for method in dict.fromkeys(method for level in self.levels for method in level.methods):
            counts = [(level.level, level.methods[method]) for level in self.levels if method in level.methods]
            notes.append(f"{method}: " + ", ".join(f"{count:,} on level {level}" for level, count in counts))
        if self.reason:
            choice = f"compressed to {self.tol:.1e}" if self.tol else "not compressed"
            notes.append(f"{choice}, because {self.reason}")
        if self.reused:
            notes.append(f"reused {self.reused}")
        if self.gradients:
            notes.append(f"{self.gradients:,} gradients have factors of their own")
        if self.perturbed_blocks:
            notes.append(f"{self.perturbed_blocks} blocks were singular as cut, and were shifted")
        return Table(title, headers, rows, notes)


def summarise(records: list[FrontRecord], phases: Phases, **facts: Any) -> Report:
    """`phases` holds the work done outside the fronts."""
    for record in records:
        for name, phase in record.phases.items():
            phases.add(name, phase.seconds, phase.flops)
    depths = sorted({record.depth for record in records})
    return Report(
        largest_dense=max(record.largest_dense for record in records),
        perturbed_blocks=sum(record.perturbed for record in records),
        levels=tuple(
            LevelReport.of(depth, [record for record in records if record.depth == depth]) for depth in depths
        ),
        phases=dict(phases),
        **facts,
    )


def report_state(report: Report) -> dict[str, Any]:
    return asdict(report)


def report_from_state(state: dict[str, Any]) -> Report:
    levels = tuple(LevelReport(**level) for level in state["levels"])
    phases = {name: Phase(**phase) for name, phase in state["phases"].items()}
    return replace(Report(**state), levels=levels, phases=phases)
