"""Approximate multifrontal factorization of large sparse matrices, through peeled H² fronts."""

from . import plot
from .api import analyze, factorize, solve
from .backends.triangles import Triangles
from .errors import ConvergenceError, SingularMatrixError
from .factorization import Factorization
from .reuse import Analysis
from .schur import schur_complement
from .storage import load

__all__ = [
    "Analysis",
    "ConvergenceError",
    "Factorization",
    "SingularMatrixError",
    "Triangles",
    "analyze",
    "factorize",
    "load",
    "plot",
    "schur_complement",
    "solve",
]
