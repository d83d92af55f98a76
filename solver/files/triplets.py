"""Matrices as plain tables: a line for each entry, with no banner, or a line for each row."""

import io
import re

import numpy as np
import scipy.sparse as sp

from .abaqus import abaqus_matrix
from .contents import Taken
from .delimited import Table, is_data, read_delimited
from .notation import load_rows, without_blanks

_NO_MATRIX = (
    "no %%MatrixMarket banner, and not Harwell-Boeing, lines of 'row column value', a square table, or a binary "
    "format that is read"
)
_ROW, _COLUMN = re.compile(r"i|r|rows?([\W_].*|i.*)?"), re.compile(r"j|c|col(umn)?s?([\W_].*|i.*)?")
_COUNTER = re.compile(r"|unnamed: 0|index|id|no\.?|nr\.?|entry|#")
_IMAGINARY = re.compile(r"(.*[\W_])?im(ag.*|[\W_].*)?|.*imag.*|(.|.*_)i")
_SIZES = re.compile(rb'[ \t"]*(\d+)(?:[ \t,;"]+(\d+))?(?:[ \t,;"]+(\d+))?[ \t,;"]*(?:[%#][^\n]*)?(?:\n|\Z)')
_MAY_BE_SIZES = (
    "ambiguous: the first line of numbers may be the sizes, perhaps of a truncated file, or an entry; "
    "save the matrix as Matrix Market, or move that entry down"
)
_PROSE = re.compile(  # comments, and titles that name no column
    rb"""(?i)\A(\s*([%#*]|(?![^\n]*\b(row\w*|col\w*|[ijrc]|index|unnamed)\b)[^\s\d,;|"+.(-])[^\n]*\n)*(?=\s*[^\n]*\n)"""
)


def read_triplets(text: bytes, decimal: str | None, symmetry: str | None, rows: int | None = None) -> Taken:
    """The matrix is square, unless its number of `rows` or a line of sizes says otherwise."""
    table, sizes, notes = _numbers(text, decimal)
    if (octave := re.search(rb"(?m)^# nnz: (\d+)$", text[:1024])) and not sizes:
        _check_count(int(octave[1]), table, "the header")
    width, whole = table.shape[1], _whole(table)
    if width == 5 and whole[:4].all() and (len(table) != 5 or not whole[4]):
        return abaqus_matrix(table, symmetry)
    if not _are_entries(table):
        if len(table) != (rows or width):
            raise ValueError(_NO_MATRIX)
        return Taken(table, "a dense table")
    if len(table) == width and rows is None and not octave and len(sizes) < 3 and set(sizes) <= {width}:
        raise ValueError(f"ambiguous: {width} entries, or a dense {width} x {width} matrix; save it as Matrix Market")
    if width == 4 and (table.imag.any() or (table[:, 0] == np.arange(len(table)) + table[0, 0]).all() and whole[2]):
        raise ValueError("ambiguous: four columns, of which the first may number the lines; head them, or remove it")
    if len(sizes) < 3 and _may_begin_with_sizes(table):
        raise ValueError(_MAY_BE_SIZES)
    indices = table[:, :2].real.astype(np.int64)
    first, values = min(int(indices.min()), 1), table[:, 2] if width == 3 else table[:, 2] + 1j * table[:, 3]
    shape = _shape(indices.max(axis=0) - first + 1, sizes, len(table), rows)
    A = sp.coo_array((values, tuple((indices - first).T)), shape=shape)
    how = ", ".join(["row, column and value", f"counted from {first}", *notes, "general"])
    return Taken(A, how, symmetry="general" if octave else None, listed=True)


def _whole(table: np.ndarray) -> np.ndarray:
    return ((table == np.round(table.real)) & (abs(table) < 2**53)).all(axis=0)


def _are_entries(table: np.ndarray) -> bool:
    return bool(table.shape[1] in (3, 4) and _whole(table[:, :2]).all() and table[:, :2].real.min() >= 0)


def _check_count(promised: int, table: np.ndarray, where: str) -> None:
    if promised != len(table):
        cause = "truncated" if len(table) < promised else "too many entries"
        raise ValueError(f"{cause}: {where} promises {promised:,} entries and the file holds {len(table):,}")


def _shape(used: np.ndarray, sizes: list[int], entries: int, rows: int | None) -> tuple[int, int]:
    """`used` is the number of rows and of columns that the entries reach."""
    m, n = (int(used.max()),) * 2 if rows is None else (max(rows, int(used[0])), int(used[1]))
    if not sizes or sizes == [entries]:
        return m, n
    if sizes == [m] or (len(sizes) > 1 and sizes[0] >= used[0] and sizes[len(sizes) - 2] >= used[1]):
        return sizes[0], sizes[1] if len(sizes) == 3 else sizes[0] if rows is None else n
    raise ValueError(
        f"the sizes on the first line, {' '.join(map(str, sizes))}, do not fit {entries:,} entries in {used[0]:,} rows "
        f"and {used[1]:,} columns; the file may be truncated"
    )


def _numbers(text: bytes, decimal: str | None) -> tuple[np.ndarray, list[int], list[str]]:
    """The table with its columns in the usual order, the line of sizes that stood above it, and notes."""
    text, start = _PROSE.sub(_without_prose, text), 0
    for line in io.BytesIO(text):
        if is_data(line.decode().strip()):
            break
        start += len(line)
    above, pandas = text[:start], re.compile(rb"0[ \t,;]+1[ \t,;]+2([ \t,;]+3)?\n").match(text, start)
    if (top := pandas or _SIZES.match(text, start)) and (body := text[top.end() :]).strip():
        rest, notes = _table(above + b"\n" + body, decimal)
        if pandas and rest.shape[1] == 3 + bool(top[1]) and _is_under_pandas_heading(rest, body):
            return rest, [], ["pandas' heading dropped", *notes]
        if not pandas and _are_sizes(sizes := [int(word) for word in top.groups() if word], rest, bool(above.strip())):
            return rest, sizes, ["a line of sizes dropped", *notes]
    table, notes = _table(text, decimal)
    return table, [], notes


def _is_under_pandas_heading(rest: np.ndarray, body: bytes) -> bool:
    """`0,1,2` could also be an entry."""
    if not re.search(rb"[\s,;]-?\d+\s*$", body, re.M):
        return True  # no other value is written as an integer
    if _are_entries(rest) and (rest[:, :2].real.min() > 0 or ((rest[:, 0] == 0) & (rest[:, 1].real <= 1)).any()):
        raise ValueError("ambiguous: the first line may be pandas' heading or an entry; head the columns row,col,value")
    return False


def _are_sizes(sizes: list[int], rest: np.ndarray, headed: bool) -> bool:
    """Rows, columns and entries; rows and entries; rows and columns; or one of them."""
    if not _are_entries(rest):
        return False
    if len(sizes) == 3 and rest.shape[1] == 3:  # as wide as an entry
        if not _may_begin_with_sizes(table := np.vstack([sizes, rest])) or sizes[2] < max(sizes[:2]):
            return False
        corner = np.array(sizes[:2]) - (rest[:, :2].real.min() == 0)
        if (headed or _falls(table)) and sizes[2] == len(rest) and not (rest[:, :2] == corner).all(axis=1).any():
            return False  # it may be the last diagonal entry, which is missing below
    elif sizes[0] < rest[:, 0].real.max():
        return False
    if len(sizes) > 1 and sizes != [sizes[0]] * 2:
        _check_count(sizes[-1], rest, "the line of sizes")
    return True


def _may_begin_with_sizes(table: np.ndarray) -> bool:
    """Whether the first line bounds the positions below it, and its value could be or have been their count."""
    if table.shape[1] != 3 or not _whole(table[:1]).all():
        return False
    (m, n, count), rest = table[0].real, table[1:, :2].real
    if (rest > [m, n]).any() or m * n <= 1 or not min(m, n, max(len(rest), 1)) <= count <= max(m * n, 1000):
        return False
    return count == len(rest) or not _falls(table)


def _falls(table: np.ndarray) -> bool:
    """Whether the entries run backwards, by rows or by columns, all the way to the first one."""
    places = table[:, :2].real
    i, j = np.diff(places, axis=0).T
    backwards = ((i < 0) | (i == 0) & (j < 0)).all() or ((j < 0) | (j == 0) & (i < 0)).all()
    return bool(backwards and len(table) > max(*places[0], 2) and (places[-1] == min(places.min(), 1)).all())


def _without_prose(prose: re.Match[bytes]) -> bytes:
    """Blank lines, so that the others keep their numbers. A comment that names the columns stays."""
    names_columns = re.search(rb"(?i)\b(col\w*|j)\W+(row\w*|i)\b", prose[0])
    if names_columns or any(map(is_data, prose[0].decode().splitlines())):
        return prose[0]
    return b"\n" * prose[0].count(b"\n")


def _table(text: bytes, decimal: str | None) -> tuple[np.ndarray, list[str]]:
    cells = text[:4096].lstrip().partition(b"\n")[0].decode(errors="replace").split("\t")
    if decimal != "comma" and not (len(cells) > 2 and any(cell != without_blanks(cell) for cell in cells)):
        try:
            return load_rows(text, delimiter="," if b"," in text else None), []
        except ValueError:
            pass  # a heading, quotes or another notation, which take the slower reader
    try:
        table = read_delimited(text.decode(), decimal)
    except ValueError as error:
        raise ValueError(f"no %%MatrixMarket banner, and as a table: {error}") from None
    kept = _ordered_columns(table)
    values = np.column_stack([table.values(k) for k in kept])
    notes = [f"column {k + 1} dropped" for k in range(table.width) if k not in kept]
    return values if values.imag.any() else values.real, notes


def _ordered_columns(table: Table) -> list[int]:
    """Row, column, and the value or its real and imaginary parts, where a heading names them."""
    names = [name.lower() for name in table.headings[-1]] if table.headings else ["?"] * table.width
    kept = [k for k, name in enumerate(names) if k or name not in ("", "unnamed: 0", "index") or table.width < 4]
    kept = [k for k in kept if not (table.headings and table.is_remarks(k))] or kept
    rows, columns = ([k for k in kept if pattern.fullmatch(names[k])][:1] for pattern in (_ROW, _COLUMN))
    if not (rows and columns and len(kept) > 2) or sum(bool(_COLUMN.fullmatch(name)) for name in names) > 1:
        return kept
    values = [k for k in kept if k not in rows + columns]
    values = [k for k in values if not (names[k] and _COUNTER.fullmatch(names[k]))] or values
    if len(values) == 2:
        if sum(imaginary := [bool(_IMAGINARY.fullmatch(names[k])) for k in values]) != 1 and names[values[1]]:
            raise ValueError(
                f"ambiguous: two columns of values, {names[values[0]]!r} and {names[values[1]]!r}; "
                "keep one, or head them re and im"
            )
        values = values[::-1] if imaginary[0] else values
    return rows + columns + values
