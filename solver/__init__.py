"""Approximate multifrontal factorization of large sparse matrices, through peeled H² fronts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .api import analyze, factorize, solve
from .backends.triangles import Triangles
from .errors import ComponentwiseWarning, ConvergenceError, RoundingWarning, SingularMatrixError
from .factorization import Factorization
from .frontends.analysis import Analysis
from .storage import load

if TYPE_CHECKING:
    from . import plot
    from .files.reading import read_matrix
    from .frontends.drop_in import factorized, splu, spsolve
    from .frontends.modes import eigsh
    from .frontends.schur import schur_complement

# A solve does not wait for their imports.
_ON_DEMAND = {
    "plot": "",
    "read_matrix": ".files.reading",
    "eigsh": ".frontends.modes",
    "schur_complement": ".frontends.schur",
    "factorized": ".frontends.drop_in",
    "splu": ".frontends.drop_in",
    "spsolve": ".frontends.drop_in",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return (
        getattr(import_module(_ON_DEMAND[name], __name__), name)
        if _ON_DEMAND[name]
        else import_module(f".{name}", __name__)
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *_ON_DEMAND})


__all__ = [
    "Analysis",
    "ComponentwiseWarning",
    "ConvergenceError",
    "Factorization",
    "RoundingWarning",
    "SingularMatrixError",
    "Triangles",
    "analyze",
    "eigsh",
    "factorize",
    "factorized",
    "load",
    "plot",
    "read_matrix",
    "schur_complement",
    "solve",
    "splu",
    "spsolve",
]
