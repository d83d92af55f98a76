"""Gallery problems by name, such as `poisson(64)`, and the file that hands one to each solver's process."""

import ast
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

DEFINITE = ("poisson", "strip", "contrast", "elasticity", "meshed")
FAMILIES = (*DEFINITE, "helmholtz", "cavity", "convection", "stokes")


@dataclass(frozen=True)
class Problem:
    """A matrix, and what the peers are told about it for free."""

    name: str
    A: sp.csr_matrix
    coords: np.ndarray
    symmetric: bool

    @property
    def definite(self) -> bool:
        return self.name.startswith(DEFINITE)


def parse(name: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The gallery function and its arguments."""
    try:
        match ast.parse(name, mode="eval").body:
            case ast.Call(ast.Name(family), args, keywords) if family in FAMILIES:
                options = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in keywords}
                return family, [ast.literal_eval(arg) for arg in args], options
    except (SyntaxError, ValueError):
        pass
    raise ValueError(f"{name!r} is not a call like 'poisson(64)' of one of {', '.join(FAMILIES)}")


def build(name: str, meshes: str | Path = ".") -> Problem:
    from frontal_solver import _gallery  # late, so that it takes no memory in the peers' processes

    family, args, options = parse(name)
    if family == "meshed":
        args[0] = Path(meshes, args[0])
    A, coords = getattr(_gallery, family)(*args, **options)
    A.sort_indices()
    return Problem(name, A, coords, bool(abs(A - A.T).max() < 1e-9 * abs(A).max()))


def store(problem: Problem, path: str) -> None:
    A = problem.A
    facts: dict[str, Any] = {"name": problem.name, "coords": problem.coords, "symmetric": problem.symmetric}
    np.savez(path, data=A.data, indices=A.indices, indptr=A.indptr, **facts)


def load(path: str) -> Problem:
    with np.load(path) as file:
        coords = file["coords"]
        A = sp.csr_matrix((file["data"], file["indices"], file["indptr"]), (len(coords),) * 2)
        return Problem(str(file["name"]), A, coords, bool(file["symmetric"]))
