"""A subdomain's factors from a backend."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..backends import Backend
from ..backends.custom import Custom
from ..backends.opaque import OpaqueInverse
from ..backends.triangles import Triangles, inverse_of
from ..errors import SingularMatrixError
from ..strategy.record import Strategy
from .fronts import Inverse

_KRYLOV_STEPS = 16
_SHIFT = 0.03


def factored_by(backend: Backend, block: sp.csc_array, strategy: Strategy) -> tuple[Inverse, bool] | None:
    """The inverse, and whether it is positive definite. None if the backend cannot factor this block."""
    with suppress(np.linalg.LinAlgError):
        return _inverse(backend, block, strategy)
    if isinstance(backend, Custom):  # one that fails even on a shifted block is at fault, and must not go unnoticed
        shifts = np.where(block.diagonal().real > _SHIFT, _SHIFT, -_SHIFT).astype(block.dtype)
        try:
            backend(sp.csc_array(block + sp.diags_array(shifts)), strategy.kind)
        except np.linalg.LinAlgError as error:
            raise SingularMatrixError(
                f"A subdomain could not be factored by {backend.name}, even with a shifted diagonal. "
                "Check that it takes this kind of matrix, or use backend='auto'."
            ) from error
    return None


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
