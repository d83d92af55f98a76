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

_COLLECTION = {"matrix": "Problem.A", "rhs": "Problem.b", "coords": "Problem.aux.coord"}
_PARTS = "data", "shape", "indices", "indptr", "row", "col"


def read_binary(data: bytes) -> Contents | None:
    """The numeric variables of a binary file, or None if it is not one."""
    if data.startswith(b"\x93NUMPY"):
        kind, reader = ".npy", _read_npy
    elif data.startswith(b"PK\x03\x04"):
        kind, reader = ".npz", _read_npz
    elif data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[512:516] == b"\x89HDF":
        kind, reader = "HDF5" if data.startswith(b"\x89HDF") else "MATLAB 7.3", read_hdf5
    elif data.startswith(b"MATLAB 5.0") or data[124:128] in (b"\0\1IM", b"\1\0MI") or _is_matlab_4(data):
        kind, reader = ".mat", _read_matlab
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("workbooks are not read; save the sheet as CSV")
    else:
        return None
    with refusing_damage(kind):
        variables = _joined({name: value for name, value in reader(data).items() if _is_numeric(value)})
        items = {name: _checked(value) for name, value in variables.items()}
    return Contents(f"the {kind} format", items, {role: name for role, name in _COLLECTION.items() if name in items})


def _is_matlab_4(data: bytes) -> bool:
    """Version 4 has no signature: it opens with a small type code, two sizes and a complex flag."""
    return len(data) > 20 and data[0] < 53 and data[1:4] == bytes(3) and data[12] < 2 and data[13:16] == bytes(3)


def _read_npy(data: bytes) -> dict[str, Any]:
    file, npy = io.BytesIO(data), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    promised, held = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if promised > held and not dtype.hasobject:
        raise ValueError(f"truncated: the header promises {promised:,} bytes and the file holds {held:,}")
    return {"array": np.load(io.BytesIO(data), allow_pickle=False)}


def _read_npz(data: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive.files):
            return {"matrix": sp.load_npz(io.BytesIO(data))}
        return dict(archive)


def _joined(variables: dict[str, Any]) -> dict[str, Any]:
    """Arrays that are named after the parts of a SciPy matrix become that matrix."""
    for prefix in [name.removesuffix("data") for name in variables if name.endswith("data")]:
        parts = {name: np.ravel(variables[prefix + name]) for name in _PARTS if prefix + name in variables}
        shape = tuple(map(int, parts["shape"])) if "shape" in parts else None
        if {"indices", "indptr"} <= parts.keys():
            arrays, square = (parts["data"], parts["indices"], parts["indptr"]), (len(parts["indptr"]) - 1,) * 2
            name, matrix = "CSR", sp.csr_array(arrays, shape=shape or square)
        elif {"row", "col"} <= parts.keys():
            name, matrix = "COO", sp.coo_array((parts["data"], (parts["row"], parts["col"])), shape=shape)
        else:
            continue
        used = {prefix + part for part in parts}
        variables = {key: value for key, value in variables.items() if key not in used} | {prefix + name: matrix}
    return variables


def _read_matlab(data: bytes) -> dict[str, Any]:
    variables = scipy.io.loadmat(io.BytesIO(data))
    return dict(field for name in variables if not name.startswith("__") for field in _fields(name, variables[name]))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Open structs, as the SuiteSparse collection keeps its matrix in `Problem.A`."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _is_numeric(value: Any) -> bool:
    return (sp.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biufc"


def _checked(value: Any) -> Any:
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)  # SciPy's kernels trust the indices
    return value
