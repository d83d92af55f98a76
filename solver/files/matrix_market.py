"""Matrix Market files."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .contents import Contents
from .notation import load_rows, respelled
from .symmetry import SYMMETRIES, assembled

_VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_BANNER = re.compile(rb'^[ \t"]*(%+)[ \t]*MatrixMarket[ \t,;]+(matrix|vector)[ \t,;]+(coordinate|array)', re.I | re.M)
_LONGEST_TITLE = 2**16
_BRACKETED = re.compile(rb"\(\s*([^\s,()]+)\s*,\s*([^\s,()]+)\s*\)")  # a complex number, in Fortran and C++


@dataclass(frozen=True)
class _Header:
    index_columns: int  # 0 in the array layout
    value_columns: int
    symmetry: str
    shape: tuple[int, int]
    entries: int


def read_matrix_market(text: bytes) -> Contents | None:
    """The whole matrix: sparse from the coordinate layout, dense from the array layout. None if there is no banner."""
    if banner := _BANNER.search(text, 0, _LONGEST_TITLE):
        text = _without_cells(_without_title(text, banner.start(1)))
    elif not re.match(rb"\s*%+\s*MatrixMarket", text, re.IGNORECASE):
        return None
    header = _read_header(text)
    table = _read_entries(_BRACKETED.sub(rb"\1 \2", text) if header.value_columns == 2 else text, header)
    values = table[:, -1] if header.value_columns == 1 else table[:, -2] + 1j * table[:, -1]
    if header.index_columns:
        matrix = assembled(values, *_indices(table, header, text), header.shape, header.symmetry)
    elif header.symmetry == "general":
        matrix = values.reshape(header.shape, order="F")
    else:
        columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
        matrix = assembled(values, rows, columns, header.shape, header.symmetry).toarray()
    return Contents(f"Matrix Market, {header.symmetry}", {"": matrix}, symmetries={"": header.symmetry})


def _without_title(text: bytes, banner: int) -> bytes:
    """Blank lines take its place, so that the others keep their numbers."""
    if len(re.findall(rb"(?m)^[ \t]*\d+[ \t]+\d+[ \t]+[-+.\d]\S*[ \t]*$", text[:banner])) > 1:
        raise ValueError("ambiguous: there are entries above the %%MatrixMarket banner; keep one matrix in a file")
    return b"\n" * text.count(b"\n", 0, banner) + text[banner:] if banner else text


def _without_cells(text: bytes) -> bytes:
    """Undo the separators and quotes of a spreadsheet, which show in the line of sizes."""
    sizes = re.search(rb'(?m)^[ \t"]*\d[^\n]*', text)
    marks = bytes(mark for mark in b',;"' if sizes and mark in sizes[0].partition(b"%")[0])
    return text.translate(bytes.maketrans(marks, b" " * len(marks))) if marks else text


def _content_lines(text: bytes) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of the size line, then of each entry."""
    for number, line in enumerate(io.BytesIO(text), 1):
        if words := line.partition(b"%")[0].decode().split():
            yield number, words


def _read_banner(text: bytes) -> tuple[bool, bool, int, str]:
    banner = next(line for line in io.BytesIO(text) if line.strip()).decode().lower()
    words = re.findall(r'[^\s,;"]+', banner.partition("matrixmarket")[2])
    words += ["general"] * (len(words) == 3 and words[0] == "vector")
    if len(words) != 4 or words[0] not in ("matrix", "vector") or words[1] not in ("coordinate", "array"):
        raise ValueError("the banner must read like '%%MatrixMarket matrix coordinate real general'")
    kind, layout, field, symmetry = words
    if field == "pattern":
        raise ValueError("a pattern file has no values to solve with")
    if field not in _VALUE_COLUMNS:
        raise ValueError(f"the banner's type is {field!r}; expected real, complex or integer")
    if symmetry not in SYMMETRIES:
        raise ValueError(f"the banner's symmetry is {symmetry!r}; expected one of {', '.join(SYMMETRIES)}")
    return kind == "vector", layout == "coordinate", _VALUE_COLUMNS[field], symmetry


def _read_header(text: bytes) -> _Header:
    vector, sparse, value_columns, symmetry = _read_banner(text)
    number, words = next(_content_lines(text), (0, []))
    if not words:
        raise ValueError("truncated: the file ends before its size line")
    if vector := vector and len(words) < 2 + sparse:  # some give a vector the sizes of a matrix
        words = [words[0], "1", *words[-1:] * sparse]
    if len(words) != 2 + sparse or not all(word.isdecimal() and int(word) < 2**53 for word in words):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise ValueError(f"line {number}: expected the numbers of {expected}, got {' '.join(words)[:60]!r}")
    m, n = int(words[0]), int(words[1])
    if symmetry != "general" and m != n:
        raise ValueError(f"a {symmetry} matrix must be square, but the header says {m} x {n}")
    stored = {"general": m * n, "skew-symmetric": n * (n - 1) // 2}.get(symmetry, n * (n + 1) // 2)
    return _Header(sparse * (2 - vector), value_columns, symmetry, (m, n), int(words[2]) if sparse else stored)


def _read_entries(text: bytes, header: _Header) -> np.ndarray:
    """A row for each entry. Nothing is allocated on the header's word alone."""
    width = header.index_columns + header.value_columns
    size_line, _ = next(_content_lines(text))
    try:
        table = load_rows(text, size_line)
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
            float(respelled(word.encode()))
        except ValueError:
            hint = "; Matrix Market takes spaces and decimal points, not commas" if "," in word else ""
            return f"{word[:40]!r} is not a number{hint}"
    return None if len(words) == width else f"{len(words)} numbers where the banner implies {width}"


def _indices(table: np.ndarray, header: _Header, text: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, counted from 0."""
    indices = table[:, :2] if header.index_columns == 2 else np.column_stack([table[:, 0], np.ones(len(table))])
    valid = ((indices >= 1) & (indices <= header.shape) & (indices == np.floor(indices))).all(axis=1)
    if not valid.all():
        number, words = next(islice(_content_lines(text), int(valid.argmin()) + 1, None))
        place, (m, n) = ", ".join(words[: header.index_columns]), header.shape
        raise ValueError(f"line {number}: ({place}) is not a position in a {m} x {n} matrix; the format counts from 1")
    rows, columns = indices.T.astype(np.int64) - 1
    return rows, columns
