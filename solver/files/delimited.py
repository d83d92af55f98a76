"""Tables of numbers in text, as scripts and spreadsheets write them."""

import csv
import re
from dataclasses import dataclass, replace

import numpy as np

from .notation import (
    blanks_group_thousands,
    find_decimal,
    find_separator,
    parse_numbers,
    with_compact_complex,
    without_apostrophes,
    without_blanks,
)

_NUMERIC_LINE = re.compile(r"""(?=.*(\d|nan|inf))([\d\s.,;|"()+-]|(?<=[\d.])[edij]|nan|inf)+""", re.IGNORECASE)
_FAILED_CELL = re.compile(r"#[A-Z/0]+[!?]|#?N/A|n/a|NA")
_MEANT_AS_NUMBER = re.compile(rf"\d|^({_FAILED_CELL.pattern}|(?i:[+-]?(nan|inf|infinity)|null|none)|\W+)$")


@dataclass(frozen=True)
class Table:
    headings: list[list[str]]  # each line above the numbers that has a name for each column
    lines: list[int]  # by row, in the file
    cells: list[list[str]]  # by column
    decimal: str

    @property
    def width(self) -> int:
        return len(self.cells)

    def values(self, column: int) -> np.ndarray:
        return np.array(parse_numbers(zip(self.lines, self.cells[column]), self.decimal))

    def integers(self, column: int) -> np.ndarray | None:
        """None unless every cell is written as one."""
        cells = self.cells[column]
        return np.array(cells, float) if all(cell.removeprefix("-").isdecimal() for cell in cells) else None

    def is_remarks(self, column: int) -> bool:
        return _are_remarks(self.cells[column])

    def without_first_row(self) -> "Table":
        return replace(self, lines=self.lines[1:], cells=[column[1:] for column in self.cells])


def read_delimited(text: str, decimal: str | None = None) -> Table:
    """`decimal` is "point", "comma" or None to detect it."""
    headings, lines = _split_headings(with_compact_complex(without_apostrophes(text), decimal))
    heading = headings[-1] if headings else ""
    if re.fullmatch(r"\s*1\.0e[+-]\d+ \*\s*", heading):
        raise ValueError(f"the numbers are MATLAB's rounded display, scaled by {heading.strip()!r}; use writematrix")
    if grouped := blanks_group_thousands(lines, heading):
        lines = [(number, re.sub(r"(?<=\d) (?=\d)", "", line)) for number, line in lines]
    if (grouped or "'" in text) and decimal is None and heading and "," not in heading:
        decimal = "comma" if re.search(r"(?m)^ *[+-]?\d+([ ']\d{3})+,\d+ *$", text) else None  # one number, one name
    separator = find_separator(lines, heading, decimal)
    rows = [(number, _cells(line, separator, number)) for number, line in lines]
    width = max(len(row) for _, row in rows)
    rows = [(number, row + [""] * (width - len(row))) for number, row in rows]
    used = _used_columns(rows)
    if len(used) > 1:  # or the separator may only end the lines
        rows = [(number, list(map(without_blanks, row))) for number, row in rows]
    names = _cells(heading.lstrip("#%"), separator, lines[0][0] - 1)
    if len(names) == len(rows[0][1]) > len(used) and all(names):
        empty = next(name for column, name in enumerate(names) if column not in used)
        raise ValueError(f"the column {empty!r} has no values")
    decimal = decimal or find_decimal([(number, row[column]) for number, row in rows for column in used], separator)
    cells = [[row[column] for _, row in rows] for column in used]
    named = [_names(line, separator, used, cells[0][:3] in (["0", "1", "2"], ["1", "2", "3"])) for line in headings]
    full = [names for line, names in zip(headings, named) if names and (line is heading or all(names[1:]))]
    return Table(full, [number for number, _ in rows], cells, decimal)


def _split_headings(text: str) -> tuple[list[str], list[tuple[int, str]]]:
    """The lines above the numbers, and the numbered lines from there on, less blanks and comments."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    start = next((k for k, (_, line) in enumerate(lines) if is_data(line)), None)
    if start is None:
        raise ValueError("found no row of numbers" + (f"; the last line is {lines[-1][1][:60]!r}" if lines else ""))
    if (top := lines[start][1].replace('"', "").split()) == [*map(str, range(len(top)))] and start + 1 < len(lines):
        start += len(lines[start + 1][1].split()) == len(top) + 1  # pandas' default names, between blanks
    data = [(number, line) for number, line in lines[start:] if not _is_comment(line)]
    return [line for _, line in lines[:start]], data


def _is_comment(line: str) -> bool:
    return re.match(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))", line) is not None  # #DIV/0! is a cell


def is_data(line: str) -> bool:
    line = without_apostrophes(line)
    cells = re.split("[,;|\t]", line.replace('"', ""))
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
    remarks = [column for column in range(len(first)) if _are_remarks([row[column] for _, row in rows])]
    used = [column for column, cell in enumerate(first) if cell or column in remarks]
    for number, row in rows:
        if (filled := [column for column, cell in enumerate(row) if cell or column in remarks]) != used:
            cause = f"{len(filled)} values where line {first_number} has {len(used)}"
            raise ValueError(f"line {number}: {cause if len(filled) != len(used) else 'a cell is empty'}")
    return used


def _are_remarks(cells: list[str]) -> bool:
    """Words alone. A digit, or a cell that failed to be a number, shows that numbers were meant."""
    return any(cells) and not any(_MEANT_AS_NUMBER.search(cell) for cell in cells)


def _names(line: str, separator: str, used: list[int], numbered: bool) -> list[str]:
    """The names of the used columns, or none if this line does not hold them."""
    line = line.lstrip("#%")
    cells, words = _cells(line, separator, 0), re.findall(r'[^\s,;|"]+', line)
    if len(cells) > used[-1] and (separator != " " or len(cells) == len(used)):
        return [cells[column].strip(",;") for column in used]
    if len(words) == len(used) - 1 and numbered:  # R and pandas name no index
        return ["", *words]
    spaced = re.split(r"\s{2,}|\t", line.strip())
    phrases = re.findall(r"\S+(?:\s+(?:label|id|no\.?|number|[(\[]\S*)(?!\S))?", line, re.IGNORECASE)
    return next((names for names in (words, spaced, phrases) if len(names) == len(used)), [])
