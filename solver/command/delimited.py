"""Tables of numbers in text, as scripts and spreadsheets write them."""

import csv
import re

import numpy as np

from .notation import find_decimal, find_separator, parse_numbers

_NUMERIC_LINE = re.compile(r"""(?=.*(\d|nan|inf))([\d\s.,;|"()+-]|(?<=[\d.])[edij]|nan|inf)+""", re.IGNORECASE)
_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#?N/A|n/a|NA")
_ROW_LABELS = {"", "id", "index", "node", "row", "no", "nr"}
_COMPLEX_PARTS = ({"re", "im"}, {"real", "imag"}, {"real", "imaginary"})


def read_delimited(text: str, decimal: str | None = None) -> np.ndarray:
    """The table's numbers, a vector if it has one column. `decimal` is "point", "comma" or None to detect it."""
    heading, lines = _split_heading(text)
    separator = find_separator(lines, heading, decimal)
    rows = [(number, _cells(line, separator, number)) for number, line in lines]
    used = _used_columns(rows)
    cells = [(number, row[column]) for number, row in rows for column in used]
    table = np.array(parse_numbers(cells, decimal or find_decimal(cells, separator))).reshape(len(rows), len(used))

    names = _cells(heading.lstrip("#%"), separator, lines[0][0] - 1)
    if len(names) == len(rows[0][1]) > len(used) and all(names):
        empty = next(name for column, name in enumerate(names) if column not in used)
        raise ValueError(f"the column {empty!r} has no values")
    if len(names) > used[-1]:
        table = _apply_names(table, [names[column].lower() for column in used])
    table = table if table.imag.any() else table.real.copy()
    return table[:, 0] if table.shape[1] == 1 else table


def _split_heading(text: str) -> tuple[str, list[tuple[int, str]]]:
    """The last line above the numbers, and the numbered lines from there on, less blanks and comments."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    start = next((k for k, (_, line) in enumerate(lines) if _is_data(line)), None)
    if start is None:
        raise ValueError("found no row of numbers" + (f"; the last line is {lines[-1][1][:60]!r}" if lines else ""))
    data = [(number, line) for number, line in lines[start:] if not _is_comment(line)]
    return (lines[start - 1][1] if start else ""), data


def _is_comment(line: str) -> bool:
    return re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line) is not None  # #DIV/0! is a cell


def _is_data(line: str) -> bool:
    if re.fullmatch(r"[,;\t]0([,;\t]1([,;\t]2)?)?", line):  # pandas' default names, beside its unnamed index
        return False
    if _is_comment(line):
        return False
    # One bad cell must not turn the first row into a heading.
    cells = re.split("[,;|\t]", line)
    numeric = [bool(_NUMERIC_LINE.fullmatch(cell) or _FAILED_CELL.fullmatch(cell)) for cell in cells]
    return bool(_NUMERIC_LINE.fullmatch(line)) or numeric[0] or 2 * sum(numeric) > len(numeric)


def _cells(line: str, separator: str, number: int) -> list[str]:
    if separator == " " or (separator == "\t" and " " in line.strip() and "\t" not in line.strip()):
        line, separator = " ".join(line.split()), " "
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}") from error


def _used_columns(rows: list[tuple[int, list[str]]]) -> list[int]:
    """The columns that hold anything: spreadsheets also save empty ones."""
    first_number, first = rows[0]
    used = [column for column, cell in enumerate(first) if cell]
    for number, row in rows:
        if (filled := [column for column, cell in enumerate(row) if cell]) != used:
            cause = f"{len(filled)} values where line {first_number} has {len(used)}"
            raise ValueError(f"line {number}: {cause if len(filled) != len(used) else 'a cell is empty'}")
    return used


def _apply_names(table: np.ndarray, names: list[str]) -> np.ndarray:
    """Drop a column of row numbers, and join real and imaginary parts."""
    if len(names) > 1 and names[0] in _ROW_LABELS:
        if table[0, 0] not in (0, 1) or (np.diff(table[:, 0]) != 1).any():
            raise ValueError(
                f"ambiguous: the first column, {names[0]!r}, looks like row labels but does not count up from 0 or 1; "
                "put the rows in the matrix's order and remove it"
            )
        table, names = table[:, 1:], names[1:]
    if len(names) == 2 and set(names) in _COMPLEX_PARTS:
        return table @ np.array([[1 if name.startswith("re") else 1j] for name in names])
    return table
