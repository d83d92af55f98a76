"""The matrix, right-hand sides and coordinates that the command line names. Formats are told by content."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .binary import read_binary
from .decoding import decompress, plain_text
from .delimited import read_delimited
from .matrix_market import is_matrix_market, read_matrix_market

Candidates = Callable[[dict[str, Any]], list[str]]  # the names of the variables that could be meant


def read_matrix(source: str) -> sp.csr_array:
    """A square matrix of finite numbers."""
    with _naming(source):
        stored = _read(source, _refuse_table, _matrices)
        if stored.ndim != 2 or stored.shape[0] != stored.shape[1]:
            raise ValueError(f"the matrix must be square, but its shape is {stored.shape}")
        A = sp.coo_array(stored.astype(_double(stored), copy=False))
        if (bad := np.flatnonzero(~np.isfinite(A.data))).size:
            raise ValueError(f"row {A.row[bad[0]] + 1}, column {A.col[bad[0]] + 1} holds {A.data[bad[0]]}")
    if A.nnz < A.shape[0]:  # before a mistyped size is allocated
        row = np.setdiff1d(np.arange(A.nnz + 1), A.row)[0] + 1
        raise np.linalg.LinAlgError(f"{source}: the matrix is singular: row {row} of {A.shape[0]:,} is empty")
    return A.tocsr()


def read_rhs(source: str, n: int, decimal: str | None = None) -> np.ndarray:
    """A vector of length `n`, or columns of that length."""
    with _naming(source):
        b = _read_array(source, n, decimal)
        if b.shape == (1, n) and n != 1:
            b = b[0]
        if len(b) != n:
            hint = "; if the first line is a header of numbers, remove it" if len(b) == n + 1 else ""
            raise ValueError(f"the numbers have shape {b.shape}, but the matrix has {n} rows{hint}")
        return b


def read_coords(source: str, n: int, decimal: str | None = None) -> np.ndarray:
    """Real points for `n` unknowns, in any of the layouts that the solver takes."""
    with _naming(source):
        coords = _read_array(source, n, decimal)
        if np.iscomplexobj(coords):
            raise ValueError("coordinates must be real")
        points = len(coords) if len(coords) > 3 else max(coords.shape)  # (d, n) is taken too
        if n and len(coords) != n and (points == 0 or n % points):
            raise ValueError(f"{points} points do not fit {n} unknowns; give a point per unknown or per node")
        return coords


def read_gradient(source: str, n: int) -> sp.coo_array:
    """A sparse matrix with a row for each of `n` unknowns."""

    def tall(variables: dict[str, Any]) -> list[str]:
        return [
            name for name, value in variables.items() if sp.issparse(value) and n == value.shape[0] != value.shape[-1]
        ]

    with _naming(source):
        stored = _read(source, _refuse_table, tall)
        if stored.ndim != 2 or stored.shape[0] != n:
            raise ValueError(f"the gradient has shape {stored.shape}, but needs a row for each of the {n} unknowns")
        return sp.coo_array(stored)


def split_source(source: str) -> tuple[Path, str | None]:
    """The file and the variable of `FILE:NAME`."""
    file, _, name = source.rpartition(":")
    if not Path(source).exists() and Path(file).is_file():
        return Path(file), name
    return Path(source), None


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{source}: {error.strerror or error}") from error
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _read(source: str, read_table: Callable[[bytes], np.ndarray], candidates: Candidates) -> Any:
    path, name = split_source(source)
    data = decompress(path.read_bytes())
    if not data:
        raise ValueError("the file is empty")
    if (variables := read_binary(data)) is not None:
        return _choose(variables, name, candidates)
    if name is not None:
        raise ValueError("only .mat and .npz files have named variables")
    data = plain_text(data)
    return read_matrix_market(data) if is_matrix_market(data) else read_table(data)


def _refuse_table(text: bytes) -> np.ndarray:
    raise ValueError("no %%MatrixMarket banner on the first line, and not an .npz, .npy or .mat file")


def _matrices(variables: dict[str, Any]) -> list[str]:
    """The square arrays. Beside a sparse one, a dense one of another size is taken for a parameter."""
    square = {name: value for name, value in variables.items() if value.ndim == 2 and len(set(value.shape)) == 1}
    sparse_shapes = {value.shape for value in square.values() if sp.issparse(value)}
    shapes = sparse_shapes or {value.shape for value in square.values()} - {(1, 1)}
    return [name for name, value in square.items() if value.shape in shapes]


def _choose(variables: dict[str, Any], name: str | None, candidates: Candidates) -> Any:
    if not variables:
        raise ValueError("holds no array of numbers")
    if name is not None:
        if name not in variables:
            raise ValueError(f"no array named {name!r}; the file holds {', '.join(variables)}")
        return variables[name]
    names = candidates(variables) or list(variables)
    if len(names) > 1:
        raise ValueError(f"ambiguous: the file holds {', '.join(names)}; pick one by adding :{names[0]} to its name")
    return variables[names[0]]


def _read_array(source: str, n: int, decimal: str | None) -> np.ndarray:
    def tables(variables: dict[str, Any]) -> list[str]:  # neither a parameter nor the matrix
        return [name for name, value in variables.items() if value.shape not in ((), (1, 1), (n, n))]

    stored = _read(source, lambda text: read_delimited(text.decode(), decimal), tables)
    if stored.ndim not in (1, 2) or (sp.issparse(stored) and n not in stored.shape and stored.shape[0] > n):
        raise ValueError(f"expected a vector or a table for {n} unknowns, but the shape is {stored.shape}")
    array: np.ndarray = np.asarray(stored.toarray() if sp.issparse(stored) else stored, dtype=_double(stored))
    if (bad := np.argwhere(~np.isfinite(array))).size:
        raise ValueError(f"row {bad[0, 0] + 1} holds {array[tuple(bad[0])]}")
    return array


def _double(array: Any) -> type:
    return np.complex128 if array.dtype.kind == "c" else np.float64
