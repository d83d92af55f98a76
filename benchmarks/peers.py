"""The other solvers. Each function loads its library, off the clock, and returns the setup that is timed."""

import ctypes
import warnings
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from . import libraries
from .systems import System

Inverse = Callable[[np.ndarray], np.ndarray]
Setup = Callable[[], Inverse]

GENERAL, DEFINITE, SYMMETRIC = range(3)  # as MUMPS numbers them
# MUMPS's ICNTL, by the manual's numbers.
MUMPS_ALWAYS = {1: -1, 2: -1, 3: -1, 4: 0, 7: 5, 14: 30}  # silent, METIS, 30% spare workspace
MUMPS_LOW_RANK = {35: 2, 36: 1, 37: 1}  # factors kept compressed, compression before the solve, compressed updates


def mumps(system: System, single: bool = False, tol: float = 0.0) -> Setup:
    """Block low-rank if `tol` is positive."""
    A, symmetry, dtype = system.A, _symmetry(system), _precision(system, single)
    library = libraries.mumps("sdcz"["fdFD".index(dtype.char)])

    def setup() -> Inverse:
        handle = ctypes.c_void_p(library.create(symmetry))
        for number, value in (MUMPS_ALWAYS | (MUMPS_LOW_RANK if tol else {})).items():
            library.control(handle, number, value)
        T = A.tocoo() if symmetry == GENERAL else sp.tril(A, format="coo")
        triplets = [(T.row + 1).astype("i4"), (T.col + 1).astype("i4"), T.data.astype(dtype)]
        entries = ctypes.c_long(T.nnz)
        del T
        status = library.factor(handle, A.shape[0], entries, *map(_pointer, triplets), ctypes.c_double(tol))
        _check("MUMPS", min(status, 0))  # a positive status is a warning

        def inverse(r: np.ndarray, _kept_alive: list = triplets) -> np.ndarray:
            x = np.array(r, dtype, order="F")
            _check("MUMPS", min(library.solve(handle, _pointer(x), x.size // len(x)), 0))
            return x.astype(A.dtype, copy=False)

        return inverse

    return setup


def pardiso(system: System, single: bool = False) -> Setup:
    A, symmetry, dtype, library = system.A, _symmetry(system), _precision(system, single), libraries.mkl()
    n, kind = A.shape[0], ((13, 4, 6) if dtype.kind == "c" else (11, 2, -2))[symmetry]

    def setup() -> Inverse:
        T = A.astype(dtype, copy=False) if symmetry == GENERAL else _upper_with_diagonal(A, dtype)
        T.sort_indices()
        arrays = [T.data, T.indptr.astype("i4", copy=False), T.indices.astype("i4", copy=False)]
        handle, iparm = np.zeros(64, "i8"), np.zeros(64, "i4")
        library.pardisoinit(_pointer(handle), _integer(kind), _pointer(iparm))
        iparm[[1, 7, 27, 34]] = 3, 0, single, 1  # threaded METIS, no refinement of its own, precision, indices from 0

        def run(phase: int, b: np.ndarray) -> np.ndarray:
            x, error = np.empty_like(b), ctypes.c_int()
            matrix = [*map(_integer, (1, 1, kind, phase, n)), *map(_pointer, arrays), None]
            vectors = [_integer(b.size // n), _pointer(iparm), _integer(0), _pointer(b), _pointer(x)]
            library.pardiso(_pointer(handle), *matrix, *vectors, ctypes.byref(error))
            _check("Pardiso", error.value)
            return x

        run(12, np.zeros(n, dtype))
        return lambda r: run(33, np.array(r, dtype, order="F")).astype(A.dtype, copy=False)

    return setup


def hypre(
    system: System, tol: float = 0.25, aggressive: bool = False, vector: bool = False, ilu: bool = False
) -> Setup:
    """`tol` is the strength threshold. `vector` coarsens each displacement apart; `ilu` is the smoother."""
    A = system.A
    if A.dtype.kind == "c":
        raise TypeError("this build of hypre takes real matrices only")
    if not A.diagonal().all():
        raise ValueError("BoomerAMG needs a diagonal without zeros")
    library = libraries.hypre()
    component = components(system.coords) if vector else np.zeros(1, "i4")

    def setup() -> Inverse:
        indices = [np.arange(A.shape[0]), np.diff(A.indptr), A.indices]
        arrays = [*(array.astype("i4", copy=False) for array in indices), A.data]
        library.assemble(A.shape[0], *map(_pointer, arrays))
        functions = int(component.max()) + 1
        _check("hypre", library.setup(ctypes.c_double(tol), aggressive, ilu, functions, _pointer(component)))

        def inverse(r: np.ndarray) -> np.ndarray:
            x = np.array(r, "f8")
            library.cycle(_pointer(x))
            return x

        return inverse

    return setup


def cholmod(system: System) -> Setup:
    from sksparse.cholmod import CholmodTypeConversionWarning, cholesky

    if not system.definite:
        raise TypeError("CHOLMOD takes positive definite matrices only")
    warnings.simplefilter("ignore", CholmodTypeConversionWarning)
    return lambda: cholesky(system.A.tocsc(), ordering_method="metis", mode="supernodal", use_long=True)


def splu(system: System) -> Setup:
    # SuperLU's default ordering and pivoting suit these matrices badly.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
    return lambda: sla.splu(system.A.tocsc(), **options).solve


PEERS: dict[str, Callable[..., Setup]] = {"blr": mumps} | {
    f.__name__: f for f in (mumps, pardiso, hypre, cholmod, splu)
}


def components(coords: np.ndarray) -> np.ndarray:
    """Each unknown's place among those at its point: its displacement's axis, whether or not they are interleaved."""
    point = np.unique(coords, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(point, kind="stable")
    place = np.empty(len(point), "i4")
    place[order] = np.arange(len(point)) - np.searchsorted(point[order], point[order])
    return place


def _symmetry(system: System) -> int:
    if system.definite:
        return DEFINITE
    return SYMMETRIC if abs(system.A - system.A.T).max() < 1e-9 * abs(system.A).max() else GENERAL


def _precision(system: System, single: bool) -> np.dtype:
    return np.dtype(("c8" if system.A.dtype.kind == "c" else "f4") if single else system.A.dtype)


def _upper_with_diagonal(A: sp.csr_matrix, dtype: np.dtype) -> sp.csr_matrix:
    """Pardiso's symmetric storage, in which even a zero on the diagonal must be present."""
    upper, index = sp.triu(A, 1), np.arange(A.shape[0], dtype="i4")
    positions = np.r_[index, upper.row], np.r_[index, upper.col]
    return sp.csr_matrix((np.r_[A.diagonal(), upper.data], positions), A.shape, dtype)


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _integer(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _check(peer: str, status: int) -> None:
    if status:
        raise RuntimeError(f"{peer} error {status}")
