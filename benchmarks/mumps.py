"""Sequential MUMPS, exact or block low-rank. Needs a C compiler and Debian's libmumps-seq-dev."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pymetis
import scipy.sparse as sp

from .problems import Problem

LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}


def precision(problem: Problem, single: bool) -> np.dtype:
    real, complex_ = ("f4", "c8") if single else ("f8", "c16")
    return np.dtype(complex_ if problem.A.dtype.kind == "c" else real)


@cache
def library(dtype: np.dtype) -> ctypes.CDLL:
    """The shim for one precision. It holds one factorization at a time."""
    name = LETTERS[dtype.name] + "mumps"
    macros = [f"-DHEADER=<{name}_c.h>", f"-DINSTANCE={name.upper()}_STRUC_C", f"-DMUMPS={name}_c"]
    source = str(Path(__file__).with_name("mumps_shim.c"))
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-shared", "-fPIC", *macros, source, "-o", f"{folder}/shim.so", f"-l{name}_seq"]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise ImportError("MUMPS needs a C compiler and libmumps-seq-dev") from error
        return ctypes.CDLL(f"{folder}/shim.so")


def factor(problem: Problem, tol: float, dtype: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """r ↦ A⁻¹ r, exact if `tol` is 0."""
    A, shim = problem.A, library(dtype)
    positions = _metis_positions(A)
    rows, cols, values = _triplets(sp.tril(A) if problem.symmetric else A.tocoo(), dtype)
    symmetry = 1 if problem.definite else 2 if problem.symmetric else 0
    pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in (rows, cols, values, positions)]
    _check(shim.factor(symmetry, A.shape[0], ctypes.c_long(len(rows)), *pointers, ctypes.c_double(tol)))

    def inverse(r: np.ndarray, _still_used_by_mumps: object = pointers) -> np.ndarray:
        x = r.astype(dtype)
        _check(shim.solve(x.ctypes.data_as(ctypes.c_void_p)))
        return x.astype(A.dtype)

    return inverse


def _triplets(A: sp.coo_matrix, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return (A.row + 1).astype("i4"), (A.col + 1).astype("i4"), A.data.astype(dtype)


def _metis_positions(A: sp.csr_matrix) -> np.ndarray:
    """Each unknown's place in the elimination, from 1. Debian builds MUMPS without METIS."""
    graph = (abs(A) + abs(A.T)).tocsr()
    graph = graph - sp.diags(graph.diagonal())
    _, positions = pymetis.nested_dissection(
        pymetis.CSRAdjacency(graph.indptr.astype("i8"), graph.indices.astype("i8"))
    )
    return np.asarray(positions, "i4") + 1


def _check(status: int) -> None:
    if status < 0:
        raise RuntimeError(f"MUMPS error {status}")
