"""MATLAB's version 7.3, and other HDF5 files."""

import io
from typing import Any

import numpy as np
import scipy.sparse as sp


def read_hdf5(data: bytes) -> dict[str, Any]:
    """Named as MATLAB names the fields of a struct. No link is followed, so no other file is opened."""
    try:
        import h5py
    except ImportError as error:
        advice = "install the hdf5 extra (pip install h5py), or in MATLAB save with '-v7'"
        raise ImportError(f"MATLAB 7.3 and HDF5 files need h5py; {advice}") from error
    nodes: dict[str, Any] = {}
    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(nodes.__setitem__)
        datasets = {
            path: node for path, node in nodes.items() if isinstance(node, h5py.Dataset) and _holds_numbers(node)
        }
        arrays = {path: _array(node) for path, node in datasets.items() if not path.startswith("#")}
        for path, node in nodes.items():
            if "MATLAB_sparse" in node.attrs and not path.startswith("#"):
                values, rows, starts = (arrays.pop(f"{path}/{part}", np.zeros(0)) for part in ("data", "ir", "jc"))
                shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
                arrays[path] = sp.csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    return {path.replace("/", "."): array for path, array in arrays.items()}


def _holds_numbers(dataset: Any) -> bool:
    elsewhere = dataset.external or dataset.is_virtual
    wordy = dataset.attrs.get("MATLAB_class") in (b"char", "char") or "MATLAB_object_decode" in dataset.attrs
    numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")
    return numeric and not (elsewhere or wordy or "MATLAB_empty" in dataset.attrs)


def _array(dataset: Any) -> np.ndarray:
    array = np.asarray(dataset[()])
    array = array["real"] + 1j * array["imag"] if array.dtype.names else array
    return array.T if "MATLAB_class" in dataset.attrs else array  # MATLAB stores by columns
