"""Approximate multifrontal factorization of large sparse matrices, through peeled H² fronts."""

from . import plot
from .api import analyze, factorize, solve
from .backends.triangles import Triangles
from .driver.reuse import Analysis
from .driver.schur import schur_complement
from .errors import ComponentwiseWarning, ConvergenceError, RoundingWarning, SingularMatrixError
from .factorization import Factorization
from .files.reading import read_matrix
from .storage import load

__all__ = [
    "Analysis",
    "ComponentwiseWarning",
    "ConvergenceError",
    "Factorization",
    "RoundingWarning",
    "SingularMatrixError",
    "Triangles",
    "analyze",
    "factorize",
    "load",
    "plot",
    "read_matrix",
    "schur_complement",
    "solve",
]
