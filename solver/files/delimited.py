"""Tables of numbers in text, as scripts and spreadsheets write them."""

import csv
import re

import numpy as np

from .notation import find_decimal, find_separator, parse_numbers

_NUMERIC_LINE = re.compile(r"""(?=.*(\d|nan|inf))([\d\s.,;|"()+-]|(?<=[\d.])[edij]|nan|inf)+""", re.IGNORECASE)
_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#?N/A|n/a|NA")
_ROW_LABEL = re.compile(r"(unnamed: 0|id|index|node|row|no|nr|number|dof|[\s_.#])*")
_REAL_PART = re.compile(r"(.*[\W_])?(re|real)([\W_].*)?")
_IMAGINARY_PART = re.compile(r"(.*[\W_])?(im|imag|imaginary)([\W_].*)?")


def read_delimited(text: str, decimal: str | None = None) -> np.ndarray:
    """The table's numbers, a vector if it has one column. `decimal` is "point", "comma" or None to detect it."""
    headings, lines = _split_headings(text)
    heading = headings[-1] if headings else ""
    if re.fullmatch(r"\s*1\.0e[+-]\d+ \*\s*", heading):
        raise ValueError(f"the numbers are MATLAB's rounded display, scaled by {heading.strip()!r}; use writematrix")
    separator = find_separator(lines, heading, decimal)
    rows = [(number, _cells(line, separator, number)) for number, line in lines]
    used = _used_columns(rows)
    cells = [(number, row[column]) for number, row in rows for column in used]
    table = np.array(parse_numbers(cells, decimal or find_decimal(cells, separator))).reshape(len(rows), len(used))

    names = _cells(heading.lstrip("#%"), separator, lines[0][0] - 1)
    if len(names) == len(rows[0][1]) > len(used) and all(names):
        empty = next(name for column, name in enumerate(names) if column not in used)
        raise ValueError(f"the column {empty!r} has no values")
    for line in reversed(headings):  # units, a rule or a comment may stand under the names
        names = _names(line, separator, used, table)
        if (line is heading or all(names[1:])) and (named := _apply_names(table, names)) is not table:
            table = named
            break
    table = table if table.imag.any() else table.real.copy()
    return table[:, 0] if table.shape[1] == 1 else table


def _split_headings(text: str) -> tuple[list[str], list[tuple[int, str]]]:
    """The lines above the numbers, and the numbered lines from there on, less blanks and comments."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    start = next((k for k, (_, line) in enumerate(lines) if _is_data(line)), None)
    if start is None:
        raise ValueError("found no row of numbers" + (f"; the last line is {lines[-1][1][:60]!r}" if lines else ""))
    data = [(number, line) for number, line in lines[start:] if not _is_comment(line)]
    return [line for _, line in lines[:start]], data


def _is_comment(line: str) -> bool:
    return re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line) is not None  # #DIV/0! is a cell


def _is_data(line: str) -> bool:
    cells = re.split("[,;|\t]", line)
    if _is_comment(line) or cells == ["", *map(str, range(len(cells) - 1))]:  # pandas' default names
        return False
    # One bad cell must not turn the first row into a heading.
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


def _names(line: str, separator: str, used: list[int], table: np.ndarray) -> list[str]:
    """The names of the used columns in lower case, or none if this line does not hold them."""
    line = line.lstrip("#%").lower()
    cells, words = _cells(line, separator, 0), re.findall(r'[^\s,;|"]+', line)
    if len(cells) > used[-1] and (separator != " " or len(cells) == len(used)):
        return [cells[column].strip(",;") for column in used]
    if len(words) == len(used) - 1 and len(table) > 2 and _counts_up(table[:, 0]):  # R and pandas name no index
        return ["", *words]
    return words if len(words) == len(used) else []


def _counts_up(column: np.ndarray) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _apply_names(table: np.ndarray, names: list[str]) -> np.ndarray:
    """Drop a column of row numbers, and join real and imaginary parts."""
    if len(names) > 1 and _ROW_LABEL.fullmatch(names[0]):
        if not _counts_up(table[:, 0]):
            raise ValueError(
                f"ambiguous: the first column, {names[0]!r}, looks like row labels but does not count up from 0 or 1; "
                "put the rows in the matrix's order and remove it"
            )
        table, names = table[:, 1:], names[1:]
    units = [1 if _REAL_PART.fullmatch(name) else 1j if _IMAGINARY_PART.fullmatch(name) else 0 for name in names]
    if units in ([1, 1j], [1j, 1]):
        return table @ np.array(units)[:, None]
    return table
