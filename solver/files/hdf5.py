"""MATLAB's version 7.3, and other HDF5 files."""

import io
import re
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

_BY_COLUMNS = {"MATLAB_class", "rhdf5-NA.OK"}  # attributes that these programs leave


def read_hdf5(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    """The datasets and the attributes, named as MATLAB names the fields of a struct.

    No link is followed, so no other file is opened.
    """
    try:
        import h5py
    except ImportError as error:
        advice = "install the hdf5 extra (pip install h5py), or in MATLAB save with '-v7'"
        raise ImportError(f"MATLAB 7.3 and HDF5 files need h5py; {advice}") from error
    from_julia = not data.startswith(b"\x89HDF") and b"Julia" in data[:64]
    with h5py.File(io.BytesIO(data)) as file:
        nodes: dict[str, Any] = {"": file}
        file.visititems(nodes.__setitem__)
        nodes = {path: node for path, node in nodes.items() if not path.startswith("#")}
        datasets = {path: node for path, node in nodes.items() if isinstance(node, h5py.Dataset) and _is_here(node)}
        arrays = {path: _array(node, from_julia) for path, node in datasets.items()}
        for path, node in nodes.items():
            if "MATLAB_sparse" in node.attrs:
                arrays[path] = _matlab_sparse(arrays, path, int(np.asarray(node.attrs["MATLAB_sparse"]).item()))
        attributes = {f"{path}/{key}": value for path, node in nodes.items() for key, value in _attributes(node)}
    return _dotted(arrays), _dotted(attributes)


def _dotted(items: dict[str, Any]) -> dict[str, Any]:
    return {path.lstrip("/").replace("/", "."): item for path, item in items.items()}


def _attributes(node: Any) -> list[tuple[str, np.ndarray]]:
    found = []
    for key in node.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy lacks
            found.append((key, np.asarray(node.attrs[key])))
    return found


def _is_here(dataset: Any) -> bool:
    hollow = dataset.shape is None or "MATLAB_empty" in dataset.attrs or "MATLAB_object_decode" in dataset.attrs
    return not (dataset.external or dataset.is_virtual or hollow)


def _array(dataset: Any, from_julia: bool) -> np.ndarray:
    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    real, imaginary = ([fields[key] for key in fields if re.fullmatch(part, key)] for part in ("r|re(al)?", "i|im.*"))
    is_complex = len(fields) == 2 and real and imaginary
    if not (is_complex or dataset.dtype.kind in "biufc" or (dataset.size == 1 and not fields)):
        return np.array([None, None])  # only its name may matter
    array = np.asarray(dataset[()])
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(array.astype("<u2").tobytes().decode("utf-16-le", "replace"))
    if is_complex:
        array = array[real[0]] + 1j * array[imaginary[0]]
    elif array.shape[-1:] == (2,) and np.any(dataset.attrs.get("complex", 0) == 1):  # as PETSc marks it
        array = array[..., 0] + 1j * array[..., 1]
    by_columns = from_julia or _BY_COLUMNS & dataset.attrs.keys() or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
    return array.T if by_columns else array


def _matlab_sparse(arrays: dict[str, Any], path: str, height: int) -> sp.csc_array:
    values, rows, starts = (arrays.pop(f"{path}/{part}", np.zeros(0)).ravel() for part in ("data", "ir", "jc"))
    values = values.astype(np.result_type(values, float))
    return sp.csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=(height, len(starts) - 1))
