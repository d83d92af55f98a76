"""SciPy's matrices and vectors, spread over ranks."""

from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD
OURS = "-pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal"
several_ranks = pytest.mark.skipif(WORLD.size == 1, reason="it needs several ranks")
_prefixes = (f"ranks{number}_" for number in count())


def own_rows(n, comm=WORLD, block=1, idle=None):
    """An even share, except that the rank `idle` has none."""
    weights = np.cumsum([0] + [rank != idle for rank in range(comm.size)])
    return slice(*(block * int(n // block * weights[comm.rank + k] // weights[-1]) for k in (0, 1)))


def spread(A, comm=WORLD, block=1, idle=None):
    rows, columns = (own_rows(n, comm, block, idle) for n in A.shape)
    band = sp.csr_array(A)[rows].sorted_indices()
    sizes = (band.shape[0], A.shape[0]), (columns.stop - columns.start, A.shape[1])
    csr = band.indptr.astype(PETSc.IntType), band.indices.astype(PETSc.IntType), band.data
    P = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    P.setBlockSize(block)
    return P


def refill(P, A):
    band = sp.csr_array(A)[slice(*P.getOwnershipRange())]
    P.setValuesCSR(band.indptr.astype(PETSc.IntType), band.indices.astype(PETSc.IntType), band.data)
    P.assemble()


def solver(P, flags="", method="preonly"):
    ksp, prefix = PETSc.KSP().create(P.getComm()), next(_prefixes)
    PETSc.Options().insertString(f" {OURS} -ksp_type {method} {flags}".replace(" -", f" -{prefix}"))
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(P)
    ksp.setFromOptions()
    return ksp


def vector(P, values):
    b = P.createVecLeft()
    b.setArray(values[slice(*P.getOwnershipRange())])
    return b


def whole(x):
    return np.concatenate(x.getComm().tompi4py().allgather(x.array_r.copy()))


def attempt(ksp, load, transposed=False):
    b = vector(ksp.getOperators()[0], load)
    (ksp.solveTranspose if transposed else ksp.solve)(b, x := b.duplicate())
    return whole(x)


def solved(ksp, load, transposed=False):
    x = attempt(ksp, load, transposed)
    assert ksp.getConvergedReason() > 0
    return x


def report_of(ksp):
    return ksp.pc.getPythonContext().report


def spied(monkeypatch, owner, name):
    """The arguments and the result of each call on this rank."""
    calls, original = [], getattr(owner, name)

    def spy(*arguments):
        calls.append((arguments, result := original(*arguments)))
        return result

    monkeypatch.setattr(owner, name, spy)
    return calls
