"""A factorization as a tree of plain arrays, for files and for pickle."""

import os
from typing import Any

import scipy.sparse as sp

from frontal_h import read_archive, write_archive

from .elimination.parts import Part, PartShape
from .elimination.tasks import Frame
from .factorization import Factorization, Factors
from .local import LocalParts
from .options import available_cores
from .report import report_from_state, report_state

_KIND = "factorization"


def state_of(factors: Factors, transposed: bool, conjugated: bool) -> dict[str, Any]:
    """The parts come as a generator, so that those on a cluster are fetched one at a time."""
    A, shapes = factors.A, factors.parts.shapes
    return {
        "matrix": [A.data, A.indices, A.indptr],
        "frame": dict(vars(factors.frame)),
        "shapes": [vars(shape) | {"fronts": [shape.fronts.start, shape.fronts.stop]} for shape in shapes],
        "parts": (part.state() for part in factors.parts),
        "definite": factors.definite,
        "report": report_state(factors.report),
        "transposed": transposed,
        "conjugated": conjugated,
    }


def from_state(state: dict[str, Any]) -> Factorization:
    A = sp.csr_array(tuple(state["matrix"]), shape=(state["report"]["unknowns"],) * 2)
    shapes = [
        PartShape(**shape | {"fronts": range(*shape["fronts"]), "children": tuple(shape["children"])})
        for shape in state["shapes"]
    ]
    parts = LocalParts(shapes, [Part.from_state(part) for part in state["parts"]], available_cores())
    factors = Factors(A, Frame(**state["frame"]), parts, state["definite"], report_from_state(state["report"]))
    return Factorization(factors, state["transposed"], state["conjugated"])


def save(path: str | os.PathLike[str], factors: Factors, transposed: bool, conjugated: bool) -> None:
    write_archive(path, _KIND, state_of(factors, transposed, conjugated))


def load(path: str | os.PathLike[str]) -> Factorization:
    """Read a factorization that `M.save` wrote. No backend is needed.

    Raises:
        ValueError: If the file is truncated, damaged, of another kind or from a newer release.
    """
    state = read_archive(path, _KIND)
    try:
        return from_state(state)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load {os.fspath(path)}: it is damaged: its contents do not fit ({error!r})") from None
