"""The matrix, right-hand sides, coordinates and gradient that files hold, checked for their roles."""

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .abaqus import read_abaqus_loads
from .columns import take_columns
from .contents import MOST_UNFILLED, Taken, as_double, check_claimed_rows
from .delimited import read_delimited
from .source import Source, TableReader, naming
from .symmetry import SYMMETRIES, with_symmetry
from .triplets import read_triplets

_MISCOUNTED = {
    1: "; if the first line is a header of numbers, remove it",
    -1: "; a first line with any text in it is taken for a heading",
}


def read_matrix(path: str | os.PathLike[str], *, symmetry: str | None = None) -> sp.csr_array:
    """Read a matrix as the `frontal-h` command does. The format is told from the content.

    Args:
        path: Matrix Market, Harwell- or Rutherford-Boeing, `.mat`, `.npz`, `.npy`, HDF5, PETSc binary, Abaqus, or
            lines of row, column and value; perhaps compressed, or in a tar or zip archive. `"FILE:NAME"` picks one of
            several variables or members.
        symmetry: `"symmetric"`, `"hermitian"` or `"skew-symmetric"` mirrors a file of one triangle, and `"general"`
            keeps it triangular. PETSc's files and lines of entries need it if they fill one triangle.

    Returns:
        The whole matrix in double precision, with duplicates summed.

    Raises:
        ValueError: If the file is damaged or ambiguous, or contradicts `symmetry`. The message names the file, the
            cause and the remedy.
    """
    if symmetry not in (None, *SYMMETRIES):
        raise ValueError(f"symmetry must be one of {', '.join(SYMMETRIES)}, not {symmetry!r}.")
    source = Source.open(os.fspath(path))
    with naming(source):
        check_claimed_rows(A := _entries(source, None, symmetry).array)
        return A.tocsr()


def take_matrix(source: Source, decimal: str | None = None, symmetry: str | None = None) -> Taken:
    """A square matrix with no empty row."""
    with naming(source):
        taken = _entries(source, decimal, symmetry)
        if (A := taken.array).shape[0] != A.shape[1]:
            raise ValueError(f"the matrix must be square, but its shape is {A.shape}")
    if A.nnz < A.shape[0]:  # before a mistyped size is allocated
        row = np.setdiff1d(np.arange(A.nnz + 1), A.row)[0] + 1
        raise np.linalg.LinAlgError(f"{source}: the matrix is singular: row {row} of {A.shape[0]:,} is empty")
    return replace(taken, array=A.tocsr())


def take_rhs(source: Source, n: int, decimal: str | None = None, labels: np.ndarray | None = None) -> Taken:
    """A vector of length `n`, or columns of that length. `labels` are the matrix's."""

    def read_table(text: bytes, picked: str | None) -> Taken:
        if loads := read_abaqus_loads(text, n, labels):
            _check_unnamed(picked)
        return loads or _table_reader("rhs", decimal, lambda rows: rows == n)(text, picked)

    with naming(source):
        taken = _dense(source.take("rhs", n, read_table), n)
        b = taken.array[0] if taken.array.shape == (1, n) and n != 1 else taken.array
        if len(b) != n:
            hint = _MISCOUNTED.get(len(b) - n, "")
            raise ValueError(f"the numbers have shape {b.shape}, but the matrix has {n} rows{hint}")
        return replace(taken, array=b)


def take_coords(source: Source, n: int, decimal: str | None = None) -> Taken:
    """Real points for `n` unknowns, in any of the layouts that the solver takes."""
    with naming(source):
        taken = _dense(source.take("coords", n, _table_reader("coords", decimal, lambda rows: rows > 0 == n % rows)), n)
        if np.iscomplexobj(coords := taken.array):
            raise ValueError("coordinates must be real")
        points = len(coords) if len(coords) > 3 else max(coords.shape)  # (d, n) is taken too
        if n and len(coords) != n and (points == 0 or n % points):
            raise ValueError(f"{points} points do not fit {n} unknowns; give a point per unknown or per node")
        return taken


def take_gradient(source: Source, n: int, decimal: str | None = None) -> Taken:
    """A sparse matrix with a row for each of `n` unknowns."""
    with naming(source):
        taken = source.take("gradient", n, _triplet_reader(decimal, None, n))
        if (G := taken.array).ndim != 2 or G.shape[0] != n:
            raise ValueError(f"the gradient has shape {G.shape}, but needs a row for each of the {n} unknowns")
        if G.shape[1] > max(n, MOST_UNFILLED):
            raise ValueError(f"it claims {G.shape[1]:,} columns, for only {n:,} unknowns")
        return replace(taken, array=sp.coo_array(G))


def _entries(source: Source, decimal: str | None, symmetry: str | None) -> Taken:
    """Finite numbers, in COO form."""
    taken = source.take("matrix", 0, _triplet_reader(decimal, symmetry))
    if taken.array.ndim != 2:
        raise ValueError(f"the matrix must be square, but its shape is {taken.array.shape}")
    A = sp.coo_array(as_double(taken.array))
    if (bad := np.flatnonzero(~np.isfinite(A.data))).size:
        raise ValueError(f"row {A.row[bad[0]] + 1}, column {A.col[bad[0]] + 1} holds {A.data[bad[0]]}")
    return with_symmetry(replace(taken, array=A), symmetry)


def _triplet_reader(decimal: str | None, symmetry: str | None, rows: int | None = None) -> TableReader:
    def read(text: bytes, name: str | None) -> Taken:
        _check_unnamed(name)
        return read_triplets(text, decimal, symmetry, rows)

    return read


def _check_unnamed(name: str | None) -> None:
    if name is not None:
        raise ValueError(f"a text file has no named variables; leave out :{name}")


def _table_reader(role: str, decimal: str | None, fits: Callable[[int], bool]) -> TableReader:
    return lambda text, picked: take_columns(read_delimited(text.decode(), decimal), role, picked, fits)


def _dense(taken: Taken, n: int) -> Taken:
    stored = taken.array
    if stored.ndim not in (1, 2) or (sp.issparse(stored) and n not in stored.shape and stored.shape[0] > n):
        raise ValueError(f"expected a vector or a table for {n} unknowns, but the shape is {stored.shape}")
    if sp.issparse(stored) and max(stored.shape) > max(n, stored.nnz, MOST_UNFILLED // max(n, 1)):
        raise ValueError(f"it claims the shape {stored.shape}, but holds only {stored.nnz:,} entries")
    array: np.ndarray = as_double(stored).toarray() if sp.issparse(stored) else as_double(stored)
    if (bad := np.argwhere(~np.isfinite(array))).size:
        raise ValueError(f"row {bad[0, 0] + 1} holds {array[tuple(bad[0])]}")
    return replace(taken, array=array)
