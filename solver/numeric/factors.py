"""What an elimination leaves, and its form as a tree of plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..report import Report, report_from_state, report_state
from ..runtime.resources import available_cores
from ..solution.coarse_space import CoarseSpace, balanced
from ..solution.matrix import Matrix
from ..symbolic.frame import Frame
from .local import LocalParts, Parts
from .moving import moved
from .nodal import NodalSpace
from .parts import Part, PartShape
from .soundness import check_stored


@dataclass(frozen=True)
class Factors:
    """All that a factorization holds. Its transposes share it."""

    A: Matrix
    frame: Frame
    parts: Parts
    definite: bool  # A is, as far as can be told; negative pivots are then flipped so that the operator is too
    weakest: float  # A's least singular value, once scaled, is known to be no larger
    report: Report
    coarse: CoarseSpace | None = None
    nodal: NodalSpace | None = None
    tree: tuple[
        tuple[int, tuple[int, ...]], ...
    ] = ()  # as `AssemblyTree.tree`. Only pictures need it, so no file has it

    def apply(self, b: np.ndarray, transposed: bool, single: bool = False) -> np.ndarray:
        """M b or Mᵀ b, for C-ordered (n, k) vectors in double precision. With `single` the sweeps round them."""
        M: Callable[[np.ndarray], np.ndarray] = partial(self._swept, transposed=transposed, single=single)
        for space in filter(None, (self.nodal, self.coarse)):
            M = partial(balanced, space, M, self.A.transpose() if transposed else self.A)
        return M(b)

    def _swept(self, b: np.ndarray, transposed: bool, single: bool) -> np.ndarray:
        frame, threads = self.frame.transposed() if transposed else self.frame, self.parts.threads
        dtype = np.dtype({"d": "f", "D": "F"}[b.dtype.char]) if single else b.dtype
        work = moved(b, frame.equations, frame.row_scales, dtype, scatter=False, threads=threads)
        if work.size:
            self.parts.sweep(work, transposed, self.definite)
        return moved(work, frame.unknowns, frame.column_scales, b.dtype, scatter=True, threads=threads)

    @property
    def exact(self) -> bool:
        return self.report.tol == 0 and self.report.precision == "double"

    @property
    def nbytes(self) -> int:
        arrays = *vars(self.frame).values(), *(vars(self.coarse).values() if self.coarse else ())
        held = self.A.nbytes + self.parts.nbytes + (self.nodal.nbytes if self.nodal else 0)
        return held + sum({id(array): getattr(array, "nbytes", 0) for array in arrays}.values())

    def state(self) -> dict[str, Any]:
        """The parts come as a generator, so that those on a cluster are fetched one at a time."""
        shapes, A = self.parts.shapes, self.A.to_csr()
        return {
            "matrix": (A.data, A.indices, A.indptr),
            "mirror": self.A.mirror,
            "frame": dict(vars(self.frame)),
            "shapes": [vars(shape) | {"fronts": [shape.fronts.start, shape.fronts.stop]} for shape in shapes],
            "parts": (part.state() for part in self.parts),
            "definite": self.definite,
            "weakest": self.weakest,
            "coarse": self.coarse and dict(vars(self.coarse)),
            "nodal": self.nodal and self.nodal.state(),
            "report": report_state(self.report),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Factors":
        A = sp.csr_array(tuple(state["matrix"]), shape=(state["report"]["unknowns"],) * 2)
        shapes = [
            PartShape(**shape | {"fronts": range(*shape["fronts"]), "children": tuple(shape["children"])})
            for shape in state["shapes"]
        ]
        if "weakest" not in state:
            state = _from_format_1(state, shapes)
        parts, threads = [Part.from_state(part) for part in state["parts"]], available_cores()
        coarse = state["coarse"] and CoarseSpace(**state["coarse"])
        if coarse and not coarse.fits(A.shape[0]):
            raise ValueError("its coarse space does not fit its matrix")
        check_stored(A, frame := Frame(**state["frame"]))
        matrix = Matrix.copy_of(A, state["mirror"], frame.equations)
        local, report = LocalParts(shapes, parts, threads), report_from_state(state["report"])
        nodal = _nodal_from(state["nodal"], matrix) if state.get("nodal") else None
        return cls(matrix, frame, local, state["definite"], state["weakest"], report, coarse, nodal)


def _nodal_from(state: dict[str, Any], A: Matrix) -> NodalSpace:
    factors = Factors.from_state(state["factors"])
    G = sp.csr_array(tuple(state["G"]), shape=(A.size, factors.A.size))
    G.check_format(full_check=True)
    if not {G.dtype.char, factors.A.dtype.char, "D" if state["imaginary"] else "d"} <= {"d", A.dtype.char}:
        raise ValueError("its gradients do not fit its matrix")
    return NodalSpace(G, factors, bool(state["imaginary"]), bool(state["conjugated"]))


def _from_format_1(state: dict[str, Any], shapes: list[PartShape]) -> dict[str, Any]:
    """There a part was only its fronts, since no row was ever delayed."""
    parts = [
        {
            "fronts": fronts,
            "span": shape.size + len(shape.boundary),
            "received": [shape.local(shapes[child].boundary) for child in shape.children],
            "passed": shape.local(shape.boundary),
        }
        for shape, fronts in zip(shapes, state["parts"], strict=True)
    ]
    return state | {"parts": parts, "weakest": 1.0, "mirror": None, "coarse": None}
