"""MKL's Pardiso, in all four types, of which pypardiso's own calls take one. Its factors stay inside MKL."""

import ctypes
import re
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..runtime.locks import fork_safe_lock
from . import mkl

# Pardiso's matrix types, real and complex.
_TYPES = {"definite": (2, 4), "hermitian": (-2, -4), "symmetric": (-2, 6), "general": (11, 13)}
_FACTOR, _SOLVE, _RELEASE = 12, 33, -1
# Places in `iparm`, counted from 0.
_SCALING, _TRANSPOSE, _MATCHING, _PERTURBED_PIVOTS, _PERMANENT_KIB, _FACTOR_KIB, _SINGLE = 10, 11, 12, 13, 15, 16, 27
# Our own settings; METIS; pivots perturbed only below 1e-13; Bunch–Kaufman pivoting; indices from 0.
_SETTINGS = {0: 1, 1: 2, 9: 13, 20: 1, 34: 1}
_TOO_LARGE = {-2: "ran out of memory", -8: "overflowed its integers", -9: "ran out of memory"}
_SINGULAR = -4, -6, -7
_WORST_IN_SINGLE = 1e-4  # the residual of a trial solve


def obstacle() -> str | None:
    return mkl.obstacle()


def version() -> str:
    text = ctypes.create_string_buffer(200)
    mkl.function("MKL_Get_Version_String")(text, len(text))
    return " ".join(["MKL", *re.findall(r"Version (\S+)", text.value.decode(errors="replace"))])


def factor(block: sp.csc_array, kind: str) -> LinearOperator:
    """In the block's precision, unless single is too little: Pardiso's static pivots let entries grow."""
    inverse = _factored(block, kind)
    if block.dtype.char in "fF":
        b = np.random.default_rng(0).standard_normal((block.shape[0], 1)).astype(block.dtype)
        with np.errstate(all="ignore"):
            if not np.linalg.norm(b - block @ inverse.matmat(b)) <= _WORST_IN_SINGLE * np.linalg.norm(b):
                return _factored(block.astype(inverse.dtype), kind)
    return inverse


def _factored(block: sp.csc_array, kind: str) -> LinearOperator:
    if kind == "definite":
        try:
            return _Inverse(block, kind)
        except np.linalg.LinAlgError:
            kind = "hermitian"
    return _Inverse(block, kind)


class _Inverse(LinearOperator):
    def __init__(self, block: sp.csc_array, kind: str) -> None:
        super().__init__(np.promote_types(block.dtype, float), block.shape)
        self._block, self._kind, self._solver = block, kind, _Solver(block, kind)
        weakref.finalize(self, self._solver.release).atexit = False
        _raise_for(self._solver.call(_FACTOR))
        settings = self._solver.settings
        if settings[_PERTURBED_PIVOTS] > 0:
            raise np.linalg.LinAlgError("A subdomain is singular.")
        self.nbytes = 1024 * int(settings[_PERMANENT_KIB] + settings[_FACTOR_KIB])
        self.definite = kind == "definite"

    def _matmat(self, b: np.ndarray) -> np.ndarray:
        return self._solve(b, transposed=False)

    def _rmatmat(self, b: np.ndarray) -> np.ndarray:
        if self._kind in ("definite", "hermitian"):
            return self._solve(b, transposed=False)
        return self._solve(b.conj(), transposed=self._kind == "general").conj()

    def _solve(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        x = self._substitute(b, transposed)
        if self._solver.dtype.char in "fF" and b.dtype.char in "dD":
            # Its rounding differs from vector to vector, which stalls a Krylov method; one correction squares it.
            x += self._substitute(b - (self._block.T if transposed else self._block) @ x, transposed)
        return x

    def _substitute(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        # Powers of two bring each column into the range of single precision, and round nothing.
        scales = np.ldexp(1.0, np.frexp(abs(b).max(axis=0))[1].clip(-1000, 1000))
        given = (b / scales).astype(self._solver.dtype, order="F")
        x = np.empty_like(given)
        _raise_for(self._solver.call(_SOLVE, given, x, transposed))
        return x * scales


class _Solver:
    """One handle, and the arrays that MKL reads through it. The 64-bit interface heeds no environment variable."""

    def __init__(self, block: sp.csc_array, kind: str) -> None:
        self.dtype, self._size = block.dtype, block.shape[0]
        self._type, self._matrix = _TYPES[kind][self.dtype.kind == "c"], _stored_form(block, kind)
        self._handle, self.settings, self._lock = np.zeros(64, np.int64), np.zeros(64, np.int64), fork_safe_lock()
        self.settings[list(_SETTINGS)] = list(_SETTINGS.values())
        self.settings[[_SCALING, _MATCHING]] = kind != "definite"
        self.settings[_SINGLE] = self.dtype.char in "fF"

    def call(self, phase: int, b: Any = None, x: Any = None, transposed: bool = False) -> int:
        """Returns Pardiso's error code."""
        with self._lock:
            self.settings[_TRANSPOSE] = 2 * transposed
            return self._run(phase, b, x)

    def release(self) -> None:
        """With no lock: nobody else has the handle, and the collector may call this during a fork."""
        self._run(_RELEASE, None, None)

    def _run(self, phase: int, b: Any, x: Any) -> int:
        one, zero, error = _integer(1), _integer(0), _integer(0)
        what = _integer(self._type), _integer(phase), _integer(self._size), *self._matrix
        columns = _integer(1 if b is None else b.shape[1])
        arguments = self._handle, one, one, *what, None, columns, self.settings, zero, b, x, error
        addresses = (None if array is None else ctypes.c_void_p(array.ctypes.data) for array in arguments)
        mkl.function("pardiso_64")(*addresses)
        return int(error[0])


def _integer(value: int) -> np.ndarray:
    return np.array([value], np.int64)


def _raise_for(code: int) -> None:
    if code in _TOO_LARGE:
        raise MemoryError(f"Pardiso {_TOO_LARGE[code]} on a subdomain; use a smaller subdomain_size.")
    if code in _SINGULAR:
        raise np.linalg.LinAlgError(f"Pardiso could not factor a subdomain (its error {code}).")
    if code:
        raise RuntimeError(f"Pardiso failed on a subdomain with its error {code}; try backend='auto'.")


def _stored_form(block: sp.csc_array, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CSR with the whole diagonal stored; the upper triangle of a symmetric block."""
    entries, diagonal = sp.coo_array(block if kind == "general" else sp.triu(block)), np.arange(block.shape[0])
    values = entries.data
    if kind in ("definite", "hermitian"):
        values = np.where(entries.row == entries.col, values.real, values)
    where = np.r_[entries.row, diagonal], np.r_[entries.col, diagonal]
    matrix = sp.csr_array((np.r_[values, np.zeros(len(diagonal), block.dtype)], where), shape=block.shape)
    return matrix.data, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
