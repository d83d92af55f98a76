"""A subdomain factored by another library."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from frontal_h import BlockProgram
from frontal_kernels.jit import kernel
from frontal_kernels.programs import Programs
from frontal_kernels.tables import PROGRAM

from ...backends import Backend
from ...backends.custom import Custom
from ...backends.opaque import OpaqueInverse
from ...backends.triangles import Triangles, inverse_of
from ...errors import SingularMatrixError
from ...factors.fronts import Inverse, program_at
from ...strategy.methods import DENSE, Method, Settings
from ..closure import Closure
from ..contribution import Rectangles
from ..kernels.arrowheads import Arrowheads, describe_coupling
from ..kernels.pivoting import FLOPS, INVERSE_NORM, MOST_NEGATIVE
from ..kernels.sketching import estimate_inverse
from .half_solves import dense_update

_KRYLOV_STEPS = 16
_SHIFT = 0.03


class Declined(Exception):
    """The backend cannot serve this front, which goes to the method's fallback."""


def factor(
    worker: int, own: Arrowheads, b: int, method: Method, statistics: np.ndarray
) -> tuple[list, Closure | Rectangles]:
    """F_ss⁻¹, F_bs and F_sb; and the update.

    A backend pivots within the block alone, so its factors serve only if their inverse is of moderate size.
    """
    settings = method.settings
    assert settings.backend is not None
    inverse, definite = _factored_by(settings.backend, _block_of(own, settings), settings)
    couplings = [_own_coupling(worker, own, side, b) for side in range(settings.sides)]
    lower, upper = couplings[0], couplings[-1].transposed(settings.hermitian)
    programs, like = Programs([inverse, lower]), np.empty(0, np.promote_types(settings.dtype, float))
    _estimate(worker, programs.table, like, settings.kind == "definite", statistics)
    if not statistics[INVERSE_NORM] < settings.largest_inverse(definite, alone=b == 0):
        raise Declined
    closure = Closure.of_subdomain(lower, inverse, upper)
    update = dense_update(closure, settings.symmetry) if method.update == DENSE else closure
    statistics[MOST_NEGATIVE], statistics[FLOPS] = 0 if definite else -np.inf, closure.flops / settings.flops_a_flop
    return [inverse, lower, upper], update


@kernel
def _estimate(worker: int, programs: np.ndarray, like: np.ndarray, definite: bool, statistics: np.ndarray) -> None:
    estimate_inverse(worker, programs[0], programs[1], like, definite, statistics)


def _own_coupling(worker: int, own: Arrowheads, side: int, boundary: int) -> BlockProgram:
    """A_bs, or A_sbᵀ."""
    describe_coupling(worker, own, side, boundary, record := np.zeros(1, PROGRAM)[0])
    return program_at(record, None, {}, copied=True)


def _block_of(own: Arrowheads, settings: Settings) -> sp.csc_array:
    """A_ss."""
    shape = len(own.starts) - 1, max(own.size, int(own.rows.max(initial=0)) + 1)
    lines = sp.csr_array((own.values, own.rows, own.starts), shape=shape)[:, : own.size]
    above = sp.triu(lines[-own.size :], 1)
    return sp.csc_array(lines[: own.size].T + (above.conj() if settings.hermitian else above))


def _factored_by(backend: Backend, block: sp.csc_array, settings: Settings) -> tuple[Inverse, bool]:
    """The inverse, and whether it is positive definite."""
    with suppress(np.linalg.LinAlgError):
        return _inverse(backend, block, settings)
    if isinstance(backend, Custom):  # one that fails even on a shifted block is at fault, and must not go unnoticed
        shifts = np.where(block.diagonal().real > _SHIFT, _SHIFT, -_SHIFT).astype(block.dtype)
        try:
            backend(sp.csc_array(block + sp.diags_array(shifts)), settings.kind)
        except np.linalg.LinAlgError as error:
            raise SingularMatrixError(
                f"A subdomain could not be factored by {backend.name}, even with a shifted diagonal. "
                "Check that it takes this kind of matrix, or use backend='auto'."
            ) from error
    raise Declined


def _inverse(backend: Backend, block: sp.csc_array, settings: Settings) -> tuple[Inverse, bool]:
    factors = backend(block, settings.kind)
    inverse: Inverse
    if isinstance(factors, Triangles):
        inverse, definite = inverse_of(factors, settings.hermitian, settings.dtype)
        tells = factors.upper is None or not isinstance(backend, Custom)
    else:
        inverse, definite = OpaqueInverse(aslinearoperator(factors), block, settings.kind), False
        if tells := hasattr(factors, "definite"):
            definite = factors.definite
    return inverse, definite if tells or settings.kind != "definite" else _seems_definite(block, inverse)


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
