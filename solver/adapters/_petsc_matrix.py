"""Reading a rank's share of a PETSc matrix."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ._gathered import Band
from ._rows import mirrors_in, probe_rows


@contextmanager
def band_of(P: Any, arrays: dict[str, Any]) -> Iterator[Callable[[], Band]]:
    """Does what is collective, and yields a function for the rest, which may fail on one rank alone.

    Every storage goes through AIJ: SBAIJ, for one, would hand over a single triangle.
    """
    if P.getType() in ("python", "shell"):
        raise TypeError(
            "frontal-h needs the entries of the matrix; give the solver an assembled one to precondition with."
        )
    if (shape := P.getSize())[0] != shape[1]:
        raise ValueError(f"The matrix must be square, but has shape {shape}; for least squares use -ksp_type lsqr.")
    with ExitStack() as made:  # in parallel, petsc4py would free them only at some later collective call
        whole = P if P.getType() in ("seqaij", "mpiaij") else P.convert("aij", PETSc.Mat())
        if whole is not P:
            made.callback(whole.destroy)
        if not np.array_equal(whole.getOwnershipRanges(), whole.getOwnershipRangesColumn()):
            raise ValueError("The ranks own other columns of the matrix than rows; give both the same local sizes.")
        first, products = whole.getOwnershipRange()[0], _products(whole, made) if P.getComm().getSize() > 1 else None

        def band() -> Band:
            rows = sp.csr_array(whole.getValuesCSR()[::-1], shape=(whole.getLocalSize()[0], shape[1]))
            mirrors = mirrors_in(rows, *(each.getArray(readonly=True) for each in products)) if products else set()
            return Band(rows, first, P.getBlockSize(), mirrors, _near_null(P) | arrays)

        yield band


def _products(A: Any, made: ExitStack) -> tuple[Any, Any]:
    """Of A and of its transpose with the probe."""
    probe, product, transposed = vectors = [A.createVecLeft() for _ in range(3)]
    for vector in vectors:
        made.callback(vector.destroy)
    probe.setArray(probe_rows(A.getOwnershipRange()[0], probe.getLocalSize()))
    A.mult(probe, product)
    A.multTranspose(probe, transposed)
    return product, transposed


def _near_null(P: Any) -> dict[str, np.ndarray]:
    space = P.getNearNullSpace()
    vectors = [vector.getArray(readonly=True) for vector in space.getVecs()] if space else []
    vectors += [np.ones(P.getLocalSize()[0])] if space and space.hasConstant() else []
    return {"near_null": np.column_stack(vectors)} if vectors else {}
