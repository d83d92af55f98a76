"""Matrices as plain tables: a line for each entry, with no banner, or a line for each row."""

import re

import numpy as np

from .abaqus import abaqus_matrix
from .contents import Taken
from .delimited import is_data, read_delimited
from .entries import assembled, is_one_triangle, load_rows

_NO_MATRIX = (
    "no %%MatrixMarket banner, and not Harwell-Boeing, lines of 'row column value', a square table, or a binary "
    "format that is read"
)
_ROW, _COLUMN = re.compile(r"i|r|rows?([\W_].*|i.*)?"), re.compile(r"j|c|col(umn)?s?([\W_].*|i.*)?")
_PROSE = re.compile(  # comments, and titles that name no column
    rb"""(?i)\A(\s*([%#*]|(?![^\n]*\b(row\w*|col\w*|[ijrc]|index|unnamed)\b)[^\s\d,;|"+.(-])[^\n]*\n)*(?=\s*[^\n]*\n)"""
)


def read_triplets(text: bytes, decimal: str | None, symmetry: str | None, rows: int | None = None) -> Taken:
    """The matrix is square, unless its number of `rows` is given."""
    table, notes = _numbers(text, decimal)
    width, whole = table.shape[1], (table == np.round(table.real)).all(axis=0) & (abs(table) < 2**53).all(axis=0)
    if width == 5 and whole[:4].all() and (len(table) != 5 or not whole[4]):
        return abaqus_matrix(table, symmetry)
    if width not in (3, 4) or not whole[:2].all() or table[:, :2].real.min() < 0:
        if len(table) != (rows or width):
            raise ValueError(_NO_MATRIX)
        return Taken(table, "a dense table")
    if len(table) == width and rows is None:
        raise ValueError(f"ambiguous: {width} entries, or a dense {width} x {width} matrix; save it as Matrix Market")
    if width == 4 and (table.imag.any() or (table[:, 0] == np.arange(len(table)) + table[0, 0]).all() and whole[2]):
        raise ValueError("ambiguous: four columns, of which the first may number the lines; head them, or remove it")
    indices = table[:, :2].real.astype(np.int64)
    if width == 3 and table[0, 2] == len(table) - 1 and _repeats_the_last_diagonal(indices):
        raise ValueError("ambiguous: the first line of numbers may be the sizes or an entry; remove the text above it")
    first, values = min(int(indices.min()), 1), table[:, 2] if width == 3 else table[:, 2] + 1j * table[:, 3]
    (i, j), last = (indices - first).T, indices.max(axis=0) - first + 1
    shape = (int(last.max()),) * 2 if rows is None else (max(rows, int(last[0])), int(last[1]))
    if symmetry is None and rows is None and is_one_triangle(i, j):
        raise ValueError(
            "ambiguous: the entries fill one triangle, of a symmetric matrix or a triangular one; "
            "give --symmetry symmetric, hermitian or general"
        )
    notes = ["row, column and value", f"counted from {first}", symmetry or "general", *notes]
    return Taken(assembled(values, i, j, shape, symmetry or "general"), ", ".join(notes))


def _repeats_the_last_diagonal(indices: np.ndarray) -> bool:
    """Whether the first line does, or lies beyond it, as a line of sizes would."""
    n, rest = indices[0, 0], indices[1:]
    return bool(
        indices[0, 1] == n >= rest.max(initial=0) and (n > rest.max(initial=0) or (rest == n).all(axis=1).any())
    )


def _numbers(text: bytes, decimal: str | None) -> tuple[np.ndarray, list[str]]:
    """The table, without a line of sizes, and with its columns in the usual order."""
    text = _PROSE.sub(_without_prose, text)
    if sizes := re.match(rb"\s*(\d+)(?:[ \t,;]+(\d+))?(?:[ \t,;]+(\d+))?[ \t,;]*\n", text):
        counts = [int(word) for word in sizes.groups() if word]
        body = text[sizes.end() :]
        rest, notes = _table(body, decimal) if body.strip() else (np.zeros((0, 0)), [])
        if counts == [0, 1, 2] and rest.shape[1] == 3 and not re.search(rb"[\s,;]-?\d+\s*$", body, re.M):
            return rest, ["pandas' heading dropped", *notes]  # no other value is written as an integer
        if rest.shape[1] in (3, 4) and _are_sizes(counts, rest):
            if len(counts) > 1 and counts[-1] != len(rest) and counts != [counts[0]] * 2:
                raise ValueError(f"the first line promises {counts[-1]:,} entries and the file holds {len(rest):,}")
            closing = np.r_[[counts[0] - (rest[:, :2].real.min() == 0)] * 2, np.zeros(rest.shape[1] - 2)]
            return np.vstack([rest, closing]), ["a line of sizes dropped", *notes]  # a zero that gives the shape
    return _table(text, decimal)


def _without_prose(prose: re.Match[bytes]) -> bytes:
    """Blank lines, so that the others keep their numbers. A comment that names the columns stays."""
    names_columns = re.search(rb"(?i)\b(col\w*|j)\W+(row\w*|i)\b", prose[0])
    if names_columns or any(map(is_data, prose[0].decode().splitlines())):
        return prose[0]
    return b"\n" * prose[0].count(b"\n")


def _are_sizes(counts: list[int], rest: np.ndarray) -> bool:
    if counts[0] < rest[:, :2].real.max():
        return False
    return len(counts) < 3 or rest.shape[1] == 4 or counts[0] == counts[1] <= counts[2]


def _table(text: bytes, decimal: str | None) -> tuple[np.ndarray, list[str]]:
    if decimal != "comma":
        try:
            return load_rows(text, delimiter="," if b"," in text else None), []
        except ValueError:
            pass  # a heading, quotes or another notation, which take the slower reader
    try:
        table = read_delimited(text.decode(), decimal)
    except ValueError as error:
        raise ValueError(f"no %%MatrixMarket banner, and as a table: {error}") from None
    names = [name.lower() for name in table.headings[-1]] if table.headings else ["?"] * table.width
    kept = [k for k, name in enumerate(names) if k or name not in ("", "unnamed: 0", "index") or table.width < 4]
    kept = [k for k in kept if not (table.headings and table.is_remarks(k))] or kept
    kept.sort(key=lambda k: 0 if _ROW.fullmatch(names[k]) else 1 if _COLUMN.fullmatch(names[k]) else 2)
    if not (len(kept) > 2 and _ROW.fullmatch(names[kept[0]]) and _COLUMN.fullmatch(names[kept[1]])):
        kept.sort()
    values = np.column_stack([table.values(k) for k in kept])
    notes = [f"column {k + 1} dropped" for k in range(table.width) if k not in kept]
    return values if values.imag.any() else values.real, notes
