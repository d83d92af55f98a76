"""Factoring a subdomain with a backend, and perturbing it where the cut has left it singular."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..backends import Backend, cholmod
from ..backends.custom import Custom
from ..backends.opaque import OpaqueInverse
from ..backends.triangles import Triangles, inverse_of
from ..errors import NeedsDoublePrecision, SingularMatrixError
from ..strategy.record import Strategy
from .factored import FactoredBlock, Inverse

_KRYLOV_STEPS = 16


def factor_subdomain(block: sp.csc_array, strategy: Strategy, alone: bool) -> FactoredBlock:
    """`alone` says that no other rows depend on this block, so that a large inverse harms nothing."""
    best: tuple[float, FactoredBlock] | None = None
    for shift in (0, *([] if strategy.single else [1e-8]), strategy.perturbation, 30 * strategy.perturbation):
        size, factored = _attempt(block, shift, strategy)
        if factored is not None and size < strategy.largest_inverse(not factored.indefinite, alone):
            return factored
        if strategy.kind == "definite" and strategy.single:
            raise NeedsDoublePrecision
        if factored is not None and size < (np.inf if best is None else best[0] / 10):
            best = size, factored
    if strategy.single:
        raise NeedsDoublePrecision
    if best is not None:  # far from normal, where no shift helps; the iteration will show what it is worth
        return best[1]
    if strategy.backends == (cholmod.factor,):
        raise cholmod.refusal("it is indefinite")
    raise SingularMatrixError(
        "A subdomain could not be factored, even with a shifted diagonal: A is singular or nearly so. "
        "Check it for repeated equations, or try backend='superlu'."
    )


def _attempt(block: sp.csc_array, shift: float, strategy: Strategy) -> tuple[float, FactoredBlock | None]:
    """The norm of the inverse and the factors, from the first backend that can make them."""
    shifted = (_shifted(block, shift) if shift else block).astype(strategy.dtype)
    for backend in strategy.backends:
        with suppress(np.linalg.LinAlgError):
            inverse, definite = _inverse(backend, shifted, strategy)
            size = _norm_estimate(inverse, block.shape[0], strategy.dtype)
            return size, FactoredBlock(inverse, int(shift > 0), indefinite=not definite)
    return np.inf, None


def _inverse(backend: Backend, block: sp.csc_array, strategy: Strategy) -> tuple[Inverse, bool]:
    factors = backend(block, strategy.kind)
    inverse: Inverse
    if isinstance(factors, Triangles):
        inverse, definite = inverse_of(factors, strategy.hermitian, strategy.dtype)
        tells = factors.upper is None or not isinstance(backend, Custom)
    else:
        inverse, definite = OpaqueInverse(aslinearoperator(factors), block, strategy.kind), False
        if tells := hasattr(factors, "definite"):
            definite = factors.definite
    return inverse, definite if tells or strategy.kind != "definite" else _seems_definite(block, inverse)


def _seems_definite(block: sp.csc_array, inverse: Inverse) -> bool:
    """For factors that show no signs: whether the block is positive on a Krylov space of its inverse."""
    basis = np.random.default_rng(0).standard_normal((block.shape[0], 1)).astype(np.promote_types(block.dtype, float))
    for _ in range(_KRYLOV_STEPS):
        following = np.zeros((len(basis), 1), basis.dtype)
        inverse.add_product(basis[:, -1:].copy(), following)
        if not np.isfinite(following).all():
            return False
        basis = np.linalg.qr(np.hstack([basis, following]))[0]
    return bool(np.linalg.eigvalsh(basis.conj().T @ (block @ basis))[0] > 0)


def _shifted(block: sp.csc_array, shift: float) -> sp.csc_array:
    """Pivots move away from zero and missing ones become negative, which makes a saddle point quasi-definite."""
    return sp.csc_array(block + sp.diags_array(np.where(block.diagonal().real > shift, shift, -shift)))


def _norm_estimate(inverse: Inverse, size: int, dtype: np.dtype) -> float:
    x, norm = np.random.default_rng(0).standard_normal(size).astype(np.promote_types(dtype, float)), 0.0
    with np.errstate(all="ignore"):
        for operator in (inverse, inverse.transposed()):
            given, x = x.conj() / np.linalg.norm(x), np.zeros_like(x)
            operator.add_product(given, x)
            if not (norm := float(np.linalg.norm(x))) < np.inf:
                return np.inf
    return norm
