"""From the assembly tree, what is known of the matrix, and the options to a `Strategy`. These functions are pure."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends import chosen_backend
from ..errors import Breakdown
from ..options import Options
from ..preprocess.survey import Survey
from ..preprocess.values import Values
from ..symbolic.analysis import Amalgamation
from ..symbolic.assembly_tree import NO_BODY, AssemblyTree, Body, FrontShape
from . import memory, tolerance, tuning
from .methods import BACKEND, BLOCK_LOW_RANK, DENSE, MULTIFRONTAL, PEELED, Method, Settings, Strategy
from .observed import Observed
from .tolerance import Tolerance


def kind_of(facts: Survey, pivot_rows: np.ndarray | None) -> str:
    if pivot_rows is not None:
        return "general"
    if facts.symmetry == "hermitian" and facts.largest_coupling <= 1 + 1e-12:
        diagonal = facts.diagonal.real
        if diagonal.min(initial=1) > 0 or diagonal.max() < 0:
            return "definite"
    return facts.symmetry or "general"


def amalgamation_for(body: Body, options: Options) -> Amalgamation:
    """The one decision that comes before there is a tree."""
    above = tuning.merge_above(tolerance.presumed(body, options).value, body) if options.peel_above is None else np.inf
    return Amalgamation(above, tuning.largest_merged(body))


def uses_gradients(tree: AssemblyTree, options: Options) -> bool:
    """Exact factors do not need them."""
    return any(tolerance.presumed(body, options).value for body in tree.bodies)


@dataclass(frozen=True)
class Choice:
    """All that the strategies for one matrix depend on."""

    tree: AssemblyTree
    facts: Survey
    kind: str
    dtype: np.dtype
    turn: complex | None  # that of the gradients, if they are solved for apart
    options: Options
    observed: tuple[Observed, ...]  # by body

    @classmethod
    def before_the_pilot(cls, tree: AssemblyTree, values: Values, options: Options) -> "Choice":
        turn = values.gradients.turn if values.gradients and uses_gradients(tree, options) else None
        kind, unobserved = kind_of(values.facts, tree.pivot_rows), (Observed(),) * len(tree.bodies)
        return cls(tree, values.facts, kind, values.A.dtype, turn, options, unobserved)

    def first_settings(self) -> tuple[Settings, ...]:
        return tuple(
            self._settings(k, tolerance.at_first(body, self.facts, self.kind, observed, self.options), True)
            for k, (body, observed) in enumerate(zip(self.tree.bodies, self.observed))
        )

    def first(self, room: float = np.inf) -> Strategy:
        """Tighter factors for many solves must not make a job run out of `room`, in bytes, that otherwise would fit."""
        strategy = self._strategy(self.first_settings())
        if (self.options.expected_solves or 1) == 1 or tolerance.ROOM_TO_TIGHTEN * strategy.predicted_bytes <= room:
            return strategy
        return replace(self, options=replace(self.options, expected_solves=1)).first()

    def after(self, before: Strategy, breakdown: Breakdown) -> Strategy:
        """The bodies that it does not concern keep their settings."""
        causes = breakdown.bodies or dict.fromkeys(range(len(before.bodies)), breakdown)
        return self._strategy(
            tuple(
                self._settings(k, tolerance.after(causes[k], old, self.options), False) if k in causes else old
                for k, old in enumerate(before.bodies)
            )
        )

    def _settings(self, number: int, wanted: Tolerance, may_be_single: bool) -> Settings:
        tree, body, observed, options, shift = (
            self.tree,
            self.tree.bodies[number],
            self.observed[number],
            self.options,
            0j,
        )
        if self.turn is not None:
            wanted, shift = tolerance.beside_gradients(len(tree.order), self.turn, options)
        single = may_be_single and tuning.single_suffices(wanted.value)
        if not shift and body.largest_boundary <= self._peel_above(number, wanted.value):
            is_cut = bool(np.isin(np.flatnonzero(tree.body_of == number), tree.parents).any())
            wanted = tolerance.where_nothing_is_peeled(wanted, body, is_cut, options)
        tol, is_default = wanted.value, options.tol is None and (options.expected_solves or 1) == 1
        may_round_separators = single and is_default and self.kind == "definite" and not shift
        return Settings(
            *wanted,
            dtype=np.dtype(self.dtype.char.replace("d", "f").replace("D", "F")) if single else self.dtype,
            kind=self.kind,
            tile_tol=tolerance.of_tiles(tol, self.facts, body, tree.embedded),
            rounded=single and tuning.half_suffices(tol, self.kind == "definite"),
            separators_rounded=may_round_separators and tuning.half_suffices_in_separators(tol),
            largest_gain=tolerance.largest_gain(tol) if tol and options.tol is None and not shift else np.inf,
            backend=chosen_backend(options.backend, self.kind),
            seed=int(options.seed),
            leaf_size=observed.best_leaf_size(body.largest_boundary, tol) if tol else 1,
            shift=shift if shift.imag else shift.real,
        )

    def _peel_above(self, body: int, tol: float) -> float:
        if tol == 0:
            return np.inf
        return (
            tuning.peel_above(tol, self.observed[body]) if self.options.peel_above is None else self.options.peel_above
        )

    def _strategy(self, bodies: tuple[Settings, ...]) -> Strategy:
        fronts, known = self.tree.fronts, dict[tuple[int, bool, bool, bool], Method]()
        above = [*(self._peel_above(k, settings.tol) for k, settings in enumerate(bodies)), np.inf]

        def method_of(front: FrontShape) -> Method:
            is_peeled = len(front.boundary) > above[front.body]
            key = front.body, bool(front.size and not front.children), is_peeled, is_peeled or tuning.worth_tiles(front)
            if key not in known:
                known[key] = _root_method(bodies) if front.body == NO_BODY else _method(bodies[front.body], *key[1:])
            return known[key]

        methods = tuple(map(method_of, fronts))
        compressed = any(settings.tol and not settings.shift for settings in bodies)
        return Strategy(
            bodies,
            methods,
            compressed and tuning.worth_a_coarse_space(fronts),
            memory.predicted_bytes(self.tree, methods),
        )


def _method(settings: Settings, is_subdomain: bool, is_peeled: bool, is_tiled: bool) -> Method:
    update = PEELED if is_peeled else DENSE
    if not is_subdomain:
        return Method(BLOCK_LOW_RANK if settings.tol and is_tiled else DENSE, update, settings)
    own = Method(MULTIFRONTAL, update, settings)
    return own if settings.backend is None else Method(BACKEND, update, settings, fallback=own)


def _root_method(bodies: tuple[Settings, ...]) -> Method:
    """For the few dense rows: in the highest of the bodies' precisions, and exact only if they all are."""
    loosest, dtype = (
        max(bodies, key=lambda each: (each.tol, each.single)),
        np.result_type(*{each.dtype for each in bodies}),
    )
    tol = loosest.tol or (0.0 if loosest.dtype == dtype else float(np.finfo(loosest.dtype).eps))
    return Method(DENSE, DENSE, replace(loosest, tol=tol, dtype=dtype, rounded=False))
