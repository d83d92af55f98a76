"""PETSc's binary files: matrices and vectors, one after another, with big-endian numbers."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .contents import Contents

_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_SCALARS = {"real": ">f8", "complex": ">c16", "single": ">f4"}


def read_petsc(data: bytes) -> Contents | None:
    """None if it is not PETSc's. The file does not say what its scalars are, but only one type fills it exactly."""
    index = next((f">i{size}" for size in (4, 8) if int.from_bytes(data[:size], "big") in (_VECTOR, _MATRIX)), None)
    if index is None:
        return None
    for name, scalar in _SCALARS.items():
        with suppress(ValueError):
            items = _Stream(data, index, scalar).objects()
            paired = list(items)[:2] == ["Mat1", "Vec1"]  # as PETSc's own examples save a system
            roles = {"matrix": "Mat1", "rhs": "Vec1"} if paired else {}
            # SBAIJ is saved as its upper triangle, under the same header as any other matrix.
            unmarked = dict.fromkeys(key for key, item in items.items() if sp.issparse(item))
            return Contents(f"PETSc's binary format, {name}", items, roles, unmarked)
    raise ValueError("not a complete, readable PETSc file: its sizes do not agree with its length")


class _Stream:
    def __init__(self, data: bytes, index: str, scalar: str) -> None:
        self._data, self._index, self._scalar, self._at = data, index, scalar, 0

    def objects(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        while self._at < len(self._data):
            kind, size = self._next(self._index, 2)
            if kind == _INDEX_SET:
                self._next(self._index, size)
                continue
            if kind not in (_MATRIX, _VECTOR):
                raise ValueError("not the start of an object")
            name, item = ("Mat", self._matrix(size)) if kind == _MATRIX else ("Vec", self._next(self._scalar, size))
            found[f"{name}{1 + sum(key.startswith(name) for key in found)}"] = item
        return found

    def _matrix(self, rows: int) -> Any:
        columns, entries = self._next(self._index, 2)
        if entries == -1:
            return self._next(self._scalar, int(rows) * int(columns)).reshape(rows, columns)
        starts, indices = np.r_[0, self._next(self._index, rows).cumsum()], self._next(self._index, entries)
        if starts[-1] != entries:
            raise ValueError("the rows do not add up")
        matrix = sp.csr_array((self._next(self._scalar, entries), indices, starts), shape=(rows, columns))
        matrix.check_format(full_check=True)
        return matrix

    def _next(self, dtype: str, count: int) -> np.ndarray:
        if not 0 <= count <= len(self._data):
            raise ValueError("an impossible size")
        array = np.frombuffer(self._data, dtype, count, self._at)
        self._at += array.nbytes
        return array.astype(array.dtype.newbyteorder("="))
