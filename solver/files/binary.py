"""NumPy, SciPy, MATLAB and HDF5 files, each read as its named arrays. Nothing is ever unpickled."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .contents import Contents, refusing_damage
from .hdf5 import read_hdf5
from .sparse_arrays import with_matrices

_COLLECTION = {"matrix": "Problem.A", "rhs": "Problem.b", "coords": "Problem.aux.coord"}
_Arrays = tuple[dict[str, Any], dict[str, Any]]  # the variables, and the attributes


def read_binary(data: bytes) -> Contents | None:
    """The numeric variables of a binary file, or None if it is not one."""
    if data.startswith(b"\x93NUMPY"):
        kind, reader = ".npy", _read_npy
    elif data.startswith(b"PK\x03\x04"):
        kind, reader = ".npz", _read_npz
    elif data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[512:516] == b"\x89HDF":
        kind, reader = "MATLAB 7.3" if data.startswith(b"MATLAB") else "HDF5", read_hdf5
    elif data.startswith(b"MATLAB 5.0") or data[124:128] in (b"\0\1IM", b"\1\0MI") or _is_matlab_4(data):
        kind, reader = ".mat", _read_matlab
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("workbooks are not read; save the sheet as CSV")
    else:
        return None
    with refusing_damage(kind):
        variables, attributes = reader(data)
        numeric = {name: _checked(value) for name, value in variables.items() if _is_numeric(value)}
    marks = {name: value for name, value in variables.items() if _is_mark(value)} | attributes
    items, symmetries = with_matrices(numeric, marks)
    roles = {role: name for role, name in _COLLECTION.items() if name in items}
    return Contents(f"the {kind} format", items, roles, symmetries)


def _is_matlab_4(data: bytes) -> bool:
    """Version 4 has no signature: it opens with a small type code, two sizes and a complex flag."""
    if len(data) <= 20:
        return False
    little, big = (np.frombuffer(data, f"{order}u4", 4) for order in "<>")
    return bool((little[0] < 53 and little[3] < 2) or (1000 <= big[0] < 1053 and big[3] < 2))


def _read_npy(data: bytes) -> _Arrays:
    """`numpy.save` may have been called several times on one open file."""
    file, npy, arrays = io.BytesIO(data), np.lib.format, []
    while data.startswith(b"\x93NUMPY", start := file.tell()):
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        promised, held = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
        if promised > held and not dtype.hasobject:
            raise ValueError(f"truncated: the header promises {promised:,} bytes and the file holds {held:,}")
        file.seek(start)
        arrays.append(npy.read_array(file, allow_pickle=False))
    return {f"array{k + 1 if k else ''}": array for k, array in enumerate(arrays)}, {}


def _read_npz(data: bytes) -> _Arrays:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive), {}


def _read_matlab(data: bytes) -> _Arrays:
    variables = scipy.io.loadmat(io.BytesIO(data))
    names = [name for name in variables if not name.startswith("__")]
    return dict(field for name in names for field in _fields(name, variables[name])), {}


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Open structs, as the SuiteSparse collection keeps its matrix in `Problem.A`."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _is_numeric(value: Any) -> bool:
    return (sp.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biufc"


def _is_mark(value: Any) -> bool:
    return isinstance(value, np.ndarray) and (value.size <= 2 or not _is_numeric(value)) and not value.dtype.names


def _checked(value: Any) -> Any:
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)  # SciPy's kernels trust the indices
    return value
