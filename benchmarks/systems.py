"""Systems by name, such as `heat`, `solid(1.4)` or `poisson(1000, 2)`. Each is built once and kept on disk."""

import ast
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Family(NamedTuple):
    about: str
    definite: bool


APPLICATIONS = {
    "heat": Family("Heat, cubic tetrahedra", True),
    "solid": Family("Elasticity, quadratic tetrahedra", True),
    "topology": Family("Elasticity, contrast of 10⁹", True),
    "resistivity": Family("DC survey on an octree", True),
    "oseen": Family("Navier-Stokes step", False),
    "acoustics": Family("Sound, cubic tetrahedra", False),
    "seismic": Family("Waves, 5 points a wavelength", False),
    "antenna": Family("Maxwell, edge elements", False),
    "magnet": Family("Magnetostatics, edge elements", True),
    "csem": Family("Marine EM survey, edge elements", False),
    "rubber": Family("Nearly incompressible solid", True),
    "casing": Family("Thin-walled solid", True),
    "darcy": Family("Porous flow, mixed elements", False),
    "photonics": Family("Maxwell on Yee's grid", False),
    "reservoir": Family("Porous flow, flat cells", True),
    "matern": Family("Random field, fourth order", True),
}
MODELS = {
    "poisson": Family("Laplacian on a grid", True),
    "contrast": Family("Diffusion past islands", True),
    "elasticity": Family("Nearly incompressible cube", True),
    "helmholtz": Family("Waves on a grid", False),
    "cavity": Family("Standing waves on a grid", False),
    "convection": Family("Strong flow on a grid", False),
    "stokes": Family("Stokes flow in a cube", False),
}
FAMILIES = APPLICATIONS | MODELS


@dataclass(frozen=True)
class System:
    A: sp.csr_matrix
    coords: np.ndarray
    b: np.ndarray
    definite: bool


def parse(name: str) -> tuple[str, list[float]]:
    """The family and its arguments."""
    try:
        match ast.parse(name, mode="eval").body:
            case ast.Name(family) if family in APPLICATIONS:
                return family, []
            case ast.Call(ast.Name(family), [_, *_] as nodes, []) if family in FAMILIES:
                arguments = [ast.literal_eval(node) for node in nodes]
                if all(isinstance(argument, int | float) and argument > 0 for argument in arguments):
                    return family, arguments
    except (SyntaxError, ValueError):
        pass
    raise ValueError(
        f"{name!r} names no system. Give one of {', '.join(APPLICATIONS)}, perhaps scaled as in 'heat(0.5)'; "
        f"or one of {', '.join(MODELS)} with a size, as in 'poisson(64)'."
    )


def canonical(name: str) -> str:
    """One spelling for each system, so that it has one file."""
    family, arguments = parse(name)
    if family in APPLICATIONS and arguments in ([], [1]):
        return family
    return f"{family}({', '.join(map(str, arguments))})"


def path(name: str, suffix: str = ".npz") -> Path:
    folder = Path(os.environ.get("SYSTEMS") or Path(__file__).with_name(".systems"))
    return folder.absolute() / (canonical(name) + suffix)


def build(name: str) -> None:
    """Write NAME.npz, and NAME.gradient.npz if the system has a discrete gradient."""
    A, X, b, *gradient = _assemble(*parse(name))
    A.sum_duplicates()
    path(name).parent.mkdir(parents=True, exist_ok=True)
    if gradient:
        sp.save_npz(path(name, ".gradient.npz"), gradient[0])
    partial, definite = path(name, ".partial.npz"), FAMILIES[parse(name)[0]].definite
    np.savez(partial, data=A.data, indices=A.indices, indptr=A.indptr, X=X, b=b, definite=definite)
    partial.replace(path(name))  # an interrupted build must not pass for a finished one


def load(name: str) -> System:
    with np.load(path(name)) as file:
        b = file["b"]
        A = sp.csr_matrix((file["data"], file["indices"], file["indptr"]), shape=(len(b), len(b)))
        return System(A, file["X"], b, bool(file["definite"]))


def gradient(name: str) -> sp.csr_array:
    if not path(name, ".gradient.npz").exists():
        raise ValueError(f"{name} has no discrete gradient")
    return sp.load_npz(path(name, ".gradient.npz"))


def _assemble(family: str, arguments: list[float]) -> tuple:
    # Imported here so that they add nothing to the peak of a peer, which only loads.
    if family in APPLICATIONS:
        from . import applications

        return getattr(applications, family)(*arguments)
    from frontal_solver import _gallery

    A, X = getattr(_gallery, family)(*arguments)
    return A, X, np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype)
