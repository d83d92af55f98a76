"""The factors as a tree of plain arrays, for files and pickles. Its keys are fixed here, whatever the code's names.

A file is an archive, as `frontal_h.archive` lays it out, of the kind "factorization". In format 4 its tree holds:

    matrix      A in CSR: data, indices and row pointers
    mirror      None, or "symmetric" or "hermitian" if that is only the upper triangle
    frame       The permutations `equations` and `unknowns`, and the `row_scales` and `column_scales` in their order
    nodes       Of the assembly tree, children first: its rows `start` to `stop`, its `children` and its `fronts`; the
                `span` of its work vector, which holds its own rows, its boundary's and then those that its children
                delayed; the slots `received` from each child; and those `passed` to its parent
    definite    Whether the fronts' `mending` is applied
    weakest     A bound on the least singular value of the scaled A
    stale       Whether all else was made for an earlier matrix; and if so, whether A seems definite as that did
    coarse      None, or the coarse space: each unknown's `groups` and `basis` row, the scales, the `lu` and `pivots`
                of its matrix, and whether it is `conjugated`
    nodal       None, or the gradients: `G` in CSR; the `factors` of G* A G, a tree with the keys down to `report`;
                whether that was divided by i (`imaginary`); and whether G* is `conjugated`
    report      The fields of `M.report`
    transposed, conjugated      Whether this is M.T or M.H

A front counts its rows in its node's work vector, and holds programs (see `frontal_h.blocks.program`) in one of two
forms. With the keys `start`, `stop` and `boundary`, the programs `inverse`, `lower` and `upper` are F_ss⁻¹, F_bs and
F_sb, and `mending` is None or a program N that makes F_ss⁻¹ + 2 NᴴN positive definite. With the key `slots`, the
programs `forward` and `backward` are L⁻¹ and U⁻¹ of F = L S U, and `mending` is None or where the signs S are negative.

Format 3 has no `stale`, and no `methods` or `reused` in its report.
Its nodes are whole subtrees, each in two lists: `shapes` has its rows, its
`children` and its `boundary` rows, and `parts` has the rest. Format 2 also has no `nodal`, and its report no
`gradients` or `reason`. Format 1 also has no `mirror`, `weakest` or `coarse`. There a part is only its list of fronts,
all of the first form, and `mending` is the array √2 Nᴴ.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram

from ..factors.fronts import BlockFront, Front, Inverse, Node, TriangularFront
from ..factors.substitution import LocalSubstitution
from ..factors.transformation import Transformation
from ..report import report_from_state, report_state
from ..runtime.resources import available_cores
from .coarse_space import CoarseSpace
from .gradient_space import GradientSpace
from .matrix import Matrix
from .preconditioner import Factors

Array = np.ndarray
State = dict[str, Any]
# The keys of each record, in the order of its fields.
_KEYS: dict[type, tuple[str, ...]] = {
    Transformation: ("equations", "unknowns", "row_scales", "column_scales"),
    BlockFront: ("start", "stop", "boundary", "inverse", "lower", "upper", "mending"),
    TriangularFront: ("slots", "forward", "backward", "mending"),
    Node: ("start", "stop", "children", "fronts", "span", "received", "passed"),
    CoarseSpace: ("groups", "basis", "row_scales", "column_scales", "lu", "pivots", "conjugated"),
    GradientSpace: ("G", "factors", "imaginary", "conjugated"),
}


def state_of(factors: Factors) -> State:
    """The nodes come as a generator, so that those on a cluster are fetched a few at a time."""
    return {
        "matrix": _plain(factors.A.to_csr()),
        "mirror": factors.A.mirror,
        "frame": _plain(factors.transformation),
        "nodes": (_plain(node) for node in factors.substitution),
        "definite": factors.definite,
        "weakest": factors.weakest,
        "stale": [factors.stale, factors.allows_cg],
        "coarse": _plain(factors.coarse),
        "nodal": _plain(factors.nodal),
        "report": report_state(factors.report),
    }


def _plain(value: Any) -> Any:
    if keys := _KEYS.get(type(value)):
        return {key: _plain(getattr(value, field.name)) for key, field in zip(keys, fields(value), strict=True)}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, Factors):
        return state_of(value)
    if sp.issparse(value):
        return [value.data, value.indices, value.indptr]
    return value.state() if isinstance(value, Inverse) else value


def factors_from(state: State) -> Factors:
    """Kernels check no index, so whatever is out of range raises `ValueError` here."""
    state = state if "nodes" in state else _from_format_3(state if "weakest" in state else _from_format_1(state))
    n = state["report"]["unknowns"]
    A, sides = sp.csr_array(tuple(state["matrix"]), shape=(n, n)), _record(Transformation, state["frame"])
    _check_matrix(A, sides)
    nodes, coarse = list(map(_node_from, state["nodes"])), state["coarse"] and _record(CoarseSpace, state["coarse"])
    _check_tree(nodes, n)
    if coarse and not coarse.fits(n):
        raise ValueError("its coarse space does not fit its matrix")
    matrix, report = Matrix.copy_of(A, state["mirror"], sides.equations), report_from_state(state["report"])
    nodal = _gradient_space_from(state["nodal"], matrix) if state.get("nodal") else None
    facts = state["definite"], state["weakest"], report, available_cores()
    return Factors(
        matrix, sides, LocalSubstitution.of(nodes), *facts, coarse, nodal, *map(bool, state.get("stale", ()))
    )


def _record(kind: type, state: State) -> Any:
    return kind(*(state[key] for key in _KEYS[kind]))


def _node_from(state: State) -> Node:
    lists = {"children": tuple(state["children"]), "received": tuple(state["received"])}
    return _record(Node, state | lists | {"fronts": tuple(map(_front_from, state["fronts"]))})


def _front_from(state: State) -> Front:
    members = {key: BlockProgram.from_state(each) if isinstance(each, dict) else each for key, each in state.items()}
    if "slots" in members:
        return _record(TriangularFront, members)
    if isinstance(columns := members["mending"], np.ndarray):  # format 1
        members["mending"] = BlockProgram.from_matrix(columns.conj().T / np.sqrt(2))
    return _record(BlockFront, members)


def _gradient_space_from(state: State, A: Matrix) -> GradientSpace:
    factors = factors_from(state["factors"])
    G = sp.csr_array(tuple(state["G"]), shape=(A.size, factors.A.size))
    G.check_format(full_check=True)
    if not {G.dtype.char, factors.A.dtype.char, "D" if state["imaginary"] else "d"} <= {"d", A.dtype.char}:
        raise ValueError("its gradients do not fit its matrix")
    return GradientSpace(G, factors, bool(state["imaginary"]), bool(state["conjugated"]))


def _from_format_3(state: State) -> State:
    return state | {"nodes": [shape | part for shape, part in zip(state["shapes"], state["parts"], strict=True)]}


def _from_format_1(state: State) -> State:
    """To format 3. No row was ever delayed."""

    def slots(shape: State, rows: Array) -> Array:
        outer = shape["stop"] + shape["boundary"].searchsorted(rows)
        return (np.where(rows < shape["stop"], rows, outer) - shape["start"]).astype(np.int32)

    parts = [
        {
            "fronts": fronts,
            "span": shape["stop"] - shape["start"] + len(shape["boundary"]),
            "received": [slots(shape, state["shapes"][child]["boundary"]) for child in shape["children"]],
            "passed": slots(shape, shape["boundary"]),
        }
        for shape, fronts in zip(state["shapes"], state["parts"], strict=True)
    ]
    return state | {"parts": parts, "weakest": 1.0, "mirror": None, "coarse": None}


def _check_matrix(A: sp.csr_array, sides: Transformation) -> None:
    n = A.shape[0]
    # SciPy has checked the arrays' lengths and the ends of `indptr`.
    if A.dtype.char not in "dD" or not _within(A.indices, n) or (A.indptr[1:] < A.indptr[:-1]).any():
        raise ValueError("A stored matrix is damaged: an index is out of range, or its type is wrong.")
    for order in sides.equations, sides.unknowns:
        if not (_is_vector(order, n, "iu") and _within(order, n) and np.bincount(order.astype(int), minlength=n).all()):
            raise ValueError("A stored order of elimination is damaged: it does not hold each row once.")
    if not all(_is_vector(scales, n, "f") for scales in (sides.row_scales, sides.column_scales)):
        raise ValueError("A stored scaling is damaged: it does not hold a real number for each row.")


def _check_tree(nodes: list[Node], n: int) -> None:
    if [0, *(node.stop for node in nodes)] != [*(node.start for node in nodes), n]:
        raise ValueError("its nodes do not hold each row once")
    if sorted(child for node in nodes for child in node.children) != list(range(len(nodes) - 1)):
        raise ValueError("its nodes do not form a tree")
    for k, node in enumerate(nodes):
        linked = [
            child < k and len(nodes[child].passed) == len(slots)
            for child, slots in zip(node.children, node.received, strict=True)
        ]
        listed = all(_within(slots, node.span) for slots in (node.passed, *node.received))
        if not (
            all(linked)
            and listed
            and 0 <= node.stop - node.start <= node.span
            and all(_fits(front, node.span) for front in node.fronts)
        ):
            raise ValueError("a front has rows outside its node")


def _fits(front: Front, span: int) -> bool:
    if isinstance(front, TriangularFront):
        square = front.forward.shape == front.backward.shape == (len(front.slots),) * 2
        return (
            square
            and _within(front.slots, span)
            and (front.negative is None or _within(front.negative, len(front.slots)))
        )
    s, b, correction = front.stop - front.start, len(front.boundary), front.inertia_correction
    shapes = front.inverse.shape, front.lower.shape, front.upper.shape, s if correction is None else correction.shape[1]
    return (
        0 <= front.start <= front.stop <= span
        and _within(front.boundary, span)
        and shapes == ((s, s), (b, s), (s, b), s)
    )


def _is_vector(array: Array, n: int, kinds: str) -> bool:
    return isinstance(array, np.ndarray) and array.shape == (n,) and array.dtype.kind in kinds


def _within(indices: Array, bound: int) -> bool:
    listed = indices.ndim == 1 and indices.dtype.kind in "iu"
    return listed and (len(indices) == 0 or bool(indices.min() >= 0 and indices.max() < bound))
