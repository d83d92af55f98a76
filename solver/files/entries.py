"""Lists of entries, as the text formats hold them: reading them fast, and mirroring a triangle."""

import io
import re
import warnings

import numpy as np
import scipy.sparse as sp

SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
# Fortran leaves out the E of an exponent that has three digits.
BARE_EXPONENT = r"(\.\d*)([+-]\d{3})(?![\w.,]*[ijIJ]|[\d.eEdD])"
_D_AS_E = bytes.maketrans(b"dD", b"ee")


def respelled(text: bytes) -> bytes:
    """With Fortran's exponents as C writes them."""
    return re.sub(BARE_EXPONENT.encode(), rb"\1e\2", text.translate(_D_AS_E))


def load_rows(text: bytes, skipped: int = 0, delimiter: str | None = None) -> np.ndarray:
    """Through `numpy.loadtxt`, which is strict. `scipy.io.mmread` reads `1.5D2` as 1.5 and `1,5` as 1 in silence, and
    can crash the process on a file cut within a number."""

    def load(body: bytes) -> np.ndarray:
        return np.loadtxt(io.BytesIO(body), float, "%", delimiter, skiprows=skipped, ndmin=2, encoding="utf-8")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty body, which the caller judges
        try:
            return load(text.translate(_D_AS_E))
        except ValueError:
            return load(respelled(text))


def assembled(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], symmetry: str
) -> sp.coo_array:
    if symmetry != "general":
        _check_one_triangle(values, rows, columns, symmetry)
        off = rows != columns
        mirrored = values[off].conj() if symmetry == "hermitian" else values[off]
        values = np.concatenate([values, -mirrored if symmetry == "skew-symmetric" else mirrored])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return sp.coo_array((values, (rows, columns)), shape=shape)


def is_one_triangle(rows: np.ndarray, columns: np.ndarray) -> bool:
    return bool((rows > columns).any() != (rows < columns).any())


def _check_one_triangle(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, symmetry: str) -> None:
    if symmetry == "skew-symmetric" and values[rows == columns].any():
        raise ValueError("the matrix is said to be skew-symmetric, but the diagonal is not zero")
    pairs = np.maximum(rows, columns) + 1j * np.minimum(rows, columns)  # a sortable key that cannot overflow
    below, above = pairs[rows > columns], pairs[rows < columns]
    if below.size and above.size and (twice := np.intersect1d(below, above)).size:
        i, j = int(twice[0].real) + 1, int(twice[0].imag) + 1
        raise ValueError(
            f"ambiguous: the matrix is said to be {symmetry}, which stores one triangle, but ({i}, {j}) and ({j}, {i}) "
            "are both given; call it 'general' if the file holds the whole matrix"
        )
