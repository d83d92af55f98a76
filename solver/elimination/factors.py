"""What an elimination leaves, and its form as a tree of plain arrays."""

from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

from ..analysis.frame import Frame
from ..execution.resources import available_cores
from ..matrix import Matrix
from ..report import Report, report_from_state, report_state
from .local import LocalParts, Parts
from .parts import Part, PartShape


@dataclass(frozen=True)
class Factors:
    """All that a factorization holds. Its transposes share it."""

    A: Matrix
    frame: Frame
    parts: Parts
    definite: bool  # A is, as far as can be told; negative pivots are then flipped so that the operator is too
    weakest: float  # A's least singular value, once scaled, is known to be no larger
    report: Report

    @property
    def exact(self) -> bool:
        return self.report.tol == 0 and self.report.precision == "double"

    @property
    def nbytes(self) -> int:
        arrays = *self.A.arrays, *vars(self.frame).values()
        return self.parts.nbytes + sum({id(array): array.nbytes for array in arrays}.values())

    def state(self) -> dict[str, Any]:
        """The parts come as a generator, so that those on a cluster are fetched one at a time."""
        shapes = self.parts.shapes
        return {
            "matrix": self.A.arrays[::-1],
            "mirror": self.A.mirror,
            "frame": dict(vars(self.frame)),
            "shapes": [vars(shape) | {"fronts": [shape.fronts.start, shape.fronts.stop]} for shape in shapes],
            "parts": (part.state() for part in self.parts),
            "definite": self.definite,
            "weakest": self.weakest,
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
        parts = LocalParts(shapes, [Part.from_state(part) for part in state["parts"]], available_cores())
        return cls(
            Matrix(A, state["mirror"]),
            Frame(**state["frame"]),
            parts,
            state["definite"],
            state["weakest"],
            report_from_state(state["report"]),
        )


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
    return state | {"parts": parts, "weakest": 1.0, "mirror": None}
