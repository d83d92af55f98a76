"""The records of consecutive fronts, and all the memory that they own."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frontal_h import FarField
from frontal_kernels.addresses import address_of, view_at
from frontal_kernels.arena import ARENA, trim
from frontal_kernels.heap import free
from frontal_kernels.locks import free_lock, new_lock
from frontal_kernels.pages import settle
from frontal_kernels.programs import Programs
from frontal_kernels.tables import PROGRAM

from ..factors.fronts import Inverse
from ..factors.substitution import WIRING, LocalSubstitution, Tables, node_table
from ..strategy import methods as names
from ..strategy.methods import Method
from ..symbolic.assembly_tree import FrontShape
from ..symbolic.entry_map import EntryMap
from . import record
from .contribution import Contribution, Rectangles, describe_far_term
from .kernels.arrowheads import Arrowheads
from .kernels.far_terms import FAR_TERM
from .kernels.panel import KINDS
from .kernels.pivoting import STATISTICS, WEAKEST
from .kernels.rectangles import BLOCK, free_block
from .record import FRONT

Array = np.ndarray
_METHODS = {
    names.MULTIFRONTAL: record.MULTIFRONTAL,
    names.DENSE: record.DENSE,
    names.BLOCK_LOW_RANK: record.BLOCK_LOW_RANK,
    names.BACKEND: record.BACKEND,
}


class _Memory:
    """Frees what kernels have allocated, once no factor or update refers to it."""

    def __init__(self, fronts: Array, updates: Array, arenas: Array, lock: int) -> None:
        weakref.finalize(self, _free_all, fronts, updates, arenas, lock).atexit = False


def _free_all(fronts: Array, updates: Array, arenas: Array, lock: int) -> None:
    arenas["top"] = 0
    for k in np.flatnonzero(arenas["chunks"]).tolist():
        trim(address_of(arenas) + k * ARENA.itemsize, 0)
    for address in filter(None, np.r_[fronts["memory"], fronts["pool"]].tolist()):
        free(address)
    for k in np.flatnonzero(updates["memory"]).tolist():
        free_block(updates[k])
    settle()
    free_lock(lock)


class FrontTable:
    """The children that were eliminated `elsewhere` take the first rows. A row is never a front's number."""

    def __init__(
        self, shapes: Sequence[FrontShape], methods: Sequence[Method], elsewhere: dict[int, Contribution]
    ) -> None:
        self.first, self.outside = len(elsewhere), list(elsewhere)
        self.shapes: list[Any] = [None] * self.first + list(shapes)
        self.methods: list[Any] = [None] * self.first + list(methods)
        count, rows = (
            len(self.shapes),
            {number: k for k, number in enumerate([*elsewhere, *(s.number for s in shapes)])},
        )
        self.children = [[] if shape is None else [rows[child] for child in shape.children] for shape in self.shapes]
        self.fronts, self.updates, self.h2 = np.zeros(count, FRONT), np.zeros(count, BLOCK), np.zeros(count, FAR_TERM)
        self.programs, self.statistics = np.zeros(4 * count, PROGRAM), np.zeros((count, STATISTICS))
        self.nodes, self.wiring, arenas = (
            node_table(self.children, self.first),
            np.zeros(count, WIRING),
            np.zeros(count, ARENA),
        )
        arenas["lock"], self.statistics[:, WEAKEST] = (lock := new_lock()), np.inf
        self.memory = _Memory(self.fronts, self.updates, arenas, lock)
        self.held: dict[int, list[Any]] = {}  # by row, until its front is done
        self._python_updates: dict[int, Contribution] = {}
        self._lasting: list[Any] = [self.memory, [shape.places for shape in shapes]]
        self._opaque: dict[int, Any] = {}
        linked = {"update": self.updates, "h2": self.h2, "node": self.nodes, "wiring": self.wiring, "arena": arenas}
        for name, table in (linked | {"programs": self.programs, "statistics": self.statistics}).items():
            self.fronts[name] = address_of(table) + np.arange(count) * (table.nbytes // count)
        self._describe_shapes(shapes)
        self._describe_methods()
        for k, update in enumerate(elsewhere.values()):
            self._take_in(k, update)

    def address(self, k: int) -> int:
        return address_of(self.fronts) + k * FRONT.itemsize

    def _describe_shapes(self, shapes: Sequence[FrontShape]) -> None:
        own, nodes = self.fronts[self.first :], self.nodes[self.first :]
        fields = [
            (
                s.start,
                s.stop,
                address_of(s.boundary),
                len(s.boundary),
                address_of(s.tiles),
                len(s.tiles) - 1,
                s.leading,
                address_of(s.places),
                s.body,
            )
            for s in shapes
        ]
        *columns, self.updates["places"][self.first :], bodies = np.array(fields).T
        for name, column in zip(FRONT.names or (), columns):
            own[name] = column
        for name in "child", "sibling":
            self.fronts[name] = np.where(self.nodes[name] < 0, 0, self.address(0) + self.nodes[name] * FRONT.itemsize)
        nodes["start"], nodes["stop"] = own["start"] - shapes[0].start, own["stop"] - shapes[0].start
        nodes["first"], nodes["end"] = np.arange(self.first, len(self.fronts)) + [[0], [1]]
        self._first_broken = np.full(bodies.max() + 2, np.iinfo(np.int64).max)
        own["first_broken"] = address_of(self._first_broken) + 8 * (bodies + 1)

    def _describe_methods(self) -> None:
        kinds = np.array(list(map(id, self.methods)))
        for key, method in {id(method): method for method in self.methods[self.first :]}.items():
            self.set_method(np.flatnonzero(kinds == key), method)
        own, parents = self.fronts[:-1], self.nodes["parent"][:-1]
        needs_python = own["peeled"] | (own["single"] != self.fronts["single"][parents])
        self.fronts["prepared"][parents[needs_python | (np.arange(len(own)) < self.first) > 0]] = True
        self.fronts["watched"] = self.fronts["prepared"] | self.fronts["in_python"]
        self.fronts["watched"][parents[own["in_python"] > 0]] = True

    def set_method(self, rows: Array | int, method: Method) -> None:
        settings, peeled = method.settings, method.update == names.PEELED
        values = dict(zip(("threshold", "rounding", "growth", "raised_growth"), settings.pivoting))
        values |= {"method": _METHODS[method.factorization], "peeled": peeled, "kind": KINDS[settings.kind]}
        values |= {"static": not settings.exact, "single": settings.single, "rounded": method.may_be_rounded}
        values |= {"tol": settings.tol, "tile_tol": settings.tile_tol, "largest_half": settings.largest_half}
        values |= {
            "least_singular": settings.least_in_single * method.is_subdomain,
            "largest_gain": settings.largest_gain,
        }
        values |= {"real_shift": settings.shift.real, "imaginary_shift": settings.shift.imag}
        for name, value in (values | {"in_python": peeled or method.factorization == names.BACKEND}).items():
            self.fronts[name][rows] = value

    def set_maps(self, k: int, entries: EntryMap, supernodes: Array | None) -> None:
        """The caller keeps them."""
        front = self.fronts[k]
        front["line_starts"], front["entry_rows"], front["entry_offsets"] = map(address_of, entries)
        front["entry_count"], front["supernodes"] = (
            len(entries.rows),
            0 if supernodes is None else address_of(supernodes),
        )

    def set_arrowheads(self, k: int, own: Arrowheads) -> None:
        self.set_maps(k, EntryMap(own.starts, own.rows, own.rows), None)
        self.fronts[k]["entry_values"] = address_of(own.values)
        self.held.setdefault(k, []).append(own)

    def arrowheads(self, k: int) -> Arrowheads:
        """A view, once they are loaded."""
        front, size, settings = self.fronts[k], self.shapes[k].size, self.methods[k].settings
        count, starts = (
            (int(front["entry_count"]),),
            view_at(int(front["line_starts"]), (settings.sides * size + 1,), np.int32),
        )
        rows, values = (
            view_at(int(front["entry_rows"]), count, np.int32),
            view_at(int(front["entry_values"]), count, settings.dtype),
        )
        return Arrowheads(size, starts, rows, values)

    def update(self, k: int) -> Contribution:
        """It holds until the parent is factored."""
        if k in self._python_updates:
            return self._python_updates[k]
        settings, block = self.methods[k].settings, self.updates[k]
        formed = Rectangles.of(block, settings.sides, settings.dtype, self.memory) if block["table"] else None
        return Contribution(formed, None, self.shapes[k].places, int(block["delayed"]))

    def set_update(self, k: int, update: Contribution) -> None:
        self._python_updates[k], block = update, self.updates[k]
        free_block(block)
        block["delayed"] = update.delayed
        if update.formed is not None:
            update.formed.describe(block)

    def set_peeled(self, k: int, far_field: FarField) -> None:
        """Beside what the kernels have formed of the update."""
        self._python_updates[k] = replace(self.update(k), peeled=far_field)

    def set_boxes(self, k: int, bounds: Array, near: Array) -> None:
        """Those of a separator whose update is peeled, and the mask of their near pairs."""
        front = self.fronts[k]
        front["boxes"], front["box_count"], front["near"] = address_of(bounds), len(bounds) - 1, address_of(near)
        self.held.setdefault(k, []).extend((bounds, near))

    def _take_in(self, k: int, update: Contribution) -> None:
        self.set_update(k, update)
        self._lasting += update.places, (slots := np.arange(update.delayed + len(update.places), dtype=np.int32))
        self.fronts[k]["state"], self.fronts[k]["boundary_rows"] = record.DONE, len(update.places)
        self.updates[k]["places"], self.nodes[k]["passed"] = address_of(update.places), address_of(slots)
        self.nodes[k]["span"] = self.nodes[k]["count"] = len(slots)

    def prepare_children(self, k: int) -> None:
        """Describe their H² parts for the kernels. Bodies may differ in precision, and meet in the root's few rows."""
        dtype, updates = self.methods[k].settings.dtype, [self.update(c) for c in self.children[k]]
        delayed = sum(update.delayed for update in updates)
        for child, update in zip(self.children[k], updates):
            if update.peeled is not None:
                places = (update.places + delayed).astype(np.int32)
                self.held.setdefault(k, []).append(describe_far_term(update.peeled, places, dtype, self.h2[child]))
            if update.formed is not None and update.formed.dtype != dtype:
                self.set_update(child, replace(update, formed=update.formed.widened(dtype)))

    def set_programs(self, k: int, first: int, programs: Sequence[Inverse]) -> None:
        described = Programs(programs)
        self.programs[4 * k + first :][: len(programs)] = described.table
        self.held.setdefault(k, []).append(described)
        self._opaque |= described.opaque

    def release(self, k: int) -> None:
        """Its children's updates, and what Python has held for it."""
        self.held.pop(k, None)
        for child in self.children[k]:
            self._python_updates.pop(child, None)
            free_block(self.updates[child])

    def substitution(self) -> LocalSubstitution:
        nbytes = int(self.fronts["nbytes"].sum()) + sum(program.nbytes for program, _ in self._opaque.values())
        numbers = [*self.outside, *(shape.number for shape in self.shapes[self.first :])]
        tables, start = Tables(self.nodes, self.wiring, self.programs), self.shapes[self.first].start
        return LocalSubstitution(tables, numbers, start, nbytes, self._opaque, self._lasting)
