"""Forward and backward substitution through the assembly tree, as one graph of compiled tasks."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from frontal_kernels.addresses import address_of, array_at, record_type, start_of, view_at
from frontal_kernels.arena import take_filled, take_matrix
from frontal_kernels.jit import kernel
from frontal_kernels.programs import Programs, every_row, multiply
from frontal_kernels.tables import CONJUGATE, NEGATE, OVERWRITE, SCATTER
from frontal_kernels.tasks import bound, graph_of, in_order, in_parallel_if
from frontal_kernels.vectors import clear, prefetch_listed
from frontal_kernels.workers import working

from .fronts import BlockFront, Front, Node, TriangularFront, bytes_of, program_at
from .transformation import Transformation

Array = np.ndarray
FORWARD, BACKWARD = 1, 2
_WORTH_THREADS = 20_000  # entries of the vectors
# `rows` is the address of a block front's boundary or of a triangular one's slots. Each has four programs.
WIRING = record_type("is_block", "start", "stop", "rows", "count", "negative", "negatives")
# `received` is the address of its `passed` rows' slots in its parent. Children are a list through `sibling`, or -1.
NODE = record_type(
    *("start", "stop", "first", "end", "offset", "span", "passed", "count", "received"),
    *("parent", "child", "sibling", "is_outside"),
)


class Substitution(Protocol):
    """The factors, wherever they are kept."""

    @property
    def outline(self) -> Sequence[tuple[int, tuple[int, ...]]]:
        """The rows and the children of each node."""

    @property
    def nbytes(self) -> int: ...

    def solve(self, b: Array, sides: Transformation, transposed: bool, definite: bool, dtype: np.dtype) -> Array:
        """For C-ordered (n, k) vectors, working in `dtype`. If `definite`, negative pivots count as positive.

        `sides` is already transposed where that is asked for.
        """

    def __iter__(self) -> Iterator[Node]:
        """Each node in turn."""


class Tables(NamedTuple):
    nodes: Array
    fronts: Array
    programs: Array


class _Vectors(NamedTuple):
    """Row k of the nodes takes `row_scales[k] b[equations[k]]`, and gives `x[unknowns[k]]` times `column_scales[k]`."""

    b: Array
    x: Array
    equations: Array
    unknowns: Array
    row_scales: Array
    column_scales: Array


class LocalSubstitution:
    """For consecutive nodes in this process, which have these `numbers` in the tree and begin with the row `start`.

    Children that are elsewhere come first. Each gets a piece of the work vector, for what it passes up and receives.
    The tables hold addresses in `memory`, and the `opaque` inverses are listed as `Programs` lists them.
    """

    def __init__(
        self, tables: Tables, numbers: list[int], start: int, nbytes: int, opaque: dict[int, Any], memory: Any
    ) -> None:
        self._tables, self._numbers, self._start, self._opaque, self._memory = tables, numbers, start, opaque, memory
        self.nbytes, self.slots, self._outside = (
            nbytes,
            int(tables.nodes["span"].sum()),
            int(tables.nodes["is_outside"].sum()),
        )
        tables.nodes["offset"] = tables.nodes["span"].cumsum() - tables.nodes["span"]

    @classmethod
    def of(cls, nodes: Sequence[Node], first: int = 0) -> "LocalSubstitution":
        """The first of them has the number `first`."""
        held: list[Any] = []

        def address(slots: Array) -> int:
            held.append(np.ascontiguousarray(slots, np.int32))
            return address_of(held[-1])

        def wiring_of(front: Front) -> tuple[int, ...]:
            if isinstance(front, BlockFront):
                return True, front.start, front.stop, address(front.boundary), len(front.boundary), 0, 0
            negative = front.slots[:0] if front.negative is None else front.slots[front.negative]
            return False, 0, 0, address(front.slots), len(front.slots), address(negative), len(negative)

        received = {child: slots for node in nodes for child, slots in zip(node.children, node.received)}
        outside = {child: np.arange(len(slots)) for child, slots in received.items() if child < first}
        rows = {number: k for k, number in enumerate([*outside, *range(first, first + len(nodes))])}
        table = node_table(
            [[]] * len(outside) + [[rows[child] for child in node.children] for node in nodes], len(outside)
        )
        passed, own = [*outside.values(), *(node.passed for node in nodes)], table[len(outside) :]
        table["passed"], table["count"], table["span"] = list(map(address, passed)), *[list(map(len, passed))] * 2
        table["received"][[rows[child] for child in received]] = list(map(address, received.values()))
        sizes = np.array([(node.start, node.stop, node.span, len(node.fronts)) for node in nodes]).T
        (own["start"], own["stop"]), own["span"], own["end"] = sizes[:2] - sizes[0, 0], sizes[2], sizes[3].cumsum()
        own["first"], fronts = own["end"] - sizes[3], [front for node in nodes for front in node.fronts]
        wiring = np.array(list(map(wiring_of, fronts)), np.int64).view(WIRING).reshape(-1)
        programs, nbytes = (
            Programs([program for front in fronts for program in _programs_of(front)]),
            sum(map(bytes_of, fronts)),
        )
        return cls(
            Tables(table, wiring, programs.table), list(rows), nodes[0].start, nbytes, programs.opaque, (held, programs)
        )

    def __reduce__(self) -> Any:
        return LocalSubstitution.of, (list(self), self._numbers[self._outside])

    def __iter__(self) -> Iterator[Node]:
        """On views of the tables' memory."""
        nodes = self._tables.nodes
        for k in range(self._outside, len(nodes)):
            (start, stop, first, end, _, span, passed, count, *_), below = nodes[k].item(), self._children(k)
            received = tuple(self._slots(*nodes[["received", "count"]][child].item()) for child in below)
            children, fronts = (
                tuple(self._numbers[child] for child in below),
                tuple(map(self._front, range(first, end))),
            )
            yield Node(
                self._start + start, self._start + stop, children, fronts, span, received, self._slots(passed, count)
            )

    @property
    def outline(self) -> list[tuple[int, tuple[int, ...]]]:
        sizes = (self._tables.nodes["stop"] - self._tables.nodes["start"]).tolist()
        return [(size, tuple(self._children(k))) for k, size in enumerate(sizes)]

    def solve(self, b: Array, sides: Transformation, transposed: bool, definite: bool, dtype: np.dtype) -> Array:
        x = np.empty_like(b)
        if x.size:
            self.run(b, x, sides, np.empty((0, 0), dtype), FORWARD | BACKWARD, transposed, definite)
        return x

    def run(
        self, b: Array, x: Array, sides: Transformation, work: Array, ways: int, transposed: bool, definite: bool
    ) -> tuple[int, int]:
        """`work` has `slots` rows, or none if both `ways` are taken. Returns the flops of each way."""
        orders = (np.require(order, np.int32, "W") for order in (sides.equations, sides.unknowns))
        scales = (np.require(each, float, "W") for each in (sides.row_scales, sides.column_scales))
        with working() as worker:
            return _substitute(worker, self._tables, _Vectors(b, x, *orders, *scales), work, ways, transposed, definite)

    def passed_slots(self) -> Array:
        """In the work vector, of the rows that the last node passes up."""
        return self._tables.nodes[-1]["offset"] + self._slots(*self._tables.nodes[["passed", "count"]][-1].item())

    def outside_slots(self) -> list[slice]:
        """Those of each child that is elsewhere."""
        outside = self._tables.nodes[: self._outside]
        return list(map(slice, outside["offset"].tolist(), (outside["offset"] + outside["span"]).tolist()))

    def _children(self, k: int) -> list[int]:
        children = [int(self._tables.nodes[k]["child"])]
        while children[-1] >= 0:
            children.append(int(self._tables.nodes[children[-1]]["sibling"]))
        return children[:-1]

    def _slots(self, address: int, count: int) -> Array:
        return view_at(address, (count,), np.int32, self._memory)

    def _front(self, k: int) -> Front:
        (is_block, start, stop, *lists), known = self._tables.fronts[k].item(), dict[Any, Array]()
        records, rows = self._tables.programs[4 * k : 4 * k + 4], self._slots(*lists[:2])
        lower, upper = (program_at(record, self._memory, known) for record in records[1:3])
        if not is_block:
            negative = np.flatnonzero(np.isin(rows, self._slots(*lists[2:]))).astype(np.int32) if lists[3] else None
            return TriangularFront(rows, lower, upper, negative)
        inverse = self._opaque[key][0] if (key := records[0]["opaque"]) else program_at(records[0], self._memory, known)
        correction = program_at(records[3], self._memory, known) if records[3]["rows"] else None
        return BlockFront(start, stop, rows, inverse, lower, upper, correction)


def node_table(children: Sequence[Sequence[int]], outside: int) -> Array:
    """With only their links filled in."""
    links = [[-1] * len(children) for _ in range(3)]
    for k, below in enumerate(children):
        for child in reversed(below):
            links[0][child], links[2][child], links[1][k] = k, links[1][k], child
    table = np.zeros(len(children), NODE)
    table["parent"], table["child"], table["sibling"], table["is_outside"][:outside] = *links, True
    return table


def _programs_of(front: Front) -> tuple[Any, ...]:
    if isinstance(front, BlockFront):
        return front.inverse, front.lower, front.upper, front.inertia_correction
    return None, front.forward, front.backward, None


@kernel
def _substitute(
    worker: int, tables: Tables, vectors: _Vectors, work: Array, ways: int, transposed: bool, definite: bool
) -> tuple[int, int]:
    """Task k takes node k up the tree, and task last − k takes it down."""
    nodes, last, slots, count = tables.nodes, 2 * len(tables.nodes) - 1, 0, 0
    edges = take_matrix(worker, np.int64, 2 * len(nodes), 2)
    for k in range(len(nodes)):
        parent, slots = nodes[k].parent, slots + nodes[k].span
        edges[count, 0], edges[count, 1] = last - parent if parent >= 0 else k, last - k
        edges[count + 1, 0], edges[count + 1, 1] = k, parent
        count += 1 + (parent >= 0)
    work = work if len(work) else take_matrix(worker, work, slots, vectors.b.shape[1])
    flops = take_filled(worker, np.int64, last + 1, 0)
    task = bound(_run_node, (tables, vectors, work, (ways, SCATTER * transposed, definite), flops))
    if work.size > _WORTH_THREADS and len(nodes) > 1:
        in_order(worker, task, graph_of(worker, last + 1, edges[:count]))
    else:
        in_parallel_if(worker, task, last + 1, False)
    for k in range(1, len(nodes)):
        flops[0], flops[last] = flops[0] + flops[k], flops[last] + flops[last - k]
    return flops[0], flops[last]


@kernel
def _run_node(worker: int, task: int, tables: Tables, vectors: _Vectors, work: Array, how: tuple, flops: Array) -> None:
    nodes, (ways, turn, definite) = tables.nodes, how
    node = nodes[min(task, 2 * len(nodes) - 1 - task)]
    own = work[node.offset : node.offset + node.span]
    if task < len(nodes) and ways & FORWARD and not node.is_outside:
        _scale_rows(vectors.b, own, vectors.equations[node.start : node.stop], vectors.row_scales[node.start :], False)
        clear(
            array_at(work, start_of(own), (0,)),
            (node.stop - node.start) * own.shape[1],
            (node.span - node.stop + node.start) * own.shape[1],
        )
        child = node.child
        while child >= 0:
            _pass_rows(nodes[child], work, own, True)
            child = nodes[child].sibling
        for k in range(node.first, node.end):
            flops[task] += _forward(worker, tables.fronts[k], tables.programs[4 * k :], own, turn, definite)
    elif task >= len(nodes) and ways & BACKWARD:
        if node.parent >= 0:
            _pass_rows(node, work, work[nodes[node.parent].offset :], False)
        for k in range(node.end - 1, node.first - 1, -1):
            flops[task] += _backward(worker, tables.fronts[k], tables.programs[4 * k :], own, turn)
        _scale_rows(vectors.x, own, vectors.unknowns[node.start : node.stop], vectors.column_scales[node.start :], True)


@kernel
def _scale_rows(outer: Array, own: Array, rows: Array, scales: Array, out: bool) -> None:
    for i in range(len(rows)):
        prefetch_listed(outer, rows, i)
        row, scale = np.uint64(rows[i]), scales[i]
        for j in range(own.shape[1]):
            if out:
                outer[row, j] = scale * own[i, j]
            else:
                own[i, j] = scale * outer[row, j]


@kernel
def _pass_rows(child: Any, work: Array, parents: Array, up: bool) -> None:
    passed, received = (
        array_at(np.int32, child.passed, (child.count,)),
        array_at(np.int32, child.received, (child.count,)),
    )
    for i in range(len(passed)):
        below, above = np.uint64(child.offset + passed[i]), np.uint64(received[i])
        for j in range(work.shape[1]):
            if up:
                parents[above, j] += work[below, j]
            else:
                work[below, j] = parents[above, j]


@kernel
def _forward(worker: int, front: Any, programs: Array, work: Array, turn: int, definite: bool) -> int:
    """`turn` is SCATTER for the transpose, in which the lower and upper programs change places."""
    rows, own = array_at(np.int32, front.rows, (front.count,)), work[front.start : front.stop]
    every, lower = every_row(), programs[2 if turn else 1]
    if not front.is_block:
        flops = multiply(worker, lower, turn | OVERWRITE, work, rows, work, rows)
        for slot in array_at(np.int32, front.negative, (front.negatives * (not definite),)):
            for j in range(work.shape[1]):
                work[slot, j] = -work[slot, j]
        return flops
    correction, conjugate = take_matrix(worker, work, programs[3].rows * definite, work.shape[1]), CONJUGATE * turn
    if len(correction):
        multiply(worker, programs[3], conjugate | OVERWRITE, own, every, correction, every)
    flops = multiply(worker, programs[0], turn | OVERWRITE, own, every, own, every)  # z_s = F_ss⁻¹ r_s
    if len(rows):
        flops += multiply(worker, lower, turn | NEGATE, own, every, work, rows)  # r_b −= F_bs z_s
    for _ in range(2 * (len(correction) > 0)):  # z_s += 2 NᴴN r_s
        multiply(worker, programs[3], conjugate ^ (SCATTER | CONJUGATE), correction, every, own, every)
    return flops


@kernel
def _backward(worker: int, front: Any, programs: Array, work: Array, turn: int) -> int:
    rows, own = array_at(np.int32, front.rows, (front.count,)), work[front.start : front.stop]
    every, upper = every_row(), programs[1 if turn else 2]
    if not front.is_block:
        return multiply(worker, upper, turn | OVERWRITE, work, rows, work, rows)
    if len(rows) == 0:
        return 0
    loads = take_matrix(worker, work, len(own), work.shape[1])
    flops = multiply(worker, upper, turn | OVERWRITE, work, rows, loads, every)
    return flops + multiply(worker, programs[0], turn | NEGATE, loads, every, own, every)  # x_s = z_s − F_ss⁻¹ F_sb x_b
