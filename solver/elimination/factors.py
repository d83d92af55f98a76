"""What an elimination leaves, and its form as a tree of plain arrays."""

from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

from ..analysis.frame import Frame
from ..execution.resources import available_cores
from ..report import Report, report_from_state, report_state
from .local import LocalParts, Parts
from .parts import Part, PartShape


@dataclass(frozen=True)
class Factors:
    """All that a factorization holds. Its transposes share it."""

    A: sp.csr_array
    frame: Frame
    parts: Parts
    definite: bool  # A is, as far as can be told; negative pivots are then flipped so that the operator is too
    report: Report

    @property
    def nbytes(self) -> int:
        arrays = self.A.data, self.A.indices, self.A.indptr, *vars(self.frame).values()
        return self.parts.nbytes + sum({id(array): array.nbytes for array in arrays}.values())

    def state(self) -> dict[str, Any]:
        """The parts come as a generator, so that those on a cluster are fetched one at a time."""
        shapes = self.parts.shapes
        return {
            "matrix": [self.A.data, self.A.indices, self.A.indptr],
            "frame": dict(vars(self.frame)),
            "shapes": [vars(shape) | {"fronts": [shape.fronts.start, shape.fronts.stop]} for shape in shapes],
            "parts": (part.state() for part in self.parts),
            "definite": self.definite,
            "report": report_state(self.report),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Factors":
        A = sp.csr_array(tuple(state["matrix"]), shape=(state["report"]["unknowns"],) * 2)
        shapes = [
            PartShape(**shape | {"fronts": range(*shape["fronts"]), "children": tuple(shape["children"])})
            for shape in state["shapes"]
        ]
        parts = LocalParts(shapes, [Part.from_state(part) for part in state["parts"]], available_cores())
        return cls(A, Frame(**state["frame"]), parts, state["definite"], report_from_state(state["report"]))
