"""Matrix Market files.

The entries go through `numpy.loadtxt`, which is strict. `scipy.io.mmread` reads `1.5D2` as 1.5 and `1,5` as 1 in
silence, and can crash the process on a file cut within a number.
"""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.sparse as sp

_VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class _Header:
    sparse: bool
    value_columns: int
    symmetry: str
    shape: tuple[int, int]
    entries: int


def is_matrix_market(text: bytes) -> bool:
    return re.match(rb"\s*%+\s*MatrixMarket", text, re.IGNORECASE) is not None


def read_matrix_market(text: bytes) -> sp.coo_array | np.ndarray:
    """The whole matrix: sparse from the coordinate layout, dense from the array layout."""
    header = _read_header(text)
    table = _read_entries(text, header)
    values = table[:, -1] if header.value_columns == 1 else table[:, -2] + 1j * table[:, -1]
    if header.sparse:
        return _assemble(values, *_indices(table, header, text), header)
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    return _assemble(values, rows, columns, header).toarray()


def _content_lines(text: bytes) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of the size line, then of each entry."""
    for number, line in enumerate(io.BytesIO(text), 1):
        if words := line.partition(b"%")[0].decode().split():
            yield number, words


def _read_banner(text: bytes) -> tuple[bool, int, str]:
    banner = next(line for line in io.BytesIO(text) if line.strip()).decode().lower()
    words = banner.partition("matrixmarket")[2].split()
    if len(words) != 4 or words[0] != "matrix" or words[1] not in ("coordinate", "array"):
        raise ValueError("the banner must read like '%%MatrixMarket matrix coordinate real general'")
    _, layout, field, symmetry = words
    if field == "pattern":
        raise ValueError("a pattern file has no values to solve with")
    if field not in _VALUE_COLUMNS:
        raise ValueError(f"the banner's type is {field!r}; expected real, complex or integer")
    if symmetry not in _SYMMETRIES:
        raise ValueError(f"the banner's symmetry is {symmetry!r}; expected one of {', '.join(_SYMMETRIES)}")
    return layout == "coordinate", _VALUE_COLUMNS[field], symmetry


def _read_header(text: bytes) -> _Header:
    sparse, value_columns, symmetry = _read_banner(text)
    number, words = next(_content_lines(text), (0, []))
    if not words:
        raise ValueError("truncated: the file ends before its size line")
    if len(words) != 2 + sparse or not all(word.isdecimal() and int(word) < 2**53 for word in words):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise ValueError(f"line {number}: expected the numbers of {expected}, got {' '.join(words)[:60]!r}")
    m, n = int(words[0]), int(words[1])
    if symmetry != "general" and m != n:
        raise ValueError(f"a {symmetry} matrix must be square, but the header says {m} x {n}")
    stored = {"general": m * n, "skew-symmetric": n * (n - 1) // 2}.get(symmetry, n * (n + 1) // 2)
    return _Header(sparse, value_columns, symmetry, (m, n), int(words[2]) if sparse else stored)


def _read_entries(text: bytes, header: _Header) -> np.ndarray:
    """A row for each entry. Nothing is allocated on the header's word alone."""
    width = 2 * header.sparse + header.value_columns
    size_line, _ = next(_content_lines(text))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty body, which the count below judges
            body = io.BytesIO(text.translate(_FORTRAN_EXPONENTS))
            table = np.loadtxt(body, comments="%", skiprows=size_line, ndmin=2, encoding="utf-8")
    except ValueError as error:
        raise ValueError(_first_bad_entry(text, width) or str(error)) from error
    if table.size and table.shape[1] != width:
        raise ValueError(_first_bad_entry(text, width))
    if len(table) != header.entries:
        cause = "truncated" if len(table) < header.entries else "too many entries"
        raise ValueError(f"{cause}: the header promises {header.entries:,} entries and the file holds {len(table):,}")
    return table.reshape(-1, width)


def _first_bad_entry(text: bytes, width: int) -> str | None:
    for number, words in islice(_content_lines(text), 1, None):
        if fault := _fault(words, width):
            cut = number > text.count(b"\n")
            return f"line {number}: {fault}" + ("; the file looks truncated" if cut else "")
    return None


def _fault(words: list[str], width: int) -> str | None:
    for word in words:
        try:
            float(word.encode().translate(_FORTRAN_EXPONENTS))
        except ValueError:
            hint = "; Matrix Market takes spaces and decimal points, not commas" if "," in word else ""
            return f"{word[:40]!r} is not a number{hint}"
    return None if len(words) == width else f"{len(words)} numbers where the banner implies {width}"


def _indices(table: np.ndarray, header: _Header, text: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, counted from 0."""
    indices = table[:, :2]
    valid = ((indices >= 1) & (indices <= header.shape) & (indices == np.floor(indices))).all(axis=1)
    if not valid.all():
        number, words = next(islice(_content_lines(text), int(valid.argmin()) + 1, None))
        raise ValueError(
            f"line {number}: ({words[0]}, {words[1]}) is not a position in a {header.shape[0]} x {header.shape[1]} "
            "matrix; Matrix Market counts from 1"
        )
    rows, columns = indices.T.astype(np.int64) - 1
    return rows, columns


def _assemble(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, header: _Header) -> sp.coo_array:
    if header.symmetry != "general":
        _check_one_triangle(values, rows, columns, header.symmetry)
        off = rows != columns
        mirrored = values[off].conj() if header.symmetry == "hermitian" else values[off]
        values = np.concatenate([values, -mirrored if header.symmetry == "skew-symmetric" else mirrored])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return sp.coo_array((values, (rows, columns)), shape=header.shape)


def _check_one_triangle(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, symmetry: str) -> None:
    if symmetry == "skew-symmetric" and values[rows == columns].any():
        raise ValueError("the banner says skew-symmetric, but the diagonal is not zero")
    pairs = np.maximum(rows, columns) + 1j * np.minimum(rows, columns)  # a sortable key that cannot overflow
    below, above = pairs[rows > columns], pairs[rows < columns]
    if below.size and above.size and (twice := np.intersect1d(below, above)).size:
        i, j = int(twice[0].real) + 1, int(twice[0].imag) + 1
        raise ValueError(
            f"ambiguous: the banner says {symmetry}, which stores one triangle, but ({i}, {j}) and ({j}, {i}) are "
            "both given; write 'general' in the banner if the file holds the whole matrix"
        )
